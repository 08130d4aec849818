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
from hybfit.fitting.problem import Problem, Sites
from hybfit.fitting.sites import descent, quasi_newton
from hybfit.fitting.sites.point import Point
from hybfit.fitting.sites.quasi_newton import MatrixPoint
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
def test_a_transported_step_changes_the_misfit_as_a_straight_one(real):
    problem = problem_of(delta_of(*random_bath(0, 9, 3, not real), OMEGA), real)
    point = Point.of(problem, Sites(*random_bath(1, 6, 3, not real)))
    step = 1e-7 * np.random.default_rng(0).normal(size=(6, 4 if real else 7))
    close(point.transported(step).misfit - point.misfit, point.forward(step), 1e-11)
    close(point.shifted(step).misfit - point.misfit, point.forward(step), 1e-11)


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
    monkeypatch.setattr(descent, "DENSE_LIMIT", 0)
    assert hybfit.fit(*data, npoles=2, polish=True, **options).error == pytest.approx(expected, rel=0.01)


def test_the_descent_of_large_baths_finds_an_exact_one():
    energies, couplings = random_bath(0, 12, 6, True)
    problem = problem_of(delta_of(energies, couplings, OMEGA), real=False)
    exact = Sites(energies / problem.frequency_unit, couplings / problem.residue_unit**0.5)
    start = Sites(1.2 * exact.energies, exact.couplings + 0.2 * np.abs(exact.couplings).mean())
    found = quasi_newton.descend(problem, start, 200, 1e-6, np.inf)
    assert found.converged
    close(found.energies, exact.energies, 1e-6)


def test_a_descent_that_ties_with_its_rival_has_converged():
    problem = problem_of(with_noise(delta_of(*random_bath(0, 2, 1), OMEGA), 1e-7), real=True)
    energies, couplings = random_bath(0, 2, 1)
    start = Sites(energies / problem.frequency_unit, couplings / problem.residue_unit**0.5)
    rival = descent.refine_sites(problem, start, 200, 1e-4).cost
    for rounding in (-1e-9, 0, 1e-9):
        found = descent.refine_sites(problem, start, 200, 1e-4, rival * (1 + rounding))
        assert found.converged
        assert found.cost == pytest.approx(rival, rel=1e-4)


@pytest.mark.parametrize("dense_limit", [descent.DENSE_LIMIT, 0])
def test_a_descent_ends_at_a_known_minimum_only_if_it_is_heading_for_it(dense_limit, monkeypatch):
    monkeypatch.setattr(descent, "DENSE_LIMIT", dense_limit)
    # One site can follow the level of either orbital, so there are two minima.
    problem = problem_of(delta_of(np.array([-1.0, 1.0]), np.diag([1.0, 1.02]), OMEGA), real=True)
    starts = [
        Sites(np.array([energy]) / problem.frequency_unit, np.array([coupling]) / problem.residue_unit**0.5)
        for energy, coupling in [(-1.5, [0.8, 0.1]), (1.5, [0.1, 0.8])]
    ]
    worse, best = (descent.refine_sites(problem, start, 100) for start in starts)
    assert best.cost < 0.95 * worse.cost
    assert descent.refine_sites(problem, starts[1], 100, known=[best]) is best
    assert descent.refine_sites(problem, starts[1], 100, known=[worse]).cost == best.cost
    assert descent.refine_sites(problem, starts[0], 100, known=[best]).cost == worse.cost
