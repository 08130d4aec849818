"""The checkpoints of fcdmft, built here from a known Δ."""

import h5py
import numpy as np
import pytest
from support import close, delta_of, random_bath

import hybfit

UP, DOWN = random_bath(1, 3, 2), random_bath(2, 3, 2, True)
REAL = 14 * np.polynomial.legendre.leggauss(500)[0]


def checkpoint(baths, mu=0.0):
    values = np.array([delta_of(*bath, 0.3 - 1j * REAL) for bath in baths]).transpose(0, 2, 3, 1)
    with h5py.File("chk.h5", "w") as file:
        file["dmft/hyb"], file["dmft/sigma"] = values, 2 * values
        file["dmft/freqs"], file["dmft/delta"], file["dmft/mu"] = REAL, 0.3, mu
    return "chk.h5"


@pytest.mark.parametrize("options", [{}, {"dataset": "dmft/hyb", "kind": "real"}])
def test_both_spins_are_read_with_their_broadening(options):
    data = hybfit.read(checkpoint([UP, DOWN]), **options)
    assert (data.format, data.spins, data.warnings) == ("fcdmft", ("up", "up", "down", "down"), ())
    close(data.delta[:, :2, :2], delta_of(*UP, data.omega), 3e-3)
    close(data.delta[:, 2:, 2:], delta_of(*DOWN, data.omega), 3e-3)


def test_a_restricted_run_has_no_spins_and_its_fermi_level_is_told():
    data = hybfit.read(checkpoint([UP], mu=0.25))
    assert data.spins == (None, None)
    assert any("0.25" in str(decision.value) and decision.source == "inferred" for decision in data.reading)
