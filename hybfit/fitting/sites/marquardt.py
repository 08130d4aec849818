"""Levenberg-Marquardt on every site's energy and couplings, for baths of up to some hundred unknowns.

Steps follow the curved valleys of the cost by parallel transport and geodesic acceleration (Transtrum and
Sethna, arXiv:1201.5885). They use the exact Hessian wherever it is positive definite.
"""

from collections.abc import Sequence

import numpy as np

from hybfit.fitting.problem import EXACT, Problem, Sites
from hybfit.fitting.sites.multiplets import without_drift
from hybfit.fitting.sites.normal import NormalEquations
from hybfit.fitting.sites.point import Point
from hybfit.fitting.sites.progress import Basins, Progress
from hybfit.fitting.watch import record

# No energy moves further than this in position in one step.
LONGEST_STEP = 2
# The curvature of a step is probed at this share of its length.
PROBE = 0.1
# A step that gains this share of what the quadratic model promised shows that the model holds.
TRUSTED_GAIN = 0.75
# A failed factorisation is wasted work, so the exact Hessian is then left alone for this many steps.
HESSIAN_PAUSE = 3
# The pace of the descent is measured over this many steps ...
SPAN = 4
# ... and must catch a rival within this many such spans.
HORIZON = 12
# Parallel transport pays for its eigenproblems where valleys are narrow and steps are costly. That is
# below this cost times the square of the number of unknowns.
NARROW = 2e-11


def descend(
    problem: Problem,
    start: Sites,
    maxiter: int,
    tolerance: float,
    rival: float,
    damping: float,
    known: Sequence[Sites],
) -> Sites:
    """The arguments are those of `refine_sites`."""
    point = Point.of(problem, without_drift(problem, start))
    progress = Progress(problem, point.cost, tolerance, rival, SPAN, HORIZON)
    basins = Basins(problem, known)
    equations = None
    pause = 0
    gain_ratio = 1.0
    for _ in range(maxiter):
        if point.cost < 1e-3 * EXACT or damping > 1e5:
            return point.sites(converged=True)
        equations = equations or NormalEquations(point)
        uses_hessian = pause == 0 and equations.factorise(damping, exact=True)
        if not uses_hessian:
            pause = pause - 1 if pause else HESSIAN_PAUSE
            if not equations.factorise(damping, exact=False):
                damping *= 10
                continue
        trial, promise = _step(equations, damping, uses_hessian, is_curved=gain_ratio < TRUSTED_GAIN)
        gain = point.cost - trial.cost
        if gain <= 0:
            # The second term is the rounding error of the cost.
            if 0 <= promise < 0.01 * tolerance * point.cost + 1e-15 * point.cost**0.5:
                return point.sites(converged=True)
            damping *= 5
            gain_ratio = 0.0
            continue

        point, equations = trial, None
        gain_ratio = gain / max(promise, 1e-300)
        damping = _next_damping(damping, gain_ratio)
        progress.add(point.cost)
        record(problem, point.sites(converged=False))
        if (minimum := basins.minimum_ahead(point.cost, point.misfit)) is not None:
            return minimum
        # Newton's steps converge fast, so what is left to gain is less than the last one gained.
        if progress.has_converged or (uses_hessian and damping < 1e-7 and gain < progress.least_gain):
            return point.sites(converged=True)
        is_newton = uses_hessian and gain_ratio > TRUSTED_GAIN and damping < 1e-4
        if is_newton and point.cost - gain > rival * (1 - tolerance):
            # This may be the rival's own minimum, and win by rounding. Then it must count as converged.
            return point.sites(converged=gain < progress.least_gain or point.cost < rival)
        if progress.is_hopeless:
            break
    return point.sites(converged=False)


def _next_damping(damping: float, gain_ratio: float) -> float:
    """Less damping after a step that gained what it promised, and more after one that fell far short."""
    if gain_ratio > TRUSTED_GAIN:
        factor = 0.1
    elif gain_ratio > 0.3:
        factor = 0.5
    else:
        factor = 1.5
    return max(damping * factor, 1e-15)


def _step(
    equations: NormalEquations, damping: float, uses_hessian: bool, is_curved: bool
) -> tuple[Point, float]:
    """The point after one step, and the fall in cost that the quadratic model promises.

    A step that is too long is not taken.
    """
    point, scale = equations.point, equations.scale
    step = -equations.solve(equations.gradient)
    promise = float(np.vdot(step, damping * scale * step - equations.gradient))
    if np.abs(step[:, -1]).max() > 2 * LONGEST_STEP:
        return point, promise
    is_narrow = point.cost < NARROW * step.size**2
    # The exact Hessian holds for straight steps only.
    move = point.transported if is_narrow and point.problem.size > 1 and not uses_hessian else point.shifted
    if is_narrow or (is_curved and not uses_hessian):
        # Geodesic acceleration: take back the change of the misfit that is of second order in the step.
        slope = (move(PROBE * step).misfit - point.misfit) / PROBE
        correction = equations.solve(point.backward((slope - point.forward(step)) / PROBE))
        if 2 * np.vdot(correction, scale * correction) < np.vdot(step, scale * step):
            step -= correction
    if np.abs(step[:, -1]).max() > LONGEST_STEP:
        return point, promise
    trial = move(step)
    if point.problem.symmetry and trial.cost < point.cost:
        trial = Point.of(point.problem, without_drift(point.problem, trial.sites(converged=False)))
    return trial, promise
