"""How the time of a fit grows with its poles where most constraints are active."""

from functools import partial

import hybfit
from benchmarks import models
from benchmarks.common import header, row, target, targets, timed

ORBITALS = 14


def run() -> None:
    omega, delta = models.bands(ORBITALS, 100)
    seconds = {}
    header(
        "Poles", "Sites", "Eigenvalues held at zero", "Relative error", "Seconds", "`--nbath` at those sites"
    )
    for count in (8, 12, 16, 20):
        fit, seconds[count] = timed(partial(hybfit.fit, omega, delta, npoles=count), 3)
        held = count * ORBITALS - fit.bath.nbath
        free, free_seconds = timed(partial(hybfit.fit, omega, delta, nbath=fit.bath.nbath), 1)
        with_free_sites = f"{free.relative_error:.2e} in {free_seconds:.1f} s"
        row(
            count, fit.bath.nbath, held, f"{fit.relative_error:.2e}", f"{seconds[count]:.2f}", with_free_sites
        )
    targets()
    target("14 orbitals with 16 bands, time of 20 over 12 poles", seconds[20] / seconds[12], most=20)
