"""The warning of a level in a gap comes for an insulator with such a level, and for nothing else."""

import numpy as np
import pytest
from support import codes, delta_of, matsubara, semicircle

import hybfit

OMEGA = matsubara(200, 400)
MOTT = (semicircle(OMEGA, -2) + semicircle(OMEGA, 2)) / 2


@pytest.mark.parametrize("nbath", [3, 5, 7])
def test_an_odd_symmetric_bath_has_a_level_in_the_gap(nbath):
    result = hybfit.fit(OMEGA, MOTT, nbath=nbath, symmetry="ph")
    assert np.abs(result.bath.energies).min() < 1e-6
    # With three sites, the level in the gap also spoils Σ.
    assert codes(result) == {"spurious-level"} | ({"poor-self-energy"} if nbath == 3 else set())
    assert any("even number" in warning.message for warning in result.warnings)


def test_each_orbital_counts_by_itself():
    delta = np.column_stack([MOTT, semicircle(OMEGA)])
    assert "spurious-level" in codes(hybfit.fit(OMEGA, delta, nbath=3, per_block=True, symmetry="ph"))


def test_an_even_bath_has_none():
    assert hybfit.fit(OMEGA, MOTT, nbath=4, symmetry="ph").warnings == ()


@pytest.mark.parametrize(
    "delta",
    [
        semicircle(OMEGA),
        MOTT + 1e-3 * semicircle(OMEGA),
        MOTT + 4 * semicircle(OMEGA, 0, 0.05),
        MOTT + 1e-5 / (1j * OMEGA),
        delta_of([-2, -1, 0, 1, 2], [0.5, 0.3, 1e-3, 0.3, 0.5], OMEGA),
    ],
    ids=["metal", "weak metal", "narrow resonance", "pole at zero", "exact bath"],
)
def test_a_level_that_the_data_have_is_not_spurious(delta):
    result = hybfit.fit(OMEGA, delta, nbath=5, symmetry="ph")
    assert np.abs(result.bath.energies).min() < 1e-6
    assert result.warnings == ()
