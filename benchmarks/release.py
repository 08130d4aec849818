"""An earlier release of hybfit in a process of its own, for timing side by side."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hybfit
from benchmarks.common import ROOT, timed

# The commits of the releases.
FIRST = "c89c89c"
SECOND = "d0888af"
# The two sides take turns, and the fastest run of each counts. They run at most this often ...
REPEATS = 9
# ... and only until the release has had this many seconds.
SECONDS = 1.0

# The release's process reads pickled tasks and answers each. Its first fit loads what it imports late.
_SERVER = """
import pickle, sys, time, hybfit
hybfit.fit([1, 2, 3], [-1j, -0.5j, -0.3j], npoles=1)
while sys.stdin.buffer.peek():
    omega, delta, options = pickle.load(sys.stdin.buffer)
    began = time.perf_counter()
    fit = hybfit.fit(omega, delta, **options)
    pickle.dump((fit.error, fit.bath.nbath, time.perf_counter() - began), sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""


class Run(NamedTuple):
    error: float
    nbath: int
    seconds: float


@contextmanager
def side_by_side(commit: str = FIRST) -> Iterator[Callable[..., tuple[Run, Run]]]:
    """Yield a function with the arguments of `hybfit.fit`, which returns our run and the release's."""
    command = [sys.executable, "-c", _SERVER]
    hybfit.fit([1, 2, 3], [-1j, -0.5j, -0.3j], npoles=1)
    with subprocess.Popen(
        command, cwd=_unpacked(commit), stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as server:

        def both(omega: np.ndarray, delta: np.ndarray, **options: Any) -> tuple[Run, Run]:
            ours: list[Run] = []
            theirs: list[Run] = []
            while len(ours) < REPEATS and sum(run.seconds for run in theirs) < SECONDS:
                fit, seconds = timed(lambda: hybfit.fit(omega, delta, **options), 1)
                ours.append(Run(fit.error, fit.bath.nbath, seconds))
                pickle.dump((omega, delta, options), server.stdin)
                server.stdin.flush()
                theirs.append(Run(*pickle.load(server.stdout)))
            return _fastest(ours), _fastest(theirs)

        yield both


def _unpacked(commit: str) -> Path:
    """The folder that holds the package as it was at `commit`."""
    folder = ROOT / "benchmarks/.peers" / commit
    if not (folder / "hybfit").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, "hybfit"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    return folder


def _fastest(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: run.seconds)
