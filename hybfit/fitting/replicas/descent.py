"""Levenberg-Marquardt on the parameters and couplings of replicas, with geodesic acceleration.

With G = (z − H)⁻¹, a change O of H changes Δ by D G O G D. In the eigenvectors of H that is a product of two
kernels, so the Jacobian needs no inverse at any frequency.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hybfit.core.arrays import Array, dagger, pack, squared_norm
from hybfit.core.replicas import Replicas
from hybfit.fitting.model.problem import EXACT, Problem
from hybfit.fitting.model.solutions import Sites, crawl
from hybfit.fitting.replicas.family import Family

# The share of a step at which its curvature is probed.
PROBE = 0.05
# The pace of a descent is that of its last steps. It must catch a rival within so many such spans.
RECENT, HORIZON = 4, 12


class _Landscape:
    """A point is an array with a row for each replica: its parameters, then its distinct couplings."""

    def __init__(self, problem: Problem, family: Family) -> None:
        self.problem, self.family, self.split = problem, family, len(family.basis)
        self.data = problem.data @ pack(family.coordinates).T
        self.floor = problem.floor + squared_norm(problem.data - self.data @ pack(family.coordinates))

    def point(self, replicas: Replicas) -> Array:
        return np.hstack([replicas.parameters, replicas.couplings[:, self.family.diagonals.argmax(axis=1)]])

    def replicas(self, point: Array) -> Replicas:
        return Replicas(
            self.family.basis, point[:, : self.split], point[:, self.split :] @ self.family.diagonals
        )

    def _levels(self, point: Array) -> tuple[Array, Array, Array]:
        """The energies, the eigenvectors Q, and D Q."""
        energies, vectors = np.linalg.eigh(np.tensordot(point[:, : self.split], self.family.basis, 1))
        return (
            self.problem.nodes.confine(energies),
            vectors,
            (point[:, self.split :] @ self.family.diagonals)[:, :, None] * vectors,
        )

    def misfit(self, point: Array) -> Array:
        energies, _, coupled = self._levels(point)
        rows = coupled.mT.reshape(energies.size, -1)
        weights = ((rows.conj() @ self.family.coordinates) * rows).sum(-1).real
        return (self.problem.nodes.kernel(energies.ravel())[0].T @ weights.T - self.data).ravel()

    def jacobian(self, point: Array) -> Array:
        """Transposed: a row for each unknown."""
        problem, family, rows = self.problem, self.family, []
        for energies, vectors, coupled in zip(*self._levels(point), strict=True):
            green = 1 / (problem.nodes.z[:, None] - energies)
            pairs = (green[:, :, None] * green[:, None, :]).reshape(len(green), -1) * problem.nodes.roots[
                :, None
            ]
            if problem.nodes.offset:
                pairs -= np.outer(problem.nodes.roots, problem.nodes.roots @ pairs.real) / (
                    problem.nodes.roots @ problem.nodes.roots
                )
            changes = dagger(vectors) @ family.basis @ vectors
            seen = dagger(coupled) @ family.coordinates
            # The kernels are symmetric in the two levels, so only the real part of this product counts.
            weights = (changes[:, None] * (seen @ coupled).mT).real.reshape(len(changes), len(seen), -1)
            by_parameter = np.ascontiguousarray(pairs.T).view(float).T @ weights.mT
            weights = 2 * np.einsum("jla,da,al->dlj", seen, family.diagonals, vectors).real
            rows += [by_parameter, problem.nodes.kernel(energies)[0].T @ weights]
        return np.concatenate(rows).reshape(point.size, -1)


def refine_replicas(
    problem: Problem, family: Family, start: Replicas, maxiter: int, tolerance: float, rival: float = np.inf
) -> Sites:
    """Descend until the cost falls by less than `tolerance` of itself, or cannot catch up with `rival`."""
    landscape = _Landscape(problem, family)
    point = landscape.point(start)
    misfit = landscape.misfit(point)
    history, damping, converged, jacobian = [squared_norm(misfit) + landscape.floor], 1e-3, False, None
    for _ in range(maxiter):
        if converged := history[-1] < 1e-3 * EXACT or damping > 1e6:
            break
        if jacobian is None:
            jacobian = landscape.jacobian(point)
            gauss = jacobian @ jacobian.T
        trial = point + _step(landscape, point, misfit, jacobian, gauss, damping)
        after = landscape.misfit(trial)
        if not squared_norm(after) + landscape.floor < history[-1]:
            damping *= 5
            continue
        point, misfit, jacobian, damping = trial, after, None, max(damping / 6, 1e-14)
        history.append(squared_norm(misfit) + landscape.floor)
        recent = history[max(len(history) - 1 - RECENT, 0)] / history[-1] - 1
        converged = len(history) > 2 and recent < RECENT * max(tolerance, crawl(len(history)))
        if converged or (len(history) > 2 * RECENT and history[-1] > rival * min(1 + recent, 1e3) ** HORIZON):
            break
    replicas = landscape.replicas(point)
    energies, couplings = replicas.sites()
    return Sites(problem.nodes.confine(energies), couplings, history[-1], converged, replicas)


def _step(
    landscape: _Landscape, point: Array, misfit: Array, jacobian: Array, gauss: Array, damping: float
) -> Array:
    # One number damps all parameters of a replica, and one all its couplings, so that no basis is preferred.
    scale = gauss.diagonal().reshape(point.shape).copy()
    for part in np.split(scale, [landscape.split], axis=1):
        part[...] = part.mean(axis=1, keepdims=True) if part.size else 0
    scale = (
        scale.ravel()
        + squared_norm(misfit) / (1 + np.abs(point).max(axis=1).repeat(point.shape[1]) ** 2)
        + 1e-100
    )
    try:
        factor = cho_factor(gauss + np.diag(damping * scale), check_finite=False)
    except np.linalg.LinAlgError:
        return np.zeros_like(point)
    velocity = -cho_solve(factor, jacobian @ misfit, check_finite=False)
    probed = landscape.misfit(point + PROBE * velocity.reshape(point.shape))
    turn = (
        cho_solve(factor, jacobian @ ((probed - misfit) / PROBE - velocity @ jacobian), check_finite=False)
        / PROBE
    )
    return np.asarray(
        velocity - turn * (turn @ (scale * turn) < 0.5 * velocity @ (scale * velocity))
    ).reshape(point.shape)
