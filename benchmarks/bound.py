"""How close the proven bound comes to the lowest errors known."""

from functools import partial
from pathlib import Path
from statistics import geometric_mean

import hybfit
from benchmarks.common import best_known, header, load, row, spans, target, targets, timed


def run(qmc: Path | None) -> None:
    shares, times = [], []
    header("Case", "Sites", "Bound over best known", "Seconds, with the fit")
    for case, mode, size, known in best_known(qmc):
        if mode == "nbath":
            fit, seconds = timed(partial(hybfit.fit, *load(case, qmc), nbath=size, bound=True), 1)
            shares.append(fit.lower_bound / known)
            times.append(seconds)
            row(case, size, f"{shares[-1]:.2f}", f"{seconds:.2f}")
    row(f"all {len(shares)}", "", spans(shares), spans(times))
    targets()
    target("Bound over best known, geometric mean", geometric_mean(shares), least=0.3)
    target("The same, largest", max(shares), most=1)
    target("Slowest row, seconds", max(times), most=30)
