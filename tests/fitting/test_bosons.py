"""Fits of a retarded interaction, against sums of modes that the tests take themselves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, codes, with_noise

import hybfit

NU = 2 * np.pi * np.arange(200) / 20


def interaction(energies, couplings, nu=NU):
    couplings = np.reshape(couplings, (len(energies), -1))
    kernel = 2 * np.asarray(energies) / (nu[:, None] ** 2 + np.square(energies))
    return -np.einsum("nl,la,lb->nab", kernel, couplings, couplings)


def random_modes(seed, count, orbitals):
    random = np.random.default_rng(seed)
    energies = 0.3 * np.cumprod(random.uniform(1.4, 2.2, count))
    return energies, random.uniform(0.2, 0.8, (count, orbitals)) * random.choice([-1, 1], (count, orbitals))


def ohmic(nu=NU):
    energies = np.linspace(0.01, 6, 600)
    return interaction(energies, np.sqrt(0.01 * energies * np.exp(-energies)), nu)


def fit(values, nu=NU, **options):
    return hybfit.fit(nu, values, statistics="boson", **options)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 5),
    orbitals=st.integers(1, 3),
    first=st.sampled_from([0, 1]),
    offset=st.booleans(),
    size=st.sampled_from(["nbath", "npoles", "tol"]),
)
def test_exact_modes_are_found_again(seed, count, orbitals, first, offset, size):
    energies, couplings = random_modes(seed, count, orbitals)
    constant = (4 * np.eye(orbitals) + 1) * offset
    values = interaction(energies, couplings, NU[first:]) + constant
    result = fit(values, NU[first:], offset=offset, **{size: 1e-9 if size == "tol" else count})
    assert (result.bath.statistics, result.status, result.self_energy_error) == ("boson", "converged", None)
    close(result.bath.energies, energies, 1e-4)
    close(np.abs(result.bath.couplings), np.abs(couplings), 1e-4)
    assert result.relative_error < 1e-9
    assert not result.warnings


def test_a_smooth_spectrum_gets_physical_modes_and_its_true_error():
    fits = hybfit.sweep(NU, ohmic(), statistics="boson", nbath="1:6")
    for count, result in enumerate(fits, 1):
        assert result.bath.nbath == count
        assert result.bath.energies.min() > 0
        misfit = interaction(result.bath.energies, result.bath.couplings) - ohmic()
        assert np.linalg.norm(misfit) / np.linalg.norm(ohmic()) == pytest.approx(result.relative_error)
    errors = np.array([result.relative_error for result in fits])
    assert (errors[1:] < 0.4 * errors[:-1]).all()


def test_random_starts_do_not_beat_the_search():
    values = ohmic() + interaction([40.0, 0.02], [3.0, 0.03])
    for count in (2, 3, 5):
        assert fit(values, nbath=count).error < 1.01 * fit(values, nbath=count, starts=20).error


def test_a_warm_start_keeps_the_order_and_signs_of_its_modes():
    cold = fit(ohmic(), nbath=3).bath
    start = hybfit.Bath(cold.energies[::-1], -cold.couplings[::-1], statistics="boson")
    for local in (False, True):
        warm = fit(1.001 * ohmic(), nbath=3, init=start, local=local).bath
        close(warm.energies, start.energies, 1e-3)
        close(warm.couplings, start.couplings, 1e-3)


def test_a_weight_is_minimised_and_a_grid_is_bosonic():
    plain, weighted = (fit(ohmic(NU[1:]), NU[1:], nbath=2, weight=weight) for weight in ("1", "1/w^2"))
    costs = [
        np.sum(np.abs(each.bath(1j * NU[1:]) - each.delta)[:, 0, 0] ** 2 / NU[1:] ** 2)
        for each in (plain, weighted)
    ]
    assert costs[1] < costs[0]
    close(fit(ohmic(), nbath=2, grid="matsubara:10:20").omega, 2 * np.pi * np.arange(32) / 10)


def test_noise_is_named_and_not_fitted():
    values = with_noise(interaction(*random_modes(0, 3, 1)), 1e-3).real
    result = fit(values, tol=1e-8)
    assert result.status == "tolerance-missed"
    assert result.bath.nbath <= 3


def test_a_constant_needs_the_offset():
    with pytest.raises(hybfit.InputError, match="offset"):
        fit(ohmic() + 4, nbath=2)
    assert codes(fit(ohmic() - 0.05, nbath=2)) & {"offset", "runaway-pole"}


@pytest.mark.parametrize(
    "options",
    [{"cost": "self-energy"}, {"ansatz": "replica"}, {"level": 1.0}, {"bound": True}, {"symmetry": "ph"}],
    ids=str,
)
def test_what_is_for_fermions_is_refused(options):
    with pytest.raises(hybfit.InputError) as error:
        fit(ohmic(), nbath=2, **options)
    assert error.value.code == "conflicting-options"
