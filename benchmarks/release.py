"""The last release of hybfit in a process of its own, for fits side by side."""

import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

import hybfit
from benchmarks.common import ROOT, target

RELEASE = "e6bd303"
# The two sides take turns, and the fastest run of each counts. They run at most this often ...
REPEATS = 5
# ... and only until the release has had this many seconds.
SECONDS = 1.5

# The release's process reads pickled tasks and answers each. Its first fit loads what it imports late.
_SERVER = """
import pickle, sys, time, hybfit
hybfit.fit([1, 2, 3], [-1j, -0.5j, -0.3j], npoles=1)
while sys.stdin.buffer.peek():
    omega, delta, options = pickle.load(sys.stdin.buffer)
    began = time.process_time()
    fit = hybfit.fit(omega, delta, **options)
    seconds = time.process_time() - began
    errors = fit.error, fit.relative_error, fit.imaginary_axis_error
    pickle.dump((*errors, fit.bath.nbath, seconds), sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""


class Run(NamedTuple):
    error: float
    relative_error: float
    imaginary_axis_error: float
    nbath: int
    seconds: float  # of the processor


@contextmanager
def side_by_side() -> Iterator[Callable[..., tuple[Run, Run]]]:
    """Yield a function with the arguments of `hybfit.fit`, which returns our run and the release's."""
    command = [sys.executable, "-I", "-c", f"import sys; sys.path.insert(0, {str(_unpacked())!r})\n{_SERVER}"]
    hybfit.fit([1, 2, 3], [-1j, -0.5j, -0.3j], npoles=1)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:

        def both(omega: np.ndarray, delta: np.ndarray, **options: Any) -> tuple[Run, Run]:
            ours: list[Run] = []
            theirs: list[Run] = []
            while len(ours) < REPEATS and sum(run.seconds for run in theirs) < SECONDS:
                ours.append(our_run(omega, delta, **options))
                pickle.dump((omega, delta, options), server.stdin)
                server.stdin.flush()
                theirs.append(Run(*pickle.load(server.stdout)))
            return _fastest(ours), _fastest(theirs)

        yield both


def our_run(omega: np.ndarray, delta: np.ndarray, **options: Any) -> Run:
    began = time.process_time()
    fit = hybfit.fit(omega, delta, **options)
    seconds = time.process_time() - began
    return Run(fit.error, fit.relative_error, fit.imaginary_axis_error, fit.bath.nbath, seconds)


def release_targets(times: Sequence[float], errors: Sequence[float]) -> None:
    """The rows of a table of targets, from our times and errors over those of the release."""
    target(f"Time over that of {RELEASE}, geometric mean", geometric_mean(times), most=1.25)
    target(f"Error over that of {RELEASE}, worst", max(errors), most=1.02)


def _unpacked() -> Path:
    """The folder that holds the package as it was released."""
    folder = ROOT / "benchmarks/.peers" / RELEASE
    if not (folder / "hybfit").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE, "hybfit"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    return folder


def _fastest(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: run.seconds)
