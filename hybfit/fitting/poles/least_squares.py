"""The cost as a function of the residues, at fixed poles.

The columns of K are normalised here, so that all poles are alike: a "scaled" residue is X times the length
of its column. With K = QR, the cost is ‖R X − QᵀD‖² plus a part that no residues can remove.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtri

from hybfit.core.arrays import Array, pack, squared_norm, unpack, upper_triangle
from hybfit.fitting.model.problem import Problem

# Pivots of R are raised to this, which keeps it invertible when two poles meet.
SMALLEST_PIVOT = 1e-13


class LeastSquares:
    """The factors of K at `poles`. Residues are scaled matrices of shape (poles, size, size)."""

    def __init__(self, problem: Problem, poles: Array) -> None:
        self.problem, self.poles = problem, poles
        kernel = problem.nodes.kernel(poles, 2)
        self.lengths = np.sqrt(np.einsum("ij,ij->i", kernel[0], kernel[0]))
        self._kernel = kernel / self.lengths[:, None]
        self.basis, self.triangle, self.inverse = factorise(self._kernel[0].T)
        self.target = self.basis.T @ problem.data
        # The cost without the constraints, which no residues can beat.
        self.least_cost = squared_norm(self.basis @ self.target - problem.data) + problem.floor

    @cached_property
    def unconstrained(self) -> Array:
        """The best residues of any sign."""
        return unpack(self.inverse @ self.target, self.problem.real)

    @cached_property
    def variances(self) -> Array:
        """The diagonal of (KᵀK)⁻¹. A change δ of one residue costs δ² over this, if the others may follow."""
        return np.einsum("ij,ij->i", self.inverse, self.inverse)

    def shortfall(self, residues: Array) -> Array:
        """QᵀD − R X, packed: the part of the misfit that other residues could remove."""
        return self.target - self.triangle @ pack(residues)

    def cost(self, residues: Array) -> float:
        return self.least_cost + squared_norm(self.shortfall(residues))

    def kernel_derivatives(self) -> tuple[Array, Array, Array]:
        """The normalised columns of K as rows, and their first two derivatives by the poles' positions u."""
        column, first, second = self._kernel
        first, second = self.problem.nodes.by_position(self.poles[:, None], first, second)
        # A column of length 1 stays orthogonal to its derivative, which fixes the parts along it.
        growth = np.einsum("ij,ij->i", column, first)[:, None]
        first = first - growth * column
        second = second - 2 * growth * first
        along = np.einsum("ij,ij->i", column, second) + np.einsum("ij,ij->i", first, first)
        return column, first, second - along[:, None] * column


def factorise(matrix: Array) -> tuple[Array, Array, Array]:
    """Q, R and R⁻¹ of a tall matrix. At these sizes numpy's own `qr` spends most of its time on checks."""
    factors, reflectors, _, _ = dgeqrf(matrix)
    triangle = upper_triangle(factors[: matrix.shape[1]])
    pivots = np.einsum("ii->i", triangle)
    pivots[np.abs(pivots) < SMALLEST_PIVOT] = SMALLEST_PIVOT
    return dorgqr(factors, reflectors)[0], triangle, dtrtri(triangle)[0]
