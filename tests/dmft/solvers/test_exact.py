"""The exact solver in its limits."""

import numpy as np
import pytest
from dmft.models import CASES, Z, assert_exact, no_bath
from support import close, random_bath

import hybfit
from hybfit.dmft import ExactSolver, Hubbard, Impurity


@pytest.mark.parametrize("far", [1e3, 1e4, 1e6, -1e9])
@pytest.mark.parametrize("coupling", [0.5, 50])
def test_a_far_level_costs_no_accuracy(far, coupling):
    energies, couplings = random_bath(4, 5, 2)
    bath = hybfit.Bath([*energies, far], [*couplings, [coupling, -coupling / 2]])
    impurity = Impurity(Hubbard((1, 2), U=0, mu=0.3).hopping, 0, bath)
    exact = np.linalg.inv(Z[:, None, None] * np.eye(2) - impurity.hopping - bath(Z))
    close(ExactSolver().solve(impurity).green(Z), exact, 1e-6)


def test_a_limit_that_lanczos_hits_is_an_error(monkeypatch):
    monkeypatch.setattr("hybfit.dmft.solvers.lanczos.MOST_STEPS", 3)
    with pytest.raises(hybfit.InputError, match="not converged"):
        ExactSolver().solve(CASES["one site"]).green(Z)


@pytest.mark.slow
def test_a_solver_that_is_used_again_follows_level_crossings():
    solver, bath = ExactSolver(), hybfit.Bath([-0.6, 0.9], [[0.4, 0.4], [0.3, -0.3]])
    for mu in [*np.linspace(-2, 6, 30), 6.001, 2, 2.001]:
        assert_exact(solver, Impurity(Hubbard((1, 2), U=4, mu=mu).hopping, 4, bath))


def test_no_interaction_gives_no_self_energy():
    impurity = Impurity(Hubbard((2, 2), U=0, mu=0.3, tp=-0.2).hopping, 0, hybfit.Bath(*random_bath(4, 5, 4)))
    close(impurity.self_energy(ExactSolver().solve(impurity).green(Z), Z), 0, 1e-4)


def test_the_atomic_limit():
    impurity = Impurity(np.array([[-3.0]]), 6, no_bath(1))
    solution = ExactSolver().solve(impurity)
    close(impurity.self_energy(solution.green(Z), Z)[:, 0, 0], 3 + 9 / Z)
    close([solution.density, solution.double_occupancy], [1, 0])


def test_the_sum_rules():
    """G = 1/z + (h + U n/2)/z² + …, and Σ = U n/2 + U² n/2 (1 − n/2)/z + …"""
    impurity = Impurity(
        Hubbard((1, 2), U=6, mu=1.5).hopping, 6, hybfit.Bath([-2, -1, 0.5, 3], [[0.5, 0.5], [0.4, -0.4]] * 2)
    )
    solution, z = ExactSolver(1e-11).solve(impurity), np.array([3000j])
    green, half = solution.green(z), solution.density / 2
    close((z * green[0]).real, np.eye(2), 1e-4)
    close((z**2 * green[0]).real, impurity.hopping + 6 * half * np.eye(2), 1e-3)
    close((z * impurity.self_energy(green, z)[0]).real, 36 * half * (1 - half) * np.eye(2), 1e-2)
