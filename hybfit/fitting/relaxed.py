"""Many starts at once, with the cone constraints lifted.

Plain least squares bounds the true cost from below, and near a good minimum it is the true cost. So
it ranks the candidates of a search, all in one batch and without a conic call.
"""

import numpy as np

from hybfit.arrays import Array
from hybfit.fitting.poles import damped_step, derivatives, moved
from hybfit.fitting.problem import EXACT, Problem

MAX_STEPS = 40
# Candidates closer than this in u = asinh λ are on their way to the same minimum.
SAME_BASIN = 0.05
# Minima that cost this many times the best one are of no interest.
WINDOW = 4.0


def descend(problem: Problem, starts: Array, tolerance: float, maxiter: int) -> tuple[Array, Array]:
    """The distinct minima reached from `starts` (candidates × poles), and their costs, best first."""
    directions, left = problem.directions
    # k poles can follow no more than about k principal components.
    kept = min(starts.shape[1] + 4, len(directions))
    data, floor = directions[:kept].T, problem.floor + left[kept]

    def evaluate(poles: Array) -> list[Array]:
        kernel = problem.kernel(poles, 2)
        basis, triangle = np.linalg.qr(kernel[0].mT)
        pivots = np.einsum("...ii->...i", triangle)
        pivots[np.abs(pivots) < 1e-30] = 1e-30
        inverse, target = np.linalg.inv(triangle), basis.mT @ data
        misfit = basis @ target - data
        cost = np.einsum("bij,bij->b", misfit, misfit) + floor
        return [poles, cost, *derivatives(poles, kernel, basis, inverse, inverse @ target, misfit)[:3]]

    state = evaluate(moved(problem, np.sort(starts), 0.0))
    damping = np.full(len(starts), 1e-4)
    wanted = np.ones(len(starts), bool)
    for iteration in range(min(MAX_STEPS, maxiter)):
        poles, cost, gradient, gauss, hessian = state
        step, promise = damped_step(problem, poles, gradient, gauss, hessian, damping)
        active = wanted & (promise > tolerance * cost) & (cost > 1e-3 * EXACT) & (damping < 1e3)
        if iteration > 2:
            active &= cost - 2 * promise < WINDOW * cost.min()
        index = np.flatnonzero(active)
        if not len(index):
            break
        trial = evaluate(np.sort(moved(problem, poles[index], step[index])))
        better = trial[1] < cost[index]
        damping[index] = np.where(better, damping[index] / 10, np.maximum(10 * damping[index], 1e-4))
        for old, new in zip(state, trial, strict=True):
            old[index[better]] = new[better]
        wanted &= ~_repeats(poles, cost)
    poles, cost = state[:2]
    order = np.flatnonzero(~_repeats(poles, cost))
    order = order[np.argsort(cost[order], kind="stable")]
    return poles[order], cost[order]


def _repeats(poles: Array, cost: Array) -> Array:
    """Which candidates have a better one next to them."""
    place, rank = np.arcsinh(poles), np.argsort(np.argsort(cost, kind="stable"))
    near = np.abs(place[:, None] - place).max(-1) < SAME_BASIN
    return (near & (rank[:, None] > rank)).any(axis=1)
