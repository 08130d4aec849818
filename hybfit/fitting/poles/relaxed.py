"""Many starts at once, with the cone constraints lifted.

Plain least squares bounds the true cost from below, and near a good minimum it is often the true cost. So it
ranks the candidates of a search, all in one batch. The steps are Levenberg-Marquardt's on the variable
projection, in the poles' positions u.
"""

from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, qr_triangle
from hybfit.fitting.poles.descent import LONGEST_STEP, moved
from hybfit.fitting.problem import EXACT, Problem

# No candidate takes more steps than this. The winner is refined afterwards.
BATCH_STEPS = 40
# Candidates closer than this in u are on their way to the same minimum.
SAME_BASIN = 0.05
# In its first steps, a candidate may go on if it is heading for this many times the best cost.
WINDOW = 4.0
# Below this cost valleys are so narrow that a descent starts slowly, and so it is given more time.
DEEP = 1e-9
# Past so many poles the minima are many and alike, so fewer are looked at.
MANY_POLES = 12
# Poles can follow about one principal component of the data each. This many more are kept.
SPARE_COMPONENTS = 4


class Minima(NamedTuple):
    """Distinct local minima, the best first."""

    poles: Array  # shape (minima, poles)
    costs: Array


def relaxed_minima(problem: Problem, starts: Array, tolerance: float, maxiter: int) -> Minima:
    """The minima reached from `starts`, of shape (candidates, poles).

    A candidate stops once a step gains less than `tolerance` of its cost, or when it cannot win.
    """
    count = starts.shape[1]
    components, remainders = problem.directions
    kept = min(count + SPARE_COMPONENTS, len(components))
    data = components[:kept]
    # Steps are judged by the ratio of two costs, so none may be zero.
    floor = problem.floor + remainders[kept] + 1e-60
    deep_tolerance = 1e-3 if count <= MANY_POLES else 1e-2

    poles = moved(problem, np.sort(starts), 0.0)
    costs, gradients, curvatures = _evaluate(problem, poles, data, floor)
    damping = np.full(len(starts), 1e-8 if costs.min() < DEEP else 1e-4)
    history = [costs.copy()]
    active = np.arange(len(starts))
    for iteration in range(min(BATCH_STEPS, maxiter)):
        steps = _damped_steps(gradients[active], curvatures[active], damping[active])
        trials = np.sort(moved(problem, poles[active], steps))
        new_costs, new_gradients, new_curvatures = _evaluate(problem, trials, data, floor)
        is_better = new_costs < costs[active]
        change = np.abs(new_costs / costs[active] - 1)
        # A damped step that gains little may only have been too short.
        was_held_back = is_better & (damping[active] > 1e-6) & (np.abs(steps).max(axis=1) >= 0.02)
        damping[active] = np.where(is_better, damping[active] / 10, np.maximum(10 * damping[active], 1e-4))
        improved = active[is_better]
        poles[improved] = trials[is_better]
        costs[improved] = new_costs[is_better]
        gradients[improved] = new_gradients[is_better]
        curvatures[improved] = new_curvatures[is_better]
        history.append(costs.copy())

        lowest = costs.min()
        if lowest < DEEP:
            goes_on = (change > deep_tolerance) | (is_better & (damping[active] > 1e-11))
            goes_on &= _can_catch_up(history, span=4, horizon=3)[active]
        else:
            window = WINDOW if iteration < 5 else 1
            goes_on = (change > tolerance) | was_held_back
            goes_on &= _can_catch_up(history, span=3, horizon=2, window=window)[active]
        active = active[goes_on & (damping[active] < 1e3)]
        if len(active) > 1 or iteration < 3:
            active = active[~_is_repeat(problem, poles, costs)[active]]
        if not len(active) or lowest < 1e-3 * EXACT:
            break
    distinct = np.flatnonzero(~_is_repeat(problem, poles, costs))
    order = distinct[np.argsort(costs[distinct], kind="stable")]
    return Minima(poles[order], costs[order])


def _can_catch_up(history: list[Array], span: int, horizon: int, window: float = 1) -> Array:
    """Which candidates would come within `window` of the leader, in `horizon` more spans like their last."""
    costs = history[-1]
    if len(history) <= span:
        return np.ones(len(costs), bool)
    return np.asarray(costs * (costs / history[-1 - span]) ** horizon <= costs.min() * window)


def _evaluate(problem: Problem, poles: Array, data: Array, floor: float) -> tuple[Array, Array, Array]:
    """For each candidate the cost, and the gradient and Gauss-Newton matrix of half of it.

    All come from the triangle of one QR factorisation of [K, K′, D].
    """
    count = poles.shape[1]
    columns = np.empty((len(poles), 2 * count + len(data), data.shape[1]))
    columns[:, :count], columns[:, count : 2 * count] = problem.nodes.kernel(poles, 1)
    columns[:, 2 * count :] = data
    triangle = qr_triangle(columns.swapaxes(1, 2))
    invertible = triangle[:, :count, :count] + 1e-30 * np.eye(count)
    # The factor dε/du turns the derivatives by the energies into those by the positions.
    stretch = problem.nodes.energy_derivatives(poles)[0]
    residues = np.linalg.solve(invertible, triangle[:, :count, 2 * count :]) * stretch[..., None]
    # These are the parts of K′ and D that lie outside the span of K.
    slopes = triangle[:, count:, count : 2 * count]
    unexplained = triangle[:, count:, 2 * count :]
    costs = np.einsum("bij,bij->b", unexplained, unexplained) + floor
    gradients = -((slopes.swapaxes(1, 2) @ unexplained) * residues).sum(-1)
    gradients[problem.nodes.held(poles, gradients)] = 0
    return costs, gradients, (slopes.swapaxes(1, 2) @ slopes) * (residues @ residues.swapaxes(1, 2))


def _damped_steps(gradients: Array, curvatures: Array, damping: Array) -> Array:
    """Levenberg-Marquardt steps of bounded length. The `curvatures` are overwritten."""
    diagonal = np.einsum("bii->bi", curvatures)
    diagonal += (damping[:, None] + 1e-13) * (diagonal + 1e-8 * diagonal.max(-1, keepdims=True)) + 1e-100
    steps = np.linalg.solve(curvatures, gradients[..., None])[..., 0]
    return steps * (-LONGEST_STEP / np.maximum(np.abs(steps).max(-1, keepdims=True), LONGEST_STEP))


def _is_repeat(problem: Problem, poles: Array, costs: Array) -> Array:
    """Which candidates have a better one next to them."""
    positions = problem.nodes.position(poles)
    rank = costs.argsort(kind="stable").argsort()
    is_near = np.abs(positions[:, None] - positions).max(-1) < SAME_BASIN
    return (is_near & (rank[:, None] > rank)).any(axis=1)
