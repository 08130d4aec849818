"""Small problems for the tests of the pole fit, and the conditions that define its optimum."""

import numpy as np
import pytest
from support import PAPER_GRID, delta_of, random_bath

from hybfit.fitting.problem import Problem
from hybfit.symmetry.operations import Group

# The lowest frequency is 1. For data of norm 1, a problem's units are then those of the test.
OMEGA = PAPER_GRID[:20] / PAPER_GRID[0] * 0.05 + 0.95
# Poles so close to each other that plain least squares gives negative residues.
CROWDED = np.array([-6.0, -2.5, -2.0, 0.3, 0.8, 3.0, 9.0])


def problem_of(omega, delta, real, weights=None):
    if weights is None:
        weights = np.ones(len(omega))
    return Problem.build(omega, delta, weights, real=real, offset=False, symmetry=Group())


def nine_sites(orbitals, complex_):
    """Δ of a random bath with norm 1, and its problem."""
    delta = delta_of(*random_bath(orbitals, 9, orbitals, complex_), OMEGA)
    delta /= np.linalg.norm(delta)
    return delta, problem_of(OMEGA, delta, real=not complex_)


def assert_residues_optimal(omega, delta, poles, residues, tolerance):
    """X ⪰ 0, the gradient Z of the cost ⪰ 0, and tr XZ = 0. Returns the cost."""
    kernel = 1 / (1j * omega[:, None] - poles)
    misfit = np.tensordot(kernel, residues, 1) - delta
    gradient = np.tensordot(kernel.conj().T, misfit, 1)
    gradient = gradient + gradient.conj().swapaxes(1, 2)
    assert np.linalg.eigvalsh(residues).min() > -1e-12
    assert np.linalg.eigvalsh(gradient).min() > -tolerance
    assert np.abs(np.einsum("lab,lba->l", residues, gradient)).max() < tolerance
    return np.linalg.norm(misfit) ** 2


def assert_optimal(delta, found, tolerance=1e-7):
    """The same for the solution of a problem on `OMEGA`."""
    cost = assert_residues_optimal(OMEGA, delta, found.poles, found.matrices, tolerance)
    assert found.cost == pytest.approx(cost, rel=1e-6)


def nambu(omega):
    """An s-wave superconductor with a flat band, off half filling."""
    band = np.linspace(-1.7, 2.3, 400)[:, None, None]
    levels = band * np.diag([1, -1]) + 0.3 * np.array([[0, 1], [1, 0]])
    return np.linalg.inv(1j * omega[:, None, None, None] * np.eye(2) - levels).mean(axis=1)
