"""Cases, timing and tables."""

import math
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import hybfit

ROOT = Path(__file__).resolve().parent.parent
MISSED: list[str] = []
# A short work is repeated for this long in each of its turns, since its first run finds the caches cold.
TURN_SECONDS = 0.1


def machine() -> str:
    return (
        f"hybfit {hybfit.__version__}, Python {platform.python_version()}, numpy {np.__version__}, "
        f"scipy {scipy.__version__}, {platform.machine()}, {os.cpu_count()} cores"
    )


def source(case: str, qmc: Path | None = None) -> tuple[Path, dict[str, Any]] | None:
    """A case's file and input options. The QMC files are other people's, and not part of the project."""
    if case.startswith("qmc"):
        return None if qmc is None else (qmc / f"{case}.dat", {"map": qmc / f"{case}.map"})
    return next((ROOT / "sample_data").glob("delta.h5" if case == "hubbard_2x2" else f"{case}.*")), {}


def load(case: str, qmc: Path | None = None) -> tuple[np.ndarray, np.ndarray]:
    found = source(case, qmc)
    assert found is not None
    data = hybfit.read(found[0], **found[1])
    return data.omega, data.delta


def best_known(qmc: Path | None) -> list[tuple[str, str, int, float]]:
    rows = [line.split() for line in (ROOT / "benchmarks/best_known.tsv").read_text().splitlines()[1:]]
    return [(case, mode, int(size), float(error)) for case, mode, size, error in rows if source(case, qmc)]


def timed(work: Callable[[], Any], repeats: int = 5) -> tuple[Any, float]:
    """The result, and the median time of `repeats` runs, or of as many as start within 3 s."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < 3:
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return result, statistics.median(times)


def in_turns(*works: Callable[[], Any], rounds: int) -> list[tuple[Any, float]]:
    """The result and the fastest time of each work. They take turns, so that a slow spell hits them all."""
    results: list[Any] = [None] * len(works)
    fastest = [math.inf] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            turn_ends = time.perf_counter() + TURN_SECONDS
            while time.perf_counter() < turn_ends:
                results[index], seconds = timed(work, 1)
                fastest[index] = min(fastest[index], seconds)
    return list(zip(results, fastest, strict=True))


# A process inherits its parent's peak memory, so a small one stands between.
_WATCH = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - began, peak * (1 if sys.platform == "darwin" else 1024))
"""


def process(*arguments: object) -> tuple[float, float]:
    """The seconds and peak bytes of Python with these arguments."""
    command = [sys.executable, "-c", _WATCH, sys.executable, *map(str, arguments)]
    seconds, peak = subprocess.check_output(command, text=True).split()
    return float(seconds), float(peak)


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def spans(values: Sequence[float]) -> str:
    """The range, and in brackets the geometric mean."""
    low, high, mean = (
        float(f"{value:.2g}") for value in (min(values), max(values), statistics.geometric_mean(values))
    )
    return f"{low:g} to {high:g} ({mean:g})"


def target(name: str, value: float, *, most: float | None = None, least: float | None = None) -> None:
    """A row of a table of targets."""
    holds = (most is None or value <= most) and (least is None or value >= least)
    goal = f"at most {most:g}" if least is None else f"at least {least:g}"
    row(name, f"{value:.4g}", goal + ("" if holds else ": **missed**"))
    if not holds:
        MISSED.append(f"{name}: {value:.4g}, {goal}")


def targets() -> None:
    header("Measure", "Measured", "Target")
