"""Replicas in the user's own basis."""

import numpy as np
import pytest
from edipack_models import MODES, SIGMA_X, SIGMA_Z, UNIT, StandIn
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, matsubara, semicircle

import hybfit

OMEGA = matsubara(20, 60)


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), ansatz=st.sampled_from(["replica", "general"]))
def test_exact_replicas_with_couplings_of_any_sign_are_recovered(mode, seed, ansatz):
    ed = StandIn.of_two_orbitals(ansatz, mode)
    basis, delta = np.moveaxis(ed.basis, -1, 0), ed.delta(ed.random_bath(seed), 1j * OMEGA)
    symmetry = "nambu" if mode == "superc" else None
    result = hybfit.fit(OMEGA, delta, nbath=8, ansatz=ansatz, basis=basis, symmetry=symmetry)
    assert result.relative_error < 1e-8
    assert result.bath.replicas.basis.tolist() == basis.tolist()


@pytest.mark.slow
def test_the_scale_of_a_matrix_changes_only_its_parameter():
    delta = (
        semicircle(OMEGA, 0.2)[:, None, None] * UNIT + 0.1 * semicircle(OMEGA, 0.5)[:, None, None] * SIGMA_X
    )
    plain, scaled = (
        hybfit.fit(OMEGA, delta, nbath=4, ansatz="replica", basis=[UNIT, scale * SIGMA_X])
        for scale in (1, 1e4)
    )
    close(scaled.bath.replicas.parameters * [1, 1e4], plain.bath.replicas.parameters, 1e-6)


def test_an_imposed_symmetry_holds_within_the_basis():
    delta = np.stack([semicircle(OMEGA, centre) for centre in (0.2, 0.21)], axis=1)
    result = hybfit.fit(
        OMEGA, delta, nbath=4, ansatz="general", basis=[UNIT, SIGMA_Z], spins="up-down", symmetry="spin"
    )
    close(result.bath.replicas.parameters[:, 1], 0, 1e-12)
    close(*result.bath.replicas.couplings.T, 1e-12)


@pytest.mark.slow
def test_a_symmetry_of_the_data_is_kept_unless_breaking_it_gains():
    delta = semicircle(OMEGA, 0.2)[:, None, None] * UNIT
    kept = hybfit.fit(OMEGA, delta, nbath=4, ansatz="general", basis=[UNIT, SIGMA_Z]).bath.replicas
    close(kept.parameters[:, 1], 0, 1e-12)
    # Two replicas ±σx have the symmetry together, which neither has alone.
    exact = sum(0.2 * np.linalg.inv(1j * OMEGA[:, None, None] * UNIT - t * SIGMA_X) for t in (-0.7, 0.7))
    assert hybfit.fit(OMEGA, exact, nbath=4, ansatz="replica", basis=[SIGMA_X]).relative_error < 1e-8
