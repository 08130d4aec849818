"""The inner problem: the best positive semi-definite residues at fixed poles.

With K = QR the cost is ‖R X − QᵀD‖² plus a constant. Plain least squares is the answer where it is
feasible. Otherwise one orbital is NNLS, and a matrix goes to the active-set Newton method, with
Clarabel behind it for the problems on which that does not close the duality gap.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtri

from hybfit.core.arrays import Array, squared_norm, unpack
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.poles import active_set, conic

# Clarabel's time grows as the cube of the unknowns; past this many a near-optimal answer has to do.
CONIC_LIMIT = 1500
# Keeps R invertible when two poles meet.
SMALLEST_PIVOT = 1e-13


@dataclass(frozen=True, eq=False)
class Residues:
    """The solution at `poles`, and the factors that its derivatives reuse.

    The columns of K are normalised: `scaled` is X times `lengths`, packed, and `kernel` is divided by them.
    """

    poles: Array
    scaled: Array
    lengths: Array
    multipliers: Array | None  # None where no constraint is active
    cost: float
    kernel: Array  # Kᵀ and its first two derivatives
    basis: Array  # Q
    inverse: Array  # R⁻¹
    misfit: Array  # K X − D
    real: bool

    @property
    def matrices(self) -> Array:
        return unpack(self.scaled / self.lengths[:, None], self.real)


def solve_residues(
    problem: Problem,
    poles: Array,
    *,
    near: Residues | None = None,
    tolerance: float = 1e-10,
    ceiling: float = np.inf,
) -> Residues:
    """`near` is a solution at nearby poles. A cost proven to lie above `ceiling` is not minimised further."""
    kernel = problem.nodes.kernel(poles, 2)
    lengths = np.sqrt(np.einsum("ij,ij->i", kernel[0], kernel[0]))
    kernel /= lengths[:, None]
    factors, reflectors, _, _ = dgeqrf(kernel[0].T)
    triangle = np.triu(factors[: len(poles)])
    pivots = np.einsum("ii->i", triangle)
    pivots[np.abs(pivots) < SMALLEST_PIVOT] = SMALLEST_PIVOT
    basis, inverse = dorgqr(factors, reflectors)[0], dtrtri(triangle)[0]
    target = basis.T @ problem.data
    scaled, multipliers = inverse @ target, None
    misfit = basis @ target - problem.data
    base = squared_norm(misfit) + problem.floor
    # Negative eigenvalues at the level of rounding are no reason for a conic solve.
    negative = np.minimum(np.linalg.eigvalsh(unpack(scaled, problem.real)), 0)
    if squared_norm(negative) > 1e-3 * tolerance * base + 1e-28:
        start = None if near is None else near.multipliers
        scaled, multipliers = _constrained(
            problem, triangle, inverse, scaled, base, tolerance, start, ceiling
        )
        misfit = kernel[0].T @ scaled - problem.data
    cost = squared_norm(misfit) + problem.floor
    return Residues(poles, scaled, lengths, multipliers, cost, kernel, basis, inverse, misfit, problem.real)


def _constrained(
    problem: Problem,
    triangle: Array,
    inverse: Array,
    free: Array,
    base: float,
    tolerance: float,
    start: Array | None,
    ceiling: float,
) -> tuple[Array, Array]:
    if problem.size == 1:
        from scipy.optimize import nnls

        found = nnls(triangle, triangle @ free[:, 0], maxiter=100 * len(free))[0][:, None]
        return found, np.where(found > 0, 0, np.maximum(triangle.T @ (triangle @ (found - free)), 0))
    solution = active_set.solve(
        triangle, inverse, free, problem.real, base=base, tolerance=tolerance, start=start, ceiling=ceiling
    )
    excess = squared_norm(triangle @ (solution.residues - free))
    good_enough = solution.converged or solution.gap < max(1e-4, 1e5 * tolerance) * (base + excess)
    # Clarabel's own accuracy ends near a relative error of 1e-7.
    if not good_enough and base + excess > 1e-14 and len(free) * problem.elements <= CONIC_LIMIT:
        other = conic.solve(triangle, free, problem.real)
        if other is not None and squared_norm(shift := triangle @ (other - free)) < excess:
            return other, triangle.T @ shift
    return solution.residues, solution.multipliers
