"""Superconducting levels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import matsubara, replicas, superconductor

import hybfit

OMEGA = matsubara(20, 60)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_exact_levels_are_recovered(seed, levels, orbitals):
    delta = superconductor(seed, levels, orbitals, OMEGA)
    bath = (result := hybfit.fit(OMEGA, delta, nbath=2 * levels, ansatz="pairs")).bath
    assert result.relative_error < 1e-8
    assert bath.space == "nambu"
    assert np.array_equal(*np.hsplit(bath.replicas.couplings, 2))


@pytest.mark.slow
def test_a_tolerance_gets_the_fewest_levels_and_a_file_keeps_them():
    result = hybfit.fit(OMEGA, superconductor(0, 3, 2, OMEGA), tol=1e-7, ansatz="pairs")
    assert result.bath.nbath == 6
    hybfit.write(result, "b.json")
    assert hybfit.read_bath("b.json").replicas.parameters.tolist() == result.bath.replicas.parameters.tolist()


@pytest.mark.parametrize(
    ("delta", "options", "reason"),
    [
        (replicas(0, 2, 3, OMEGA), {}, "as many holes"),
        (replicas(0, 2, 2, OMEGA), {}, "Nambu symmetry"),
        (superconductor(0, 2, 1, OMEGA), {"diagonal": True}, "no other structure"),
    ],
)
def test_other_data_and_structures_are_refused(delta, options, reason):
    with pytest.raises(hybfit.InputError, match=reason):
        hybfit.fit(OMEGA, delta, nbath=4, ansatz="pairs", **options)
