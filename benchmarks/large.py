"""Baths for d and f shells and for many digits, beside the last release."""

import tempfile
from functools import partial

import numpy as np

import hybfit
from benchmarks import models
from benchmarks.common import header, in_turns, process, row, target, targets, timed
from benchmarks.release import RELEASE, release_targets, side_by_side

FITS = [
    *(("f14", "nbath", size) for size in (28, 56, 112)),
    *(("d10", "nbath", size) for size in (30, 80)),
    ("d5", "nbath", 50),
    ("d5", "tol", 1e-6),
    ("cold", "tol", 1e-8),
    ("f14", "tol", 1e-3),
    ("d10", "tol", 1e-4),
]


def run() -> None:
    cases = {
        "f14": models.crystal(14, 18, 100),
        "d10": models.crystal(10, 18, 40),
        "d5": models.crystal(5, 12, 40, real=True),
        "cold": models.bethe(models.matsubara(2000, 10_000)),
    }
    times, errors, extra_sites = [], [], []
    header("Case", "Size", "Sites", "Seconds", f"Sites of {RELEASE}", "Error over its", "Time over its")
    with side_by_side() as both:
        for case, option, size in FITS:
            ours, theirs = both(*cases[case], **{option: size})
            times.append(ours.seconds / theirs.seconds)
            extra_sites.append(ours.nbath - theirs.nbath)
            # Baths of different sizes for one tolerance are compared by those sizes.
            if ours.nbath == theirs.nbath:
                errors.append(ours.error / theirs.error)
            ratios = f"{ours.error / theirs.error:.3f}", f"{times[-1]:.2f}"
            row(case, f"`--{option} {size:g}`", ours.nbath, f"{ours.seconds:.2f}", theirs.nbath, *ratios)
    few, many = (timed(partial(hybfit.fit, *cases["f14"], npoles=count), 2)[1] for count in (8, 20))
    targets()
    release_targets(times, errors)
    target("Sites beyond the release's, worst", max(extra_sites), most=0)
    target("f14, time of 20 over 8 poles", many / few, most=20)
    _diagonal()


def _diagonal() -> None:
    """Many independent orbitals must cost no more than they do one by one."""
    omega, delta = models.bethe(models.matsubara(50, 2048), np.linspace(-1, 1, 128))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/delta.dat", np.column_stack([omega, delta.view(float)]))
        _, peak = process("-m", "hybfit", "fit", f"{folder}/delta.dat", "--npoles", 3)
    target("128 diagonal orbitals, MB", peak / 1e6, most=300)
    (_, together), (_, apart) = in_turns(
        lambda: hybfit.fit(omega, delta, tol=1e-2),
        lambda: [hybfit.fit(omega, orbital, tol=1e-2) for orbital in delta.T],
        rounds=3,
    )
    target("Their `--tol 1e-2`, time over one by one", together / apart, most=2)
