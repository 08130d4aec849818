"""What each part of the search earns: the same fits with one setting of `hybfit.fitting.tuning` switched off.

Most of the fits are of seeded models on which no number was tuned.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from statistics import geometric_mean
from typing import Any

import numpy as np

import hybfit
from benchmarks import models, real_axis, scales
from benchmarks.common import header, load, row
from benchmarks.release import Run, our_run
from hybfit.fitting import tuning

Case = tuple[np.ndarray, np.ndarray, dict[str, Any]]


def _efforts(**changes: int) -> dict[str, Any]:
    """The settings with these changes in the effort for every form of bath."""
    tables = ("SITE_EFFORTS", "POLE_EFFORTS", "REPLICA_EFFORTS")
    settings = {
        name: {size: effort._replace(**changes) for size, effort in getattr(tuning, name).items()}
        for name in tables
    }
    return settings | {"RELAXED_EFFORT": tuning.RELAXED_EFFORT._replace(**changes)}


SWITCHES = {
    "More than one start": _efforts(starts=1),
    "Moves": _efforts(removals=0),
    "Least-squares models of noisy data": {"ACCURATE": 1e30},
    "The push off saddle points": {"PUSH": 0.0},
    "Irregular changes of replicas": {"KICKS": ()},
    "Moving a misplaced pole": {"MISPLACED": 0.0},
    "No move of a site's image": {"SAME_GAIN": 0.0},
    "The end at the noise or at a bound": {"NEAR_FLOOR": 0.0},
    "No move of an indispensable site": {"INDISPENSABLE": 1e30},
    "No moves in a fine fit": {"MOVES_ABOVE": 0.0},
    "Few steps in a rough fit": _efforts(rough_steps=tuning.CANDIDATE_STEPS),
    "Giving up a hopeless descent": {"HORIZON": 1e6},
    "The end of residues that cancel": {"CANCELLING": 1e30},
    "Vector fitting": {"VECTOR_FITTING_BELOW": 0.0},
    "Parallel transport": {"NARROW": 0.0},
    "L-BFGS": {"DENSE_LIMIT": 1200},
}


def cases() -> Iterator[Case]:
    random = np.random.default_rng(1)
    omega = models.matsubara(60, 150)
    for index in range(12):
        orbitals = 1 + index % 4
        levels = hybfit.Bath(random.uniform(-2, 2, 25), random.normal(size=(25, orbitals)))
        delta = levels(1j * omega)
        if index % 3 == 0:
            delta += 1e-3 * np.abs(delta).mean() * (random.normal(size=(*delta.shape, 2)) @ [1, 1j])
        yield omega, delta, {"nbath": int(random.integers(2, 4 * orbitals + 2))}
        yield omega, delta, {"npoles": int(random.integers(2, 9))} if index % 2 else {"tol": 3e-3}
    for spectrum in scales.spectra()[::10]:
        yield spectrum.omega, spectrum.delta, {"nbath": spectrum.nbath, "weight": spectrum.weight}
    shell = models.crystal(4, 10, 60, real=True)
    for options in ({"nbath": 36}, {"tol": 1e-4}, {"tol": 1e-7, "fewest": "poles"}, {"npoles": 9}):
        yield *shell, options
    yield *models.crystal(8, 14, 40), {"nbath": 40}
    noise = 1e-4 * (random.normal(size=(*shell[1].shape, 2)) @ [1, 1j])
    for options in ({"nbath": 30}, {"nbath": 44}, {"npoles": 14}):
        yield shell[0], shell[1] + noise, options
    # Some numbers were tuned on the samples.
    for options in ({"nbath": 12}, {"nbath": 20}, {"nbath": 35}):
        yield *load("hubbard_2x2"), options
        yield *load("hubbard_3x3"), options
    yield *load("hubbard_4x4"), {"nbath": 64}
    yield *load("doped_2x2_beta100"), {"tol": 1e-10, "fewest": "poles"}
    yield *load("hubbard_2x2"), {"npoles": 5, "starts": 5}
    yield *models.crystal(3, 8, 40), {"nbath": 9, "ansatz": "general"}
    yield *load("doped_2x2_beta100"), {"nbath": 12, "ansatz": "replica"}
    for name, sites, axis in (("oxide", 6, "real"), ("oxide", 12, "both"), ("t2g", 12, "real")):
        bath, mesh, eta = real_axis.spectra()[name]
        yield (
            mesh,
            bath(mesh + 1j * eta),
            {"kind": "real", "eta": eta, "beta": 40, "nbath": sites, "axis": axis},
        )


def run() -> None:
    fits = list(cases())
    # All settings take their turn on one fit, so that a change in the machine's speed favours none.
    usual: list[Run] = []
    switched: dict[str, list[Run]] = {name: [] for name in SWITCHES}
    for omega, delta, options in fits:
        our_run(omega, delta, **options)
        usual.append(our_run(omega, delta, **options))
        for name, settings in SWITCHES.items():
            with _tuned(settings):
                switched[name].append(our_run(omega, delta, **options))
    header("Without", "Error, worst", "Sites for a tolerance, most", "Time, mean", "Time, worst")
    for name, runs in switched.items():
        errors, sites, times = [1.0], [0], []
        for (_, _, options), with_it, without in zip(fits, usual, runs, strict=True):
            times.append(without.seconds / with_it.seconds)
            if "tol" not in options:
                errors.append(without.error / with_it.error)
            elif "fewest" not in options:
                sites.append(without.nbath - with_it.nbath)
        row(
            name,
            f"× {max(errors):.3f}",
            f"+{max(sites)}",
            f"× {geometric_mean(times):.2f}",
            f"× {max(times):.1f}",
        )


@contextmanager
def _tuned(settings: dict[str, Any]) -> Iterator[None]:
    usual = {name: getattr(tuning, name) for name in settings}
    vars(tuning).update(settings)
    try:
        yield
    finally:
        vars(tuning).update(usual)
