"""The residues at fixed poles, checked by the conditions that define the optimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pole_cases import CROWDED, OMEGA, assert_optimal, nine_sites, problem_of
from support import delta_of, matsubara, random_bath, sample, with_noise

from hybfit.fitting import paper, sdp, tuning
from hybfit.fitting.sdp import LeastSquares, direct_solution, follow_path, solve_residues


@pytest.mark.parametrize(("orbitals", "complex_"), [(1, False), (3, False), (3, True), (6, True)])
def test_constrained_optimum(orbitals, complex_):
    delta, problem = nine_sites(orbitals, complex_)
    assert np.linalg.eigvalsh(LeastSquares(problem, CROWDED).unconstrained).min() < 0
    assert_optimal(delta, solve_residues(problem, CROWDED))


def test_feasible_least_squares_is_the_optimum():
    delta, problem = nine_sites(2, False)
    found = direct_solution(LeastSquares(problem, np.array([-2.0, 2.0])))
    assert found is not None
    assert_optimal(delta, found, 1e-12)


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 10), st.booleans(), st.sampled_from([0, 1e-3])
)
def test_any_poles_get_their_optimum(seed, orbitals, count, complex_, noise):
    delta = with_noise(delta_of(*random_bath(seed, 6, orbitals, complex_), OMEGA), noise, seed)
    delta /= np.linalg.norm(delta)
    poles = np.sort(np.random.default_rng(seed).uniform(-8, 8, count))
    problem = problem_of(OMEGA, delta, real=not complex_ and not noise)
    assert_optimal(delta, solve_residues(problem, poles))


@pytest.mark.slow
@pytest.mark.parametrize("complex_", [False, True])
def test_the_optimum_is_that_of_a_conic_solver(complex_):
    delta, problem = nine_sites(3, complex_)
    kernel = 1 / (1j * OMEGA[:, None] - CROWDED)
    conic = np.linalg.norm(np.tensordot(kernel, paper.residues(problem, CROWDED), 1) - delta) ** 2
    assert solve_residues(problem, CROWDED).cost == pytest.approx(conic, rel=1e-5)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("most_stiff", [6000, 0], ids=["factor of the stiff elements", "diagonal"])
def test_the_iterations_of_large_blocks_reach_the_optimum(complex_, most_stiff, monkeypatch):
    delta, problem = nine_sites(4, complex_)
    monkeypatch.setattr(tuning, "SMALL_SYSTEM", 0)
    monkeypatch.setattr(sdp, "MOST_STIFF", most_stiff)
    assert_optimal(delta, solve_residues(problem, CROWDED), 1e-6)


@pytest.mark.parametrize("share", [0.5, 1e-3])
def test_the_gap_bounds_the_distance_to_the_optimum(share):
    _, problem = nine_sites(3, True)
    early = follow_path(LeastSquares(problem, CROWDED), share)
    assert np.linalg.eigvalsh(early.matrices).min() > 0
    assert early.gap <= 2.01 * share * early.cost
    assert early.cost - early.gap < solve_residues(problem, CROWDED).cost < early.cost


def test_eigenvalues_that_a_constraint_holds_are_zero():
    energies, couplings = random_bath(3, 4, 3, True)
    problem = problem_of(OMEGA, delta_of(energies, couplings, OMEGA), real=False)
    values = np.linalg.eigvalsh(solve_residues(problem, energies + 0.05).matrices)
    shares = np.abs(values) / values.max()
    assert (shares < 1e-14).sum() >= 4
    assert not ((shares > 1e-14) & (shares < 1e-7)).any()


@pytest.mark.parametrize("weighted", [False, True])
def test_a_compressed_grid_gives_the_cost_of_the_whole_one(weighted):
    omega = matsubara(np.pi, 3000)
    delta = delta_of(*random_bath(1, 12, 2), omega * 0.05)
    weights = 1 / omega if weighted else np.ones(len(omega))
    problem = problem_of(omega, delta, real=True, weights=weights)
    poles = np.array([-50.0, -3.0, 0.5, 40.0])
    found = solve_residues(problem, poles)
    model = np.tensordot(1 / (1j * omega[:, None] - poles), found.matrices * problem.residue_unit, 1)
    power = weights @ np.linalg.norm([model - delta, delta], axis=(2, 3)).T ** 2
    assert len(problem.nodes.z) < 200
    assert found.cost == pytest.approx(power[0] / power[1], rel=1e-8)


def test_two_equal_poles_are_no_fault():
    problem = problem_of(*sample("delta"), real=True)
    twice = solve_residues(problem, np.array([-4.0, 4.0, 4.0]))
    once = solve_residues(problem, np.array([-4.0, 4.0]))
    assert twice.cost == pytest.approx(once.cost, rel=1e-4)


@pytest.mark.slow
def test_a_large_block_with_nearly_all_constraints_active_needs_no_large_factor(monkeypatch):
    delta = delta_of(*random_bath(0, 30, 24, complex_=True), OMEGA)
    delta /= np.linalg.norm(delta)
    sizes, factorise = [0], sdp.StiffFactor.factorise

    def counted(factor):
        sizes.append(len(factor.pole))
        factorise(factor)

    monkeypatch.setattr(sdp.StiffFactor, "factorise", counted)
    assert_optimal(delta, solve_residues(problem_of(OMEGA, delta, real=False), np.arange(1.0, 10)), 1e-6)
    assert max(sizes) < 2000
