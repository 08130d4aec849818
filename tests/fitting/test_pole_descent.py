"""One descent over the poles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pole_cases import OMEGA, assert_residues_optimal, problem_of
from support import close, delta_of, matsubara, random_bath, sample, with_noise

import hybfit
from hybfit.fitting.optimize import Stop
from hybfit.fitting.poles import descend_poles
from hybfit.fitting.problem import PoleFit
from hybfit.fitting.sdp import solve_residues


def test_the_iteration_limit_is_a_status():
    result = hybfit.fit(*sample("delta"), npoles=4, init=[-20, -1, 1, 20], local=True, maxiter=1)
    assert result.status == "max-iterations"


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(3, 6), st.booleans())
def test_a_descent_ends_in_a_minimum_with_optimal_residues(seed, orbitals, count, complex_):
    delta = delta_of(*random_bath(seed, 8, orbitals, complex_), OMEGA)
    delta /= np.linalg.norm(delta)
    problem = problem_of(OMEGA, delta, real=not complex_)
    start = np.random.default_rng(seed).uniform(-5, 5, count)
    fit = descend_poles(problem, PoleFit(start), Stop(1e-10, 500))
    assert fit.converged
    assert fit.cost < solve_residues(problem, np.sort(start)).cost
    assert_residues_optimal(OMEGA, delta, fit.poles, fit.residues, 1e-7)
    for step in 1e-2 * np.eye(len(fit.poles)):
        assert solve_residues(problem, fit.poles + step).cost > fit.cost * (1 - 1e-4)
        assert solve_residues(problem, fit.poles - step).cost > fit.cost * (1 - 1e-4)


@pytest.mark.parametrize("complex_", [False, True])
def test_residues_of_rank_one_come_back_from_a_nearby_start(complex_):
    energies, couplings = random_bath(5, 4, 3, complex_)
    omega = matsubara(20, 80)
    result = hybfit.fit(
        omega, delta_of(energies, couplings, omega), npoles=4, init=energies + 0.03, local=True
    )
    assert result.relative_error < 1e-9
    assert result.bath.nbath == 4
    close(result.bath.energies, energies, 1e-7)


def test_poles_that_start_on_one_side_find_the_other():
    omega, delta = sample("hubbard_3x3")
    best = hybfit.fit(omega, delta, npoles=2)
    assert hybfit.fit(omega, delta, npoles=2, init=[4, 9], local=True).error == pytest.approx(
        best.error, rel=1e-6
    )


def test_a_mirror_holds_where_constraints_are_active():
    energies, couplings = random_bath(2, 4, 2)
    omega = matsubara(20, 80)
    delta = delta_of(np.append(energies, -energies), np.vstack([couplings, couplings * [1, -1]]), omega)
    delta = with_noise(delta, 1e-4)
    free, mirrored = (hybfit.fit(omega, delta, npoles=6, symmetry=symmetry) for symmetry in (None, "ph"))
    assert mirrored.bath.nbath < 12
    close(mirrored.bath.poles, -mirrored.bath.poles[::-1], 1e-12)
    assert mirrored.error < 1.01 * free.error


def test_an_interrupted_descent_has_valid_residues():
    omega, delta = sample("t2g_soc_beta40")
    result = hybfit.fit(
        omega, delta, npoles=6, init=np.linspace(-1, 1, 6), local=True, maxiter=2, threshold=0
    )
    assert result.status == "max-iterations"
    assert_residues_optimal(omega, delta, result.bath.poles, result.bath.residues, 1e-7)
