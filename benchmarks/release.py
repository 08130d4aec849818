"""The first release, in a process of its own, for timing side by side."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

import hybfit
from benchmarks.common import ROOT, timed

COMMIT = "c89c89c"
_SERVE = """
import pickle, sys, time, hybfit
hybfit.fit([1, 2, 3], [-1j, -0.5j, -0.3j], npoles=1)
while sys.stdin.buffer.peek():
    omega, delta, options = pickle.load(sys.stdin.buffer)
    began = time.perf_counter()
    fit = hybfit.fit(omega, delta, **options)
    pickle.dump((fit.error, fit.bath.nbath, time.perf_counter() - began), sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""
# Each side runs in turn up to so many times, until it has had that many seconds. Its fastest run counts.
REPEATS, SECONDS = 9, 1.0


class Run(NamedTuple):
    error: float
    nbath: int
    seconds: float


@contextmanager
def side_by_side() -> Iterator[Callable[..., tuple[Run, Run]]]:
    """Yields the function that fits with this checkout and with the release, in that order."""
    folder = ROOT / "benchmarks/.peers" / COMMIT
    if not (folder / "hybfit").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", COMMIT, "hybfit"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", _SERVE], cwd=folder, stdin=pipe, stdout=pipe) as server:

        def both(omega: np.ndarray, delta: np.ndarray, **options: Any) -> tuple[Run, Run]:
            ours, theirs = [], []
            while len(ours) < REPEATS and sum(each.seconds for each in theirs) < SECONDS:
                fit, seconds = timed(lambda: hybfit.fit(omega, delta, **options), 1)
                ours.append(Run(fit.error, fit.bath.nbath, seconds))
                pickle.dump((omega, delta, options), server.stdin)
                server.stdin.flush()
                theirs.append(Run(*pickle.load(server.stdout)))
            return min(ours), min(theirs)

        yield both
