"""Baths for d and f shells and for many digits, beside the first release."""

import tempfile
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

import hybfit
from benchmarks import models
from benchmarks.common import header, process, row, target, targets, timed
from benchmarks.release import FIRST, Run, side_by_side

SIZES = [("f14", 28), ("f14", 56), ("f14", 112), ("d10", 30), ("d10", 80), ("d5", 50)]
TOLERANCES = [("d5", 1e-6), ("cold", 1e-8)]
# The release takes minutes for these.
TIGHT = [("f14", 1e-3), ("d10", 1e-4)]


class Comparison(NamedTuple):
    speedup: float
    error: float  # ours over the release's
    extra_sites: int


def run() -> None:
    cases = {
        "f14": models.crystal(14, 18, 100),
        "d10": models.crystal(10, 18, 40),
        "d5": models.crystal(5, 12, 40, real=True),
        "cold": models.bethe(models.matsubara(2000, 10_000)),
    }
    header("Case", "Size", "Sites", "Seconds", "Release's sites", "Error over its", "Times faster")
    with side_by_side(FIRST) as both:
        sized = [_compared(case, f"--nbath {size}", *both(*cases[case], nbath=size)) for case, size in SIZES]
        tolerated = [
            _compared(case, f"--tol {tol:g}", *both(*cases[case], tol=tol)) for case, tol in TOLERANCES
        ]
    header("Case", "`--tol`", "Sites", "Seconds", "Time over `--nbath` at that size")
    searches = [_search_cost(case, cases[case], tol) for case, tol in TOLERANCES + TIGHT]
    few, many = (timed(partial(hybfit.fit, *cases["f14"], npoles=count))[1] for count in (8, 20))
    targets()
    target("`--nbath`, times faster, geometric mean", geometric_mean(fit.speedup for fit in sized), least=6)
    target("Its error over the release's, worst", max(fit.error for fit in sized), most=1.02)
    target("`--tol`, times faster, worst", min(fit.speedup for fit in tolerated), least=10)
    target("Its sites beyond the release's, worst", max(fit.extra_sites for fit in tolerated), most=1)
    target("`--tol` over `--nbath` time, worst", max(searches), most=3)
    target("f14, time of 20 over 8 poles", many / few, most=20)
    _diagonal()


def _compared(case: str, size: str, ours: Run, theirs: Run) -> Comparison:
    found = Comparison(theirs.seconds / ours.seconds, ours.error / theirs.error, ours.nbath - theirs.nbath)
    row(
        case,
        f"`{size}`",
        ours.nbath,
        f"{ours.seconds:.2f}",
        theirs.nbath,
        f"{found.error:.3f}",
        f"{found.speedup:.1f}",
    )
    return found


def _search_cost(case: str, data: models.Data, tol: float) -> float:
    """The time to find the size for `tol`, over that of the fit at that size."""
    fit, seconds = timed(partial(hybfit.fit, *data, tol=tol))
    ratio = seconds / timed(partial(hybfit.fit, *data, nbath=fit.bath.nbath))[1]
    row(case, f"{tol:g}", fit.bath.nbath, f"{seconds:.2f}", f"{ratio:.1f}")
    return ratio


def _diagonal() -> None:
    """Many independent orbitals must cost no more than they do one by one."""
    omega, delta = models.bethe(models.matsubara(50, 2048), np.linspace(-1, 1, 128))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/delta.dat", np.column_stack([omega, delta.view(float)]))
        _, peak = process("-m", "hybfit", "fit", f"{folder}/delta.dat", "--npoles", 3)
    target("128 diagonal orbitals, MB", peak / 1e6, most=300)
    _, together = timed(lambda: hybfit.fit(omega, delta, tol=1e-2))
    _, apart = timed(lambda: [hybfit.fit(omega, orbital, tol=1e-2) for orbital in delta.T])
    target("Their `--tol 1e-2`, time over one by one", together / apart, most=2)
