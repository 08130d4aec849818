"""The outer problem: a local minimum over the poles, with the residues solved for at every step.

Steps are taken in u = asinh λ, in which poles near zero and far out move alike. The gradient is the
paper's envelope formula. Curvature is Gauss-Newton's far from the minimum and exact near it; for
large blocks with active constraints it comes from BFGS updates.
"""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, unpack
from hybfit.fitting.model.cost import Nodes
from hybfit.fitting.model.problem import EXACT, Problem
from hybfit.fitting.model.solutions import PoleFit, crawl
from hybfit.fitting.model.watch import record
from hybfit.fitting.poles.active_set import Face
from hybfit.fitting.poles.residues import Residues, solve_residues

LONGEST_STEP = 1.0
# Poles closer than this in u are one pole.
SAME_POLE = 1e-6
# Constrained residues with more numbers than this take a second or more for a step. Their descent ends once
# two steps in a row gain less than that share of the cost.
SLOW_RESIDUES, SLOW_GAIN = 1500, 1e-2


def curvature(nodes: Nodes, at: Residues) -> tuple[Array, Array, Array | None]:
    """Gradient, Gauss-Newton matrix and Hessian of cost / 2 by u, with the residues following.

    No Hessian where the cones' share of it is too costly to form.
    """
    stretch, bend_of_energy = nodes.energy_derivatives(at.poles)
    slope = at.kernel[1] * stretch[:, None]
    inside = slope @ at.basis
    outside = slope - inside @ at.basis.T
    # K′ᵀ(KX − D) and K⁺K′ say how free residues follow.
    pull, follow = slope @ at.misfit, at.inverse @ inside.T
    covariance = at.inverse @ at.inverse.T
    crossed = pull @ at.scaled.T
    gradient = crossed.diagonal()
    gauss = (outside @ outside.T) * (at.scaled @ at.scaled.T)
    bend = ((at.kernel[2] @ at.misfit) * at.scaled).sum(1) * stretch**2 + gradient * bend_of_energy / stretch
    mixed = follow * crossed
    hessian = gauss - mixed - mixed.T - covariance * (pull @ pull.T) + np.diag(bend)
    if at.multipliers is None:
        return gradient, gauss, hessian
    penalty = 1 / np.diag(covariance)
    values, vectors = np.linalg.eigh(unpack(at.multipliers - penalty[:, None] * at.scaled, at.real))
    face = Face(values, vectors, penalty, covariance, slack=0.0)
    if not face.can_be_formed:
        return gradient, gauss, None
    directions = face.directions()
    first = follow[face.pole] * (directions @ at.scaled.T)
    both = first + covariance[face.pole] * (directions @ pull.T)
    try:
        solved = face.solve(directions, np.hstack([first, both]))
    except np.linalg.LinAlgError:
        return gradient, gauss, None
    count = len(gradient)
    return gradient, gauss + first.T @ solved[:, :count], hessian + both.T @ solved[:, count:]


def _damped_step(
    problem: Problem, poles: Array, gradient: Array, gauss: Array, hessian: Array, damping: float
) -> tuple[Array, float]:
    """A Levenberg-Marquardt step of bounded length, and the fall in cost that the undamped one promises.

    The Hessian is used where it is positive definite.
    """
    diagonal = gauss.diagonal()
    scale = ~problem.nodes.held(poles, gradient) / np.sqrt(np.abs(diagonal) + 1e-8 * diagonal.max() + 1e-100)
    for matrix in (hessian, gauss):
        if problem.symmetry.mirror is not None:
            # Only steps that keep ± pairs count, so give the others a safe curvature.
            matrix = 0.5 * (matrix - matrix[::-1] + gauss + gauss[::-1])
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None] + np.diag(scale == 0))
        if values[0] > 0:
            break
    values, along = np.maximum(values, 0) + 1e-13, (gradient * scale) @ vectors
    step = -scale * (vectors @ (along / (values + damping)))
    return step * (LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP)), float((along**2 / values).sum())


def moved(problem: Problem, poles: Array, step: Array | float) -> Array:
    nodes = problem.nodes
    return nodes.confine(problem.symmetry.project_poles(nodes.energy(nodes.position(poles) + step)))


def refine_poles(
    problem: Problem, poles: Array, maxiter: int, tolerance: float = 1e-10, rival: float = np.inf
) -> PoleFit:
    """Descend from `poles` until the cost can fall by less than `tolerance` of itself.

    Poles that meet or lose all weight are dropped. A descent with no prospect of beating `rival` ends early.
    """
    inner = max(1e-2 * tolerance, 1e-11)
    at = solve_residues(
        problem, _distinct(problem.nodes, moved(problem, np.sort(poles), 0.0)), tolerance=inner
    )
    damping, converged, costs = 1e-4, False, [np.inf, at.cost]
    model: tuple[Array, Array, Array | None] | None = None
    secant: Array | None = None
    for iteration in range(maxiter + 1):
        if model is None:
            at = _pruned(problem, at, inner)
            model = curvature(problem.nodes, at)
        record(problem, _as_fit(at, False))
        gradient, gauss, hessian = model
        if hessian is None:
            hessian = gauss = secant = gauss if secant is None else secant
        step, promise = _damped_step(problem, at.poles, gradient, gauss, hessian, damping)
        converged = bool(
            promise <= tolerance * at.cost + 1e-29 or np.abs(step).max() < 1e-11 or damping > 1e6
        )
        if converged or iteration == maxiter or (iteration > 1 and at.cost - 5 * promise > rival):
            break
        trial = solve_residues(
            problem, moved(problem, at.poles, step), near=at, tolerance=inner, ceiling=at.cost
        )
        if trial.cost >= at.cost:
            damping = max(10 * damping, 1e-4)
            if at.cost < EXACT or promise < 100 * inner * at.cost:
                converged = True
                break
            continue
        costs.append(trial.cost)
        converged = _has_settled(problem, trial, costs, max(0.1 * tolerance, crawl(iteration)))
        at, damping = _pruned(problem, trial, inner), damping / 10
        if converged:
            break
        model = curvature(problem.nodes, at)
        updatable = secant is not None and model[2] is None and at is trial and len(secant) == len(step)
        secant = _bfgs(hessian, step, model[0] - gradient) if updatable else None
    fit = _as_fit(at, converged)
    residues = problem.symmetry.project_residues(fit.residues)
    return replace(fit, residues=residues.real if problem.real else residues)


def _has_settled(problem: Problem, at: Residues, costs: list[float], gain: float) -> bool:
    is_slow = at.multipliers is not None and problem.elements * len(at.poles) > SLOW_RESIDUES
    return costs[-1] >= (1 - gain) * costs[-2] or (is_slow and costs[-1] >= (1 - SLOW_GAIN) * costs[-3])


def _as_fit(at: Residues, converged: bool) -> PoleFit:
    order = np.argsort(at.poles)
    return PoleFit(at.poles[order], at.matrices[order], at.cost, converged)


def _bfgs(matrix: Array, step: Array, change: Array) -> Array:
    image = matrix @ step
    if step @ change <= 0 or step @ image <= 0:
        return matrix
    return matrix + np.outer(change, change) / (step @ change) - np.outer(image, image) / (step @ image)


def _distinct(nodes: Nodes, poles: Array) -> Array:
    """Sorted poles, with each run of equal ones replaced by its mean."""
    apart = np.diff(nodes.position(poles)) > SAME_POLE
    if apart.all():
        return poles
    label = np.append(0, np.cumsum(apart))
    return np.bincount(label, poles) / np.bincount(label)


def _pruned(problem: Problem, at: Residues, tolerance: float) -> Residues:
    alive = np.abs(at.scaled).max(axis=1) > 1e-14
    if problem.symmetry.mirror is not None:
        alive = alive | alive[::-1]
    poles = _distinct(problem.nodes, np.sort(at.poles[alive]))
    if len(poles) in (0, len(at.poles)):
        return at
    return solve_residues(problem, problem.nodes.confine(poles), tolerance=tolerance)
