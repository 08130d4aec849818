"""Kramers pairs, Nambu and spin symmetry, diagonal and per-block fits, and replicas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group
from support import (
    SPIN_ORBIT,
    close,
    codes,
    delta_of,
    kramers_bath,
    matsubara,
    replicas,
    sample,
    semicircle,
    superconductor,
)

import hybfit

OMEGA = matsubara(20, 100)
SEEDS = st.integers(0, 10**6)
SMOOTH_KRAMERS = delta_of(*kramers_bath(0, 30, 2), OMEGA)
SMOOTH_NAMBU = superconductor(0, 9, 1, OMEGA)
BANDS = np.column_stack([semicircle(OMEGA, 0.3), 0.02 * semicircle(OMEGA, -1, 2)])


@pytest.mark.slow
@settings(max_examples=12)
@given(SEEDS, st.integers(1, 4), st.integers(1, 3))
def test_an_exact_kramers_bath_is_recovered_in_any_basis(seed, pairs, orbitals):
    energies, couplings = kramers_bath(seed, pairs, orbitals)
    delta = delta_of(energies, couplings @ unitary_group.rvs(2 * orbitals, random_state=seed), OMEGA)
    result = hybfit.fit(OMEGA, delta, nbath=2 * pairs, symmetry="kramers")
    assert result.relative_error < 1e-8
    close(result.bath.energies, np.sort(energies), 1e-6)


@pytest.mark.slow
@settings(max_examples=12)
@given(SEEDS, st.integers(1, 4), st.integers(1, 2))
def test_an_exact_superconductor_is_recovered(seed, levels, orbitals):
    result = hybfit.fit(
        OMEGA, superconductor(seed, levels, orbitals, OMEGA), nbath=2 * levels, symmetry="nambu"
    )
    assert result.relative_error < 1e-8
    close(result.bath.energies, -result.bath.energies[::-1], 1e-12)


@pytest.mark.slow
@settings(max_examples=12)
@given(SEEDS, st.integers(1, 3), st.integers(2, 3), st.sampled_from(["replica", "general"]))
def test_exact_replicas_are_recovered(seed, count, orbitals, ansatz):
    delta = replicas(seed, count, orbitals, OMEGA, ansatz == "general")
    assert hybfit.fit(OMEGA, delta, nbath=count * orbitals, ansatz=ansatz).relative_error < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(("name", "nbath"), [("doped_2x2_beta100", 8), ("t2g_soc_beta40", 12)])
def test_errors_rise_from_free_to_general_to_replica(name, nbath):
    free, general, replica = (
        hybfit.fit(*sample(name), nbath=nbath, ansatz=ansatz).error
        for ansatz in ("free", "general", "replica")
    )
    assert free <= general * (1 + 1e-4)
    assert general <= replica * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("symmetry", ["kramers", "auto"])
def test_kramers_pairs_are_kept_at_a_size_that_would_break_them(symmetry):
    free = hybfit.fit(OMEGA, SMOOTH_KRAMERS, nbath=7)
    assert "symmetry-broken" in codes(free) and not free.symmetries["Kramers"]
    kept = hybfit.fit(OMEGA, SMOOTH_KRAMERS, nbath=7, symmetry=symmetry)
    flip, fitted = np.kron([[0, 1], [-1, 0]], np.eye(2)), kept.bath(1j * OMEGA)
    close(flip @ fitted.swapaxes(1, 2) @ flip.T, fitted, 1e-10)
    assert kept.bath.nbath == 6
    assert kept.error < 1.15 * hybfit.fit(OMEGA, SMOOTH_KRAMERS, nbath=6).error


@pytest.mark.parametrize("symmetry", ["nambu", "auto"])
def test_nambu_symmetry_is_kept_at_a_size_that_would_break_it(symmetry):
    assert not hybfit.fit(OMEGA, SMOOTH_NAMBU, nbath=5).symmetries["Nambu"]
    bath = hybfit.fit(OMEGA, SMOOTH_NAMBU, nbath=5, symmetry=symmetry).bath
    close(bath(1j * OMEGA)[:, 1, 1], -bath(-1j * OMEGA)[:, 0, 0], 1e-10)


def test_spin_symmetry_fits_the_mean():
    spins = np.column_stack([semicircle(OMEGA, 0.1), semicircle(OMEGA, -0.2)])
    fitted = hybfit.fit(OMEGA, spins, nbath=8, symmetry="spin", spins="up-down").bath(1j * OMEGA)
    mean = hybfit.fit(OMEGA, spins.mean(axis=1), nbath=4).bath(1j * OMEGA)
    close(fitted, mean * np.eye(2), 1e-7)


def test_a_diagonal_fit_still_counts_what_it_drops():
    omega, delta = sample("doped_2x2_beta100")
    result = hybfit.fit(omega, delta, nbath=16, diagonal=True)
    assert ((result.bath.couplings != 0).sum(axis=1) == 1).all()
    assert result.relative_error == pytest.approx(
        np.linalg.norm(result.bath(1j * omega) - delta) / np.linalg.norm(delta)
    )
    assert result.relative_error > np.linalg.norm(delta * (1 - np.eye(4))) / np.linalg.norm(delta)


def test_a_larger_bath_is_not_advised_for_an_acausal_orbital():
    level = 1 / (1j * OMEGA - 0.5)
    result = hybfit.fit(OMEGA, np.column_stack([level, -0.2 * level])[:, :, None] * np.eye(2), nbath=4)
    (message,) = [warning.message for warning in result.warnings if warning.code == "orbital-uncoupled"]
    assert "mostly positive" in message
    assert "larger" not in message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "is_odd"), [({"nbath": 12}, False), ({"nbath": 7}, True), ({"npoles": 3}, True)]
)
def test_an_even_size_is_advised_only_for_an_odd_one(size, is_odd):
    result = hybfit.fit(*sample("delta"), **size)
    (message,) = [warning.message for warning in result.warnings if warning.code == "symmetry-broken"]
    assert ("even" in message) == is_odd


def test_a_weak_orbital_gets_its_share_per_block():
    (starved,) = [
        warning
        for warning in hybfit.fit(OMEGA, BANDS, nbath=3).warnings
        if warning.code == "orbital-uncoupled"
    ]
    assert "per_block=True" in starved.message
    assert [block.nbath for block in hybfit.fit(OMEGA, BANDS, nbath=3, per_block=True).blocks] == [3, 3]
    assert all(
        block.relative_error < 1e-3 for block in hybfit.fit(OMEGA, BANDS, tol=1e-3, per_block=True).blocks
    )


@pytest.mark.slow
def test_real_couplings_on_complex_data_are_blamed_and_not_noise():
    result = hybfit.fit(OMEGA, SMOOTH_KRAMERS, tol=1e-3, real=True)
    assert "forced-real" in codes(result)
    assert (result.status, result.noise, result.limited_by) == ("tolerance-missed", None, "real=True")


@pytest.mark.slow
def test_a_tolerance_shrinks_a_start():
    omega, delta = sample("doped_2x2_beta100")
    warm = hybfit.fit(omega, delta, tol=0.1, init=hybfit.fit(omega, delta, nbath=24))
    assert warm.relative_error <= 0.1
    assert warm.bath.nbath <= hybfit.fit(omega, delta, tol=0.1).bath.nbath + 1


def test_kramers_partners_are_fitted_once(cli):
    assert "by time reversal: fitted once" in cli("fit", SPIN_ORBIT, "--nbath 12").err


def test_a_sweep_refuses_a_tolerance():
    with pytest.raises(hybfit.InputError, match="tolerance"):
        hybfit.sweep(OMEGA, BANDS, tol=1e-3)
