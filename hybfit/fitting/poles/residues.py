"""The inner problem: the best positive semi-definite residues at fixed poles.

Plain least squares is the answer where it is feasible. Otherwise one orbital is a non-negative least-squares
problem, and a matrix follows the central path of a primal-dual interior-point method. The number of its steps
hardly depends on how many constraints are active.
"""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, compose, dagger, hermitian_part, squared_norm
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.poles.interior import Interior, diagonal_matrices
from hybfit.fitting.poles.least_squares import LeastSquares
from hybfit.fitting.poles.newton import NewtonSystem

# The path ends when the duality gap is this share of the cost.
FINAL_GAP = 1e-10
# Costs cannot be told apart to better than this, since the data have norm 1.
ROUNDING = 1e-28
# Eigenvalues of a scaled residue under this share of the misfit are zero. Their square adds to the cost.
NEGLIGIBLE_EIGENVALUE = 3e-7
# The path takes 10 to 25 steps, so this limit is only met where rounding blocks it.
MOST_STEPS = 60
# A step goes at most this share of the way to the boundary of the cones.
TO_BOUNDARY = 0.95
# A step lowers the barrier to no less than this share of itself.
FASTEST_FALL = 1e-3
# A step is solved for until its error would add no more than this many times μ to the cost.
STEP_ERROR = 0.5


@dataclass(frozen=True, eq=False)
class Residues:
    """Positive semi-definite residues at the poles of `fixed`."""

    fixed: LeastSquares
    scaled: Array  # X times the lengths of K's columns, of shape (poles, size, size)
    cost: float

    @property
    def poles(self) -> Array:
        return self.fixed.poles

    @property
    def matrices(self) -> Array:
        return self.scaled / self.fixed.lengths[:, None, None]

    @property
    def gap(self) -> float:
        """How far the cost can lie above the optimum at these poles."""
        return 0.0


@dataclass(frozen=True, eq=False)
class CentralResidues(Residues):
    """Residues near the central path, with the linear system of the step that led to them."""

    barrier: float  # μ
    point: Interior
    system: NewtonSystem
    levels: Array  # the eigenvalues of x and z where `system` was set up, of shape (poles, size)

    @property
    def gap(self) -> float:
        return 2 * self.levels.size * self.barrier

    def merit(self, barrier: float) -> float:
        """What the central path minimises."""
        return self.cost - 2 * barrier * self.point.log_det()


def solve_residues(problem: Problem, poles: Array) -> Residues:
    """The residues X_l ⪰ 0 with the least cost at `poles`."""
    fixed = LeastSquares(problem, poles)
    return direct_solution(fixed) or end_of_path(fixed)


def direct_solution(fixed: LeastSquares) -> Residues | None:
    """The optimum, if it can be had without the central path."""
    negative = np.minimum(np.linalg.eigvalsh(fixed.unconstrained), 0)
    if squared_norm(negative) <= NEGLIGIBLE_EIGENVALUE**2 * fixed.least_cost + ROUNDING:
        return Residues(fixed, fixed.unconstrained, fixed.least_cost)
    if fixed.problem.size > 1:
        return None
    from scipy.optimize import nnls

    weights = nnls(fixed.triangle, fixed.target[:, 0], maxiter=100 * len(negative))[0][:, None, None]
    return Residues(fixed, weights, fixed.cost(weights))


def end_of_path(fixed: LeastSquares, start: Interior | None = None) -> Residues:
    """The optimum, with exact zeros for the eigenvalues that only the barrier has kept positive."""
    near = follow_path(fixed, FINAL_GAP, start)
    values, vectors = np.linalg.eigh(near.scaled)
    is_zero = values**2 < NEGLIGIBLE_EIGENVALUE**2 * near.cost + ROUNDING
    scaled = compose(np.where(is_zero, 0, values), vectors)
    return Residues(fixed, scaled, fixed.cost(scaled))


def follow_path(fixed: LeastSquares, share: float, start: Interior | None = None) -> CentralResidues:
    """Go down the central path until the gap is about `share` of the cost, or rounding blocks the way."""
    guess = _decoupled_start(fixed) if start is None else None
    point = start or guess or _cold_start(fixed)
    # The gap is this many times the barrier.
    order = 2 * len(fixed.poles) * fixed.problem.size
    cost = fixed.least_cost if start is None else fixed.cost(start.residues)
    at = None
    for _ in range(MOST_STEPS):
        try:
            at, length = newton_step(fixed, point, min(point.barrier, (share * cost + ROUNDING) / order))
        except np.linalg.LinAlgError:
            if at is not None:
                break
            # Far from the boundary the system is well conditioned.
            point, cost, guess = _cold_start(fixed), fixed.least_cost, None
            continue
        point, cost = at.point, at.cost
        if guess is not None and length < 0.1:
            # The guess was too near to the boundary. Starting anew is quicker than working away from there.
            point, cost, guess = _cold_start(fixed), fixed.least_cost, None
        # A descent uses the system of the last step again, so that must have been set up nearby.
        is_nearby = np.mean(at.levels**2) < 30 * at.barrier or share <= FINAL_GAP
        if length == 1 and is_nearby and at.gap <= 2 * (share * cost + ROUNDING):
            break
    assert at is not None
    return at


def newton_step(fixed: LeastSquares, point: Interior, goal: float) -> tuple[CentralResidues, float]:
    """One step towards the central point with the barrier `goal`, and the share of it that could be taken.

    A step that the cones cut short, or that has far to go, gets Mehrotra's correction and aims less far.
    """
    frame, levels = point.balanced()
    system = NewtonSystem(fixed, frame)
    centre = diagonal_matrices(levels)
    shortfall = fixed.shortfall((frame * levels[:, None, :]) @ dagger(frame))
    present = point.barrier

    def step_for(force: Array) -> tuple[Array, float]:
        """The change of x and z after which x + z = force + centre, and the share that stays in the cones."""
        primal = system.solve(shortfall[None], force[None], accuracy=STEP_ERROR * present)[0]
        change = np.array([primal, force - centre - primal])
        steepest = -np.linalg.eigvalsh(change / np.sqrt(levels[:, :, None] * levels[:, None, :])).min()
        return change, TO_BOUNDARY / max(steepest, TO_BOUNDARY)

    barrier = goal
    change, length = step_for(diagonal_matrices(goal / levels))
    is_far = present > 3 * goal
    if is_far or length < 1:
        if is_far:
            barrier = max(goal, present * max((1 - length) ** 2, FASTEST_FALL))
        second_order = 2 * hermitian_part(change[0] @ change[1]) / (levels[:, :, None] + levels[:, None, :])
        # A step that was far too long says little about the second order of the one that will be taken.
        second_order *= min(1, 3 * length)
        corrected, corrected_length = step_for(diagonal_matrices(barrier / levels) - second_order)
        if corrected_length >= length or barrier > goal:
            change, length = corrected, corrected_length
    point = Interior(frame, centre + length * hermitian_part(change))
    scaled = point.residues
    return CentralResidues(fixed, scaled, fixed.cost(scaled), barrier, point, system, levels), length


def _decoupled_start(fixed: LeastSquares) -> Interior | None:
    """The central point if each pole met its cone alone. None if the constraints matter too much for that."""
    count, size = len(fixed.poles), fixed.problem.size
    negative = np.minimum(np.linalg.eigvalsh(fixed.unconstrained), 0)
    cost = fixed.least_cost + float((negative**2 / fixed.variances[:, None]).sum())
    barrier = cost / (2 * count * size)
    # The barrier alone must not push a residue further than a residue is large.
    if barrier * fixed.variances.max() > _typical_eigenvalue(fixed) ** 2:
        return None
    return Interior.split(fixed.unconstrained, barrier, fixed.variances)


def _cold_start(fixed: LeastSquares) -> Interior:
    """Multiples of the identity, with multipliers that are safely larger than those of the optimum."""
    shape = len(fixed.poles), fixed.problem.size
    residue = _typical_eigenvalue(fixed)
    multiplier = 30 * (fixed.least_cost + 1e-12) ** 0.5
    identity = diagonal_matrices(np.ones(shape, fixed.unconstrained.dtype))
    return Interior.central(np.full(shape, residue), identity, residue * multiplier)


def _typical_eigenvalue(fixed: LeastSquares) -> float:
    """That of equal scaled residues which add up to the norm of the data."""
    return float(1 / (len(fixed.poles) * fixed.problem.size**0.5))
