"""Levenberg-Marquardt on every site's energy and couplings.

Steps follow the curved valleys of the cost by parallel transport and geodesic acceleration (Transtrum and
Sethna, arXiv:1201.5885), and use the exact Hessian wherever it is positive definite.
"""

import numpy as np

from hybfit.core.arrays import Array, outer
from hybfit.fitting.model.problem import EXACT, Problem
from hybfit.fitting.model.solutions import Sites, crawl, no_sites
from hybfit.fitting.model.watch import record
from hybfit.fitting.sites.normal import NormalEquations, normal_equations
from hybfit.fitting.sites.point import Point, roots

# No energy moves further than this in u in one step.
FARTHEST_STEP = 2
# The share of a step at which its curvature is probed.
PROBE = 0.1
# A step that gains this share of its promise shows that the quadratic model holds, with no correction.
TRUE_MODEL = 0.75
# A failed factorisation is wasted, so the Hessian is then left alone for so many steps.
PATIENCE = 3
# The pace of a descent is that of its last steps. It must catch a rival within so many such spans.
SPAN, HORIZON = 4, 12
# Parallel transport pays for its eigenproblems where valleys are narrow and steps are costly: under this
# cost times the square of the unknowns.
NARROW = 2e-11


def refine_sites(
    problem: Problem,
    start: Sites,
    maxiter: int,
    tolerance: float = 1e-8,
    rival: float = np.inf,
    damping: float = 1e-3,
) -> Sites:
    """Descend until the cost falls by less than `tolerance` of itself, or cannot catch up with `rival`.

    With a symmetry imposed, `start` must have it.
    """
    if not len(start):
        return no_sites(problem)
    at = _point(problem, start.energies, start.couplings * roots(problem, start.energies))
    history, patience, equations, ratio = [at.cost], 0, None, 1.0
    for _ in range(maxiter):
        if at.cost < 1e-3 * EXACT or damping > 1e5:
            return at.sites(True)
        equations = equations or normal_equations(at)
        exact = patience <= 0 and equations.prepare(damping, exact=True)
        if not exact:
            patience = patience - 1 if patience > 0 else PATIENCE
            if not equations.prepare(damping, exact=False):
                damping *= 10
                continue
        trial, promise = _stepped(equations, damping, exact, is_curved=ratio < TRUE_MODEL)
        if trial.cost >= at.cost:
            if 0 <= promise < 0.01 * tolerance * at.cost + 1e-15 * at.cost**0.5:
                return at.sites(True)
            damping, ratio = 5 * damping, 0.0
            continue
        gain, at, equations = at.cost - trial.cost, trial, None
        ratio = gain / max(promise, 1e-300)
        damping = max(damping * (0.1 if ratio > TRUE_MODEL else 0.5 if ratio > 0.3 else 1.5), 1e-15)
        history.append(at.cost)
        record(problem, at.sites(False))
        recent = history[max(len(history) - SPAN - 1, 0)] - at.cost
        enough = at.cost * max(tolerance, crawl(len(history)))
        if recent < min(len(history) - 1, SPAN) * enough or (exact and gain < enough and damping < 1e-7):
            return at.sites(True)
        # Newton's steps converge fast, so what is left to gain is less than the last one gained.
        if exact and ratio > TRUE_MODEL and damping < 1e-4 and at.cost - gain > rival * (1 - tolerance):
            break
        if len(history) > SPAN + 2 and at.cost > rival * min(1 + recent / at.cost, 1e3) ** HORIZON:
            break
    return at.sites(False)


def _stepped(equations: NormalEquations, damping: float, exact: bool, is_curved: bool) -> tuple[Point, float]:
    """The point after one accelerated step, and the fall in cost that the quadratic model promises."""
    at, scale = equations.at, equations.scale
    step = -equations.solve(equations.gradient)
    promise = float(np.vdot(step, damping * scale * step - equations.gradient))
    if np.abs(step[:, -1]).max() > 2 * FARTHEST_STEP:
        return at, promise
    is_narrow = at.cost < NARROW * step.size**2
    move = at.transported if is_narrow and at.problem.size > 1 and not exact else at.shifted
    if is_narrow or (is_curved and not exact):
        slope = (Point(at.problem, *move(PROBE * step)).misfit - at.misfit) / PROBE
        turn = equations.solve(at.backward((slope - at.forward(step)) / PROBE))
        if 2 * np.vdot(turn, scale * turn) < np.vdot(step, scale * step):
            step -= turn
    if np.abs(step[:, -1]).max() > FARTHEST_STEP:
        return at, promise
    return _point(at.problem, *move(step)), promise


def _point(problem: Problem, energies: Array, vectors: Array) -> Point:
    if problem.symmetry:
        energies, vectors = _symmetrised(problem, Sites(energies, vectors).by_energy())
    return Point(problem, energies, vectors)


def _symmetrised(problem: Problem, sites: Sites) -> tuple[Array, Array]:
    """Steps keep a symmetry but for rounding, which grows at a saddle point unless it is projected out."""
    symmetry = problem.symmetry
    energies = symmetry.project_poles(sites.energies)
    firsts = np.array([each.start for each in Sites(energies, sites.couplings).levels()])
    counts = np.diff(firsts, append=len(energies))
    means = symmetry.project_poles(np.add.reduceat(energies, firsts) / counts)
    residues = symmetry.project_residues(np.add.reduceat(outer(sites.couplings), firsts))
    values, bases = np.linalg.eigh(residues.real if problem.real else residues)
    level = np.arange(len(firsts)).repeat(counts)
    column = problem.size - 1 - (np.arange(len(energies)) - firsts[level])
    lengths = np.sqrt(np.maximum(values[level, column % problem.size], 0)) * (column >= 0)
    return means[level], bases[level, :, column % problem.size] * lengths[:, None]
