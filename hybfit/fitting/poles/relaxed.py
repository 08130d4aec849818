"""Many starts at once, with the cone constraints lifted.

Plain least squares bounds the true cost from below, and near a good minimum it is the true cost. So
it ranks the candidates of a search, all in one batch and without a conic call. The steps are
Gauss-Newton's on the variable-projection residual, in u = asinh λ.
"""

import numpy as np

from hybfit.core.arrays import Array, qr_triangle
from hybfit.fitting.model.problem import EXACT, Problem
from hybfit.fitting.poles.descent import LONGEST_STEP, moved

BATCH_STEPS = 40
# Candidates closer than this in u are on their way to the same minimum.
SAME_BASIN = 0.05
# Minima that cost this many times the best one are of no interest.
WINDOW = 4.0
# Below this cost valleys are so narrow that the pace of a descent says nothing of its end.
DEEP = 1e-9
# Past so many poles the minima are many and alike, so fewer are looked at.
MANY_POLES = 12


def relaxed_minima(problem: Problem, starts: Array, tolerance: float, maxiter: int) -> tuple[Array, Array]:
    """The distinct minima reached from `starts` (candidates × poles), and their costs, best first."""
    directions, left = problem.directions
    # k poles can follow no more than about k principal components.
    kept = min(starts.shape[1] + 4, len(directions))
    # Steps are judged by the ratio of two costs, so none may be zero.
    data, floor = directions[:kept], problem.floor + left[kept] + 1e-60
    poles = moved(problem, np.sort(starts), 0.0)
    cost, gradient, gauss = _evaluate(problem, poles, data, floor)
    damping, history = np.full(len(starts), 1e-8 if cost.min() < DEEP else 1e-4), [cost.copy()]
    index = np.arange(len(starts))
    for iteration in range(min(BATCH_STEPS, maxiter)):
        step = _step(gradient[index], gauss[index], damping[index])
        trial = np.sort(moved(problem, poles[index], step))
        new_cost, new_gradient, new_gauss = _evaluate(problem, trial, data, floor)
        better = new_cost < cost[index]
        change, small = np.abs(new_cost / cost[index] - 1), np.abs(step).max(-1) < 0.02
        # A damped step that gains little may only have been too short.
        going = (change > tolerance) | (better & (damping[index] > 1e-6) & ~small)
        damping[index] = np.where(better, damping[index] / 10, np.maximum(10 * damping[index], 1e-4))
        taken = index[better]
        poles[taken], cost[taken] = trial[better], new_cost[better]
        gradient[taken], gauss[taken] = new_gradient[better], new_gauss[better]
        history.append(cost.copy())
        lowest = cost.min()
        if lowest < DEEP:
            going = (change > (1e-3 if starts.shape[1] <= MANY_POLES else 1e-2)) | (
                better & (damping[index] > 1e-11)
            )
        elif iteration >= 2:
            # Whoever would not catch up at the pace of the last three steps is left where it is.
            prospect = cost * (cost / history[-4]) ** 2
            going &= prospect[index] <= lowest * (WINDOW if iteration < 5 else 1)
        index = index[going & (damping[index] < 1e3)]
        if len(index) > 1 or iteration < 3:
            index = index[~_repeats(problem, poles, cost)[index]]
        if not len(index) or lowest < 1e-3 * EXACT:
            break
    order = np.flatnonzero(~_repeats(problem, poles, cost))
    order = order[np.argsort(cost[order], kind="stable")]
    return poles[order], cost[order]


def _evaluate(problem: Problem, poles: Array, data: Array, floor: float) -> tuple[Array, Array, Array]:
    """The cost, and the gradient and Gauss-Newton matrix of half of it.

    All come from the triangle of one QR factorisation of [K, K′, D].
    """
    count = poles.shape[1]
    columns = np.empty((len(poles), 2 * count + len(data), data.shape[1]))
    columns[:, :count], columns[:, count : 2 * count] = problem.nodes.kernel(poles, 1)
    columns[:, 2 * count :] = data
    triangle = qr_triangle(columns.swapaxes(1, 2))
    top = triangle[:, :count, :count] + 1e-30 * np.eye(count)
    stretch = problem.nodes.energy_derivatives(poles)[0]
    residues = np.linalg.solve(top, triangle[:, :count, 2 * count :]) * stretch[..., None]
    slope, rest = triangle[:, count:, count : 2 * count], triangle[:, count:, 2 * count :]
    gradient = -((slope.swapaxes(1, 2) @ rest) * residues).sum(-1)
    gradient[problem.nodes.held(poles, gradient)] = 0
    return (
        np.einsum("bij,bij->b", rest, rest) + floor,
        gradient,
        (slope.swapaxes(1, 2) @ slope) * (residues @ residues.swapaxes(1, 2)),
    )


def _step(gradient: Array, gauss: Array, damping: Array) -> Array:
    diagonal = np.einsum("bii->bi", gauss)
    diagonal += (damping[:, None] + 1e-13) * (diagonal + 1e-8 * diagonal.max(-1, keepdims=True)) + 1e-100
    step = np.linalg.solve(gauss, gradient[..., None])[..., 0]
    return step * (-LONGEST_STEP / np.maximum(np.abs(step).max(-1, keepdims=True), LONGEST_STEP))


def _repeats(problem: Problem, poles: Array, cost: Array) -> Array:
    """Which candidates have a better one next to them."""
    place, rank = problem.nodes.position(poles), cost.argsort(kind="stable").argsort()
    near = np.abs(place[:, None] - place).max(-1) < SAME_BASIN
    return (near & (rank[:, None] > rank)).any(axis=1)
