"""The residues at fixed poles, checked by the conditions that define the optimum."""

import numpy as np
import pytest
from support import PAPER_GRID, close, delta_of, matsubara, random_bath, sample

from hybfit.fitting.model.problem import Problem
from hybfit.fitting.poles import active_set, conic
from hybfit.fitting.poles.descent import curvature
from hybfit.fitting.poles.residues import solve_residues
from hybfit.symmetry.operations import Group

# The lowest frequency is 1 and the data have norm 1, so the problem's units are those of the test.
OMEGA = PAPER_GRID[:20] / PAPER_GRID[0] * 0.05 + 0.95
CROWDED = np.array([-6.0, -2.5, -2.0, 0.3, 0.8, 3.0, 9.0])


def case(orbitals, complex_):
    delta = delta_of(*random_bath(orbitals, 9, orbitals, complex_), OMEGA)
    delta /= np.linalg.norm(delta)
    weights = np.ones(len(OMEGA))
    return delta, Problem.build(OMEGA, delta, weights, real=not complex_, offset=False, symmetry=Group())


def assert_optimal(delta, poles, found, tolerance=1e-7):
    """X ⪰ 0, the gradient Z of the cost ⪰ 0, and tr XZ = 0."""
    kernel = 1 / (1j * OMEGA[:, None] - poles)
    misfit = np.tensordot(kernel, found.matrices, 1) - delta
    gradient = np.tensordot(kernel.conj().T, misfit, 1)
    gradient = gradient + gradient.conj().mT
    assert found.cost == pytest.approx(np.linalg.norm(misfit) ** 2, rel=1e-6)
    assert np.linalg.eigvalsh(found.matrices).min() > -1e-12
    assert np.linalg.eigvalsh(gradient).min() > -tolerance
    assert np.abs(np.einsum("lab,lba->l", found.matrices, gradient)).max() < tolerance


@pytest.mark.parametrize(("orbitals", "complex_"), [(1, False), (3, False), (3, True), (6, True)])
def test_constrained_optimum(orbitals, complex_):
    delta, problem = case(orbitals, complex_)
    found = solve_residues(problem, CROWDED)
    assert found.multipliers is not None
    assert_optimal(delta, CROWDED, found)


def test_feasible_least_squares_is_the_optimum():
    delta, problem = case(2, False)
    poles = np.array([-2.0, 2.0])
    found = solve_residues(problem, poles)
    assert found.multipliers is None
    assert_optimal(delta, poles, found, 1e-12)


@pytest.mark.parametrize("complex_", [False, True])
def test_clarabel_takes_over_where_newton_gives_up(complex_, monkeypatch):
    delta, problem = case(3, complex_)
    newton, calls, solve = solve_residues(problem, CROWDED), [], conic.solve
    monkeypatch.setattr(active_set, "NEWTON_STEPS", 1)
    monkeypatch.setattr(conic, "solve", lambda *arguments: calls.append(1) or solve(*arguments))
    found = solve_residues(problem, CROWDED)
    assert calls
    assert found.cost == pytest.approx(newton.cost, rel=1e-5)
    assert_optimal(delta, CROWDED, found, 1e-6)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("limit", [("LARGEST_FACE", 0), ("CG_STEPS", 2)], ids=["alone", "stalled"])
def test_the_matrix_free_path_of_large_blocks(complex_, limit, monkeypatch):
    delta, problem = case(4, complex_)
    monkeypatch.setattr(active_set, "DENSE_FACE", 0)
    monkeypatch.setattr(active_set, *limit)
    monkeypatch.setattr(conic, "solve", lambda *_: None)
    assert_optimal(delta, CROWDED, solve_residues(problem, CROWDED), 1e-6)


@pytest.mark.parametrize("poles", [np.array([-2.0, 2.5]), CROWDED], ids=["free", "constrained"])
@pytest.mark.parametrize("complex_", [False, True])
def test_gradient_and_hessian_against_finite_differences(poles, complex_):
    _, problem = case(3, complex_)

    def at(shift):
        return solve_residues(problem, np.sinh(np.arcsinh(poles) + shift), tolerance=1e-14)

    gradient, _, hessian = curvature(problem.nodes, at(0))
    pairs = [(at(step), at(-step)) for step in 1e-4 * np.eye(len(poles))]
    slopes = [(up.cost - down.cost) / 4e-4 for up, down in pairs]
    bends = [
        (curvature(problem.nodes, up)[0] - curvature(problem.nodes, down)[0]) / 2e-4 for up, down in pairs
    ]
    close(gradient, slopes, 1e-4 * np.abs(gradient).max())
    close(hessian, bends, 1e-2 * np.abs(hessian).max())


@pytest.mark.parametrize("weighted", [False, True])
def test_a_compressed_grid_gives_the_cost_of_the_whole_one(weighted):
    omega = matsubara(np.pi, 3000)
    delta = delta_of(*random_bath(1, 12, 2), omega * 0.05)
    weights = 1 / omega if weighted else np.ones(len(omega))
    problem = Problem.build(omega, delta, weights, real=True, offset=False, symmetry=Group())
    poles = np.array([-50.0, -3.0, 0.5, 40.0])
    found = solve_residues(problem, poles)
    model = np.tensordot(1 / (1j * omega[:, None] - poles), found.matrices * problem.residue_unit, 1)
    power = weights @ np.linalg.norm([model - delta, delta], axis=(2, 3)).T ** 2
    assert len(problem.nodes.z.imag) < 200
    assert found.cost == pytest.approx(power[0] / power[1], rel=1e-8)


def test_two_equal_poles_are_no_fault():
    omega, delta = sample("delta")
    problem = Problem.build(omega, delta, np.ones(50), real=True, offset=False, symmetry=Group())
    twice, once = (solve_residues(problem, np.array(poles)).cost for poles in ([-4.0, 4.0, 4.0], [-4.0, 4.0]))
    assert twice == pytest.approx(once, rel=1e-4)
