"""Descents to a local minimum: the one stopping rule, and the one Levenberg-Marquardt loop.

A method of descent is a generator of `Step`s, which begins with its start and ends only where it can go no
further. `descend` follows any such method until a `Stop` says that it is enough.

`levenberg_marquardt` is the method for any `Point`, which is a residual with its derivatives. Its steps use
the exact Hessian where that is known and positive definite. Elsewhere they follow the curved valleys of the
cost by geodesic acceleration (Transtrum and Sethna, arXiv:1201.5885).
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from hybfit.core.arrays import Array
from hybfit.fitting import tuning

# Costs cannot be told apart to better than this, since the data have norm 1.
ROUNDING = 1e-28
# The damping stays above this, which keeps the normal equations solvable.
LEAST_DAMPING = 1e-15
# If even this damping finds no lower cost, the point is a minimum.
MOST_DAMPING = 1e5
# Under this damping a step is Newton's.
NEWTON_DAMPING = 1e-5


class HasCost(Protocol):
    @property
    def cost(self) -> float: ...


Place = TypeVar("Place", bound=HasCost, covariant=True)


class Step(NamedTuple, Generic[Place]):
    """Where a descent has got to."""

    point: Place
    prospect: float = np.inf  # the most that the cost can still fall, if the method can tell


class Stop(NamedTuple):
    """When a descent ends: once it has converged, cannot catch up with a rival, or has run out of steps."""

    rtol: float  # it has converged once a step gains less than this share of the cost
    steps: int
    rival: float = np.inf  # the cost to beat
    dropped: float = 0.0  # `Problem.dropped`, a part of the user's error that no step changes

    def least_gain(self, cost: float, steps: int) -> float:
        """The least fall in cost for which one more step is worth while, after so many `steps`."""
        return (cost + self.dropped) * max(self.rtol, tuning.CRAWL * steps**3) + ROUNDING

    def has_converged(self, costs: list[float], prospect: float) -> bool:
        least_gain = self.least_gain(costs[-1], len(costs))
        if prospect < least_gain or costs[-1] < ROUNDING:
            return True
        span = min(len(costs) - 1, tuning.SPAN)
        return span > 1 and abs(costs[-1 - span] - costs[-1]) < span * least_gain

    def is_hopeless(self, costs: list[float], prospect: float) -> bool:
        if costs[-1] - tuning.HORIZON * prospect > self.rival:
            return True
        if len(costs) <= tuning.SPAN + 2:
            return False
        pace = abs(np.log(costs[-1 - tuning.SPAN] / costs[-1]))
        return bool(np.log(costs[-1] / self.rival + ROUNDING) > tuning.HORIZON * pace)


def descend(steps: Iterator[Step[Place]], stop: Stop, report: Callable[[Place], None]) -> tuple[Place, bool]:
    """The last point, and whether it has converged. Each point on the way is reported."""
    costs = []
    for point, prospect in steps:
        costs.append(point.cost)
        report(point)
        if stop.has_converged(costs, prospect):
            break
        if len(costs) > stop.steps or stop.is_hopeless(costs, prospect):
            return point, False
    return point, True


class Quadratic(NamedTuple):
    """The derivatives of half of the cost by the unknowns of a point. J is the Jacobian of its misfit."""

    gradient: Array  # Jᵀ misfit
    gauss_newton: Array  # JᵀJ
    scale: Array  # the damping of each unknown, in units of the common one
    hessian: Array | None = None


class Point(Protocol):
    """A residual, `misfit`, whose squared norm is the cost up to a constant. A step is a real vector."""

    @property
    def cost(self) -> float: ...

    @property
    def misfit(self) -> Array: ...

    def quadratic(self) -> Quadratic: ...

    def forward(self, step: Array) -> Array:
        """J step, which is the change of the misfit to first order."""

    def backward(self, misfit: Array) -> Array:
        """Jᵀ misfit."""

    def distance(self, step: Array) -> float:
        """The furthest that the step moves an energy, in its position u."""

    def moved(self, step: Array) -> Self: ...


AnyPoint = TypeVar("AnyPoint", bound=Point)


def levenberg_marquardt(
    point: AnyPoint, stop: Stop, damping: float | None = None
) -> Iterator[Step[AnyPoint]]:
    """The steps from `point`, with the given first `damping` or the usual one."""
    yield Step(point)
    if damping is None:
        damping = max(min(tuning.FIRST_DAMPING, point.cost), LEAST_DAMPING)
    model = point.quadratic()
    gain_ratio, rise = 1.0, 4
    while damping < MOST_DAMPING:
        solve = None if model.hessian is None else _solver(model.hessian, damping * model.scale)
        is_exact = solve is not None
        solve = solve or _solver(model.gauss_newton, damping * model.scale)
        trial, promise = point, np.inf
        if solve is not None:
            step = -solve(model.gradient)
            promise = float(step @ (damping * model.scale * step - model.gradient))
            is_curved = gain_ratio < tuning.TRUSTED_GAIN or model.hessian is None
            if is_curved and not is_exact and point.distance(step) < 2 * tuning.LONGEST_STEP:
                step = _accelerated(point, step, solve, model.scale)
            if point.distance(step) < tuning.LONGEST_STEP:
                trial = point.moved(step)

        # This is written so that a cost of NaN fails too.
        if not trial.cost < point.cost:
            # The second term is the rounding error of the cost.
            if 0 <= promise < 0.01 * stop.rtol * point.cost + 1e-15 * point.cost**0.5:
                return
            damping, gain_ratio, rise = damping * rise, 0.0, 2 * rise
            continue
        gain = point.cost - trial.cost
        point, gain_ratio, rise = trial, gain / max(promise, 1e-300), 4
        damping = _next_damping(damping, gain_ratio)
        # Newton's steps converge fast, so what is left to gain is less than the last one gained.
        is_newton = is_exact and gain_ratio > tuning.TRUSTED_GAIN and damping < NEWTON_DAMPING
        yield Step(point, gain if is_newton else np.inf)
        model = point.quadratic()


def _solver(curvature: Array, damping: Array) -> Callable[[Array], Array] | None:
    """The solution of the damped equations for any right side, if their matrix is positive definite."""
    matrix = curvature.copy()
    matrix.flat[:: len(matrix) + 1] += damping
    # LAPACK is called directly, since at these sizes scipy's checks take as long as the work.
    cholesky, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return None
    return lambda right: dpotrs(cholesky, right, lower=True)[0]


def _accelerated(point: Point, step: Array, solve: Callable[[Array], Array], scale: Array) -> Array:
    """The step without the change of the misfit that is of second order in it, if that is a small one."""
    slope = (point.moved(tuning.PROBE * step).misfit - point.misfit) / tuning.PROBE
    correction = solve(point.backward((slope - point.forward(step)) / tuning.PROBE))
    if 2 * correction @ (scale * correction) < step @ (scale * step):
        return np.asarray(step - correction)
    return step


def _next_damping(damping: float, gain_ratio: float) -> float:
    """Less damping after a step that gained what it promised, and more after one that fell far short."""
    if gain_ratio > tuning.TRUSTED_GAIN:
        factor = 0.1
    elif gain_ratio > 0.3:
        factor = 0.5
    else:
        factor = 1.5
    return max(damping * factor, LEAST_DAMPING)
