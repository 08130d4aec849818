"""What must hold for any fit with the cost on the self-energy."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hybfit
from hybfit.core.arrays import hermitian_part, polar
from hybfit.core.grids import matsubara

OMEGA = matsubara(50, 300)
seeded = settings(max_examples=8, derandomize=True, deadline=None, phases=[Phase.generate])
seeds, sizes, kinds = st.integers(0, 2**32 - 1), st.integers(1, 3), st.sampled_from([float, complex])


def random_matrix(rng, rows, columns, kind):
    return rng.normal(size=(rows, columns, 2)) @ ([1, 1j] if kind is complex else [1, 0])


def random_model(rng, sites, size, kind):
    """A bath whose sites are spread over a band, and a level."""
    energies = np.linspace(-1, 1, sites) + rng.uniform(-0.5, 0.5, sites) / sites
    couplings = random_matrix(rng, sites, size, kind)
    couplings *= np.sqrt(size / sites) / np.linalg.norm(couplings, axis=1, keepdims=True) / 2
    return hybfit.Bath(energies, couplings), hermitian_part(random_matrix(rng, size, size, kind)) / 5


def fitted(bath, level, nbath, omega=OMEGA):
    return hybfit.fit(omega, bath(1j * omega), nbath=nbath, level=level, cost="self-energy")


def delta_of(fit, omega=OMEGA):
    return hybfit.Bath(fit.bath.energies, fit.bath.couplings)(1j * omega)


@seeded
@given(seeds, sizes, kinds, st.integers(3, 6))
def test_an_exact_bath_is_found_again(seed, size, kind, sites):
    bath, level = random_model(np.random.default_rng(seed), sites, size, kind)
    fit = fitted(bath, level, sites)
    assert np.allclose(fit.bath.poles, bath.poles, atol=1e-6)
    assert np.allclose(fit.bath.residues, bath.residues, atol=1e-6)
    assert fit.self_energy_error < 1e-6


@seeded
@given(seeds, sizes, kinds, st.sampled_from([1e-5, 1 / 27.2, 11604.5]))
def test_the_bath_is_the_same_in_any_basis_and_units(seed, size, kind, unit):
    rng = np.random.default_rng(seed)
    bath, level = random_model(rng, 60, size, kind)
    turn = polar(random_matrix(rng, size, size, kind))
    turned = hybfit.Bath(unit * bath.energies, unit * bath.couplings @ turn.T)
    plain = fitted(bath, level, 2 * size)
    other = fitted(turned, unit * turn @ level @ turn.conj().T, 2 * size, unit * OMEGA)
    assert other.self_energy_error == pytest.approx(plain.self_energy_error, rel=1e-4)
    back = turn.conj().T @ delta_of(other, unit * OMEGA) @ turn / unit
    assert np.linalg.norm(back - delta_of(plain)) < 1e-3 * np.linalg.norm(back)


@pytest.mark.slow
@settings(seeded, max_examples=4)
@given(seeds, st.integers(1, 2), kinds)
def test_the_error_of_delta_goes_to_zero_as_sites_are_added(seed, size, kind):
    bath, level = random_model(np.random.default_rng(seed), 200, size, kind)
    errors = [fitted(bath, level, sites * size).relative_error for sites in (2, 4, 6, 8)]
    assert (np.diff(np.log(errors)) < -np.log(5)).all()
    assert errors[-1] < 3e-4


@pytest.mark.slow
@settings(seeded, max_examples=4)
@given(seeds, sizes, kinds)
def test_no_cost_on_delta_has_a_lower_estimate(seed, size, kind):
    bath, level = random_model(np.random.default_rng(seed), 60, size, kind)
    best = fitted(bath, level, 2 * size).self_energy_error
    for weight in ("1", "1/w", "weiss"):
        rival = hybfit.fit(OMEGA, bath(1j * OMEGA), nbath=2 * size, level=level, weight=weight)
        assert best < rival.self_energy_error
