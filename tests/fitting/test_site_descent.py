"""The two descents over free sites."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    close,
    delta_of,
    kramers_bath,
    matsubara,
    random_bath,
    sample,
    with_noise,
)

import hybfit
from hybfit.fitting import tuning
from hybfit.fitting.large_baths import MatrixPoint
from hybfit.fitting.optimize import Stop
from hybfit.fitting.problem import Problem, Sites
from hybfit.fitting.site_points import DeltaPoint
from hybfit.fitting.sites import descend_sites
from hybfit.symmetry.operations import Group

OMEGA = matsubara(20, 100)


@pytest.mark.parametrize("name", ["doped_2x2_beta100", "t2g_soc_beta40"])
def test_a_site_fit_is_a_stationary_point(name):
    omega, delta = sample(name)
    bath = hybfit.fit(omega, delta, nbath=8).bath
    random = np.random.default_rng(0)

    def cost(energies, couplings):
        return np.linalg.norm(delta_of(bath.energies + energies, bath.couplings + couplings, omega) - delta)

    for _ in range(20):
        steps = 1e-4 * random.normal(size=8), 1e-4 * random.normal(size=(*bath.couplings.shape, 2)) @ [1, 1j]
        assert cost(*steps) > cost(0, 0)


def problem_of(delta, real, offset=False):
    return Problem.build(OMEGA, delta, np.ones(len(OMEGA)), real=real, offset=offset, symmetry=Group())


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.booleans())
def test_the_gradient_by_the_matrices_is_that_of_finite_differences(seed, real, offset, degenerate):
    problem = problem_of(delta_of(*random_bath(seed, 9, 3, not real), OMEGA), real, offset)
    energies, couplings = random_bath(seed + 1, 6, 3, not real)
    if degenerate:
        energies[1:3] = energies[0]
    matrices = np.hstack([np.diag(energies), couplings])
    step = np.random.default_rng(seed).normal(size=(6, 9, 2)) @ ([1, 0] if real else [1, 1j])
    step[:, :6] += step[:, :6].conj().T
    above, below = (MatrixPoint(problem, matrices + length * step).cost for length in (1e-6, -1e-6))
    gradient, _ = MatrixPoint(problem, matrices).gradient()
    assert np.vdot(gradient, step).real == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("narrow", [0, np.inf], ids=["straight", "transported"])
def test_a_step_changes_the_misfit_as_its_jacobian_says(real, narrow, monkeypatch):
    monkeypatch.setattr(tuning, "NARROW", narrow)
    problem = problem_of(delta_of(*random_bath(0, 9, 3, not real), OMEGA), real)
    point = DeltaPoint(problem, *random_bath(1, 6, 3, not real))
    step = 1e-7 * np.random.default_rng(0).normal(size=6 * (4 if real else 7))
    close(point.moved(step).misfit - point.misfit, point.forward(step), 1e-11)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (sample("t2g_soc_beta40"), {}),
        (sample("doped_2x2_beta100"), {"offset": True}),
        (sample("delta"), {"symmetry": "ph"}),
        ((OMEGA, delta_of(*kramers_bath(0, 12, 2), OMEGA)), {"symmetry": "kramers"}),
    ],
    ids=["complex", "offset", "mirror", "kramers"],
)
def test_both_descents_reach_the_same_minimum(data, options, monkeypatch):
    expected = hybfit.fit(*data, npoles=2, polish=True, **options).error
    monkeypatch.setattr(tuning, "DENSE_LIMIT", 0)
    assert hybfit.fit(*data, npoles=2, polish=True, **options).error == pytest.approx(expected, rel=0.01)


def test_the_descent_of_large_baths_finds_an_exact_one(monkeypatch):
    monkeypatch.setattr(tuning, "DENSE_LIMIT", 0)
    monkeypatch.setattr(tuning, "FINE_DENSE_LIMIT", 0)
    energies, couplings = random_bath(0, 12, 6, True)
    problem = problem_of(delta_of(energies, couplings, OMEGA), real=False)
    exact = Sites(energies / problem.frequency_unit, couplings / problem.residue_unit**0.5)
    start = Sites(1.2 * exact.energies, exact.couplings + 0.2 * np.abs(exact.couplings).mean())
    found = descend_sites(problem, start, Stop(1e-6, 200))
    assert found.converged
    close(found.energies, exact.energies, 1e-6)


def test_a_descent_is_given_up_only_if_it_cannot_catch_its_rival():
    problem = problem_of(with_noise(delta_of(*random_bath(0, 9, 2), OMEGA), 1e-3), real=True)
    energies, couplings = random_bath(1, 4, 2)
    start = Sites(energies / problem.frequency_unit, couplings / problem.residue_unit**0.5)
    minimum = descend_sites(problem, start, Stop(1e-12, 200))
    assert descend_sites(problem, start, Stop(1e-12, 200, rival=1.01 * minimum.cost)).cost == minimum.cost
    assert not descend_sites(problem, start, Stop(1e-12, 200, rival=0.01 * minimum.cost)).converged
