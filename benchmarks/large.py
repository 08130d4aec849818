"""Baths for d and f shells and for many digits, beside the first release."""

import tempfile
from functools import partial
from statistics import geometric_mean

import numpy as np

import hybfit
from benchmarks import models
from benchmarks.common import header, process, row, target, targets, timed
from benchmarks.release import side_by_side

SIZES = [("f14", 28), ("f14", 56), ("f14", 112), ("d10", 30), ("d10", 80), ("d5", 50)]
TOLERANCES = [("d5", 1e-6), ("cold", 1e-8)]
# The release takes minutes for these.
TIGHT = [("f14", 1e-3), ("d10", 1e-4)]


def run() -> None:
    cases = {
        "f14": models.crystal(14, 18, 100),
        "d10": models.crystal(10, 18, 40),
        "d5": models.crystal(5, 12, 40, real=True),
        "cold": models.bethe(models.matsubara(2000, 10_000)),
    }
    header("Case", "Size", "Sites", "Seconds", "Release's sites", "Error over its", "Times faster")
    with side_by_side() as both:
        sized, tolerated = ([], [])
        for found, mode, rows in ((sized, "nbath", SIZES), (tolerated, "tol", TOLERANCES)):
            for case, size in rows:
                ours, old = both(*cases[case], **{mode: size})
                found.append((old.seconds / ours.seconds, ours.error / old.error, ours.nbath - old.nbath))
                ratios = f"{ours.error / old.error:.3f}", f"{old.seconds / ours.seconds:.1f}"
                row(case, f"`--{mode} {size:g}`", ours.nbath, f"{ours.seconds:.2f}", old.nbath, *ratios)
    header("Case", "`--tol`", "Sites", "Seconds", "Time over `--nbath` at that size")
    searches = [_search_cost(case, cases[case], tol) for case, tol in TOLERANCES + TIGHT]
    few, many = (timed(partial(hybfit.fit, *cases["f14"], npoles=count))[1] for count in (8, 20))
    _low_rank()
    targets()
    target("`--nbath`, times faster, geometric mean", geometric_mean(each[0] for each in sized), least=6)
    target("Its error over the release's, worst", max(each[1] for each in sized), most=1.02)
    target("`--tol`, times faster, worst", min(each[0] for each in tolerated), least=10)
    target("Its sites beyond the release's, worst", max(each[2] for each in tolerated), most=1)
    target("`--tol` over `--nbath` time, worst", max(searches), most=3)
    target("f14, time of 20 over 8 poles", many / few, most=20)
    _diagonal()


def _search_cost(case: str, data: models.Data, tol: float) -> float:
    fit, seconds = timed(partial(hybfit.fit, *data, tol=tol))
    ratio = seconds / timed(partial(hybfit.fit, *data, nbath=fit.bath.nbath))[1]
    row(case, f"{tol:g}", fit.bath.nbath, f"{seconds:.2f}", f"{ratio:.1f}")
    return ratio


def _low_rank() -> None:
    """Most eigenvalues of the residues are held at zero here, which is the slow case of `--npoles`."""
    data = models.bands(14, 100)
    header(
        "Poles", "Sites", "Seconds", "`--nbath` at those sites, seconds", "Its error over that of the poles"
    )
    for count in (8, 12, 16):
        poles, seconds = timed(partial(hybfit.fit, *data, npoles=count), 1)
        sites, free = timed(partial(hybfit.fit, *data, nbath=poles.bath.nbath), 1)
        row(count, poles.bath.nbath, f"{seconds:.1f}", f"{free:.1f}", f"{sites.error / poles.error:.2g}")


def _diagonal() -> None:
    omega, delta = models.bethe(models.matsubara(50, 2048), np.linspace(-1, 1, 128))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/delta.dat", np.column_stack([omega, delta.view(float)]))
        _, peak = process("-m", "hybfit", "fit", f"{folder}/delta.dat", "--npoles", 3)
    target("128 diagonal orbitals, MB", peak / 1e6, most=300)
    _, together = timed(lambda: hybfit.fit(omega, delta, tol=1e-2))
    _, apart = timed(lambda: [hybfit.fit(omega, each, tol=1e-2) for each in delta.T])
    target("Their `--tol 1e-2`, time over one by one", together / apart, most=2)
