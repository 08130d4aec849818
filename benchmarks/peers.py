"""hybfit beside the paper's Algorithm 1 and the paper's baselines."""

from functools import partial

import numpy as np

import hybfit
from benchmarks import baselines
from benchmarks.common import header, in_turns, load, row, target, targets, timed

# The seconds that a baseline gets.
BASELINE_LIMIT = 10


def run() -> None:
    differences = _algorithm_1()
    _baselines()
    targets()
    target("Error over that of `--solver cvxpy`, worst case", max(differences), most=1.0001)


def _cell(error: float, seconds: float) -> str:
    shown = f"{seconds * 1e3:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"
    return f"{error:.2e}, {shown}"


def _algorithm_1() -> list[float]:
    import cvxpy  # noqa: F401  (its import is not to be timed)

    differences = []
    header("Case", "Poles", "`fast`", "`cvxpy`", "Times faster")
    for case in ("hubbard_2x2", "hubbard_3x3"):
        for count in (4, 6):
            work = partial(hybfit.fit, *load(case), npoles=count, init=np.linspace(-6, 6, count), local=True)
            (fast, seconds), (slow, slow_seconds) = in_turns(work, partial(work, solver="cvxpy"), rounds=2)
            differences.append(fast.error / slow.error)
            row(
                case,
                count,
                _cell(fast.error, seconds),
                _cell(slow.error, slow_seconds),
                f"{slow_seconds / seconds:.0f}",
            )
    return differences


def _baselines() -> None:
    header("Case", "Sites", "`--npoles`", "`--nbath`", "BFGS", "BOBYQA")
    for case, count in (("hubbard_2x2", 2), ("hubbard_2x2", 4), ("hubbard_2x2", 6), ("hubbard_3x3", 4)):
        omega, delta = load(case)
        poles, pole_seconds = timed(partial(hybfit.fit, omega, delta, npoles=count))
        sites = poles.bath.nbath
        free, free_seconds = timed(partial(hybfit.fit, omega, delta, nbath=sites))
        others = [
            timed(partial(baseline, omega, delta, sites, BASELINE_LIMIT), 1)
            for baseline in (baselines.bfgs, baselines.bobyqa)
        ]
        row(
            case,
            sites,
            _cell(poles.error, pole_seconds),
            _cell(free.error, free_seconds),
            *(_cell(*outcome) for outcome in others),
        )
