"""Levenberg-Marquardt on the parameters and couplings of replicas, with geodesic acceleration.

With G = (z − H)⁻¹, a change O of H changes Δ by D G O G D. In the eigenvectors of H that is a product of two
kernels, so the Jacobian needs no inverse at any frequency.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hybfit.core.arrays import Array, dagger, pack, squared_norm
from hybfit.core.replicas import Replicas
from hybfit.fitting.problem import EXACT, Problem, Sites, crawl
from hybfit.fitting.replica_forms import Family

# The damping of the first step.
FIRST_DAMPING = 1e-3
# The damping never falls below this, which keeps the normal equations solvable.
LEAST_DAMPING = 1e-14
# If even this damping finds no lower cost, the point is a minimum.
MOST_DAMPING = 1e6
# The factor by which the damping rises after a failed step.
DAMPING_RISE = 5
# The factor by which it falls after a good one.
DAMPING_FALL = 6
# The share of a step at which its curvature is probed.
PROBE = 0.05
# The pace of a descent is what it has gained in this many steps.
RECENT_STEPS = 4
# At that pace it must catch up with its rival within this many such spans.
SPANS_TO_CATCH_UP = 12


class _Landscape:
    """The misfit at a point, which has a row for each replica: its λ, then its free couplings."""

    def __init__(self, problem: Problem, family: Family) -> None:
        self.nodes, self.family = problem.nodes, family
        self.matrices = len(family.basis)
        self.levels = family.level_of_orbitals
        coordinates = pack(family.coordinates)
        self.data = problem.data @ coordinates.T
        # What lies outside the coordinates is a part of the cost that no replica changes.
        self.floor = problem.floor + squared_norm(problem.data - self.data @ coordinates)

    def point(self, replicas: Replicas) -> Array:
        return np.hstack([replicas.parameters, self.family.free_couplings(replicas)])

    def replicas(self, point: Array) -> Replicas:
        return Replicas(self.family.basis, point[:, : self.matrices], self._couplings(point))

    def cost(self, misfit: Array) -> float:
        return squared_norm(misfit) + self.floor

    def misfit(self, point: Array) -> Array:
        energies, _, coupled = self._spectra(point)
        site_couplings = coupled.swapaxes(1, 2).reshape(energies.size, -1)
        residues = ((site_couplings.conj() @ self.family.coordinates) * site_couplings).sum(-1).real
        return (self.nodes.kernel(energies.ravel())[0].T @ residues.T - self.data).ravel()

    def jacobian(self, point: Array) -> Array:
        """The derivatives of the misfit, with a row for each unknown."""
        family, rows = self.family, []
        for energies, vectors, coupled in zip(*self._spectra(point), strict=True):
            resolvent = self.nodes.resolvent(energies)
            products = (resolvent[:, None] * resolvent).reshape(len(energies) ** 2, -1)
            double_kernel = self.nodes.weighted(products).view(float)
            changes = dagger(vectors) @ family.basis @ vectors
            projected = dagger(coupled) @ family.coordinates
            # The double kernel is symmetric in its two levels, so only the real part of this product counts.
            weights = (changes[:, None] * (projected @ coupled).swapaxes(1, 2)).real
            weights = weights.reshape(len(changes), len(projected), -1)
            by_parameter = double_kernel.T @ weights.swapaxes(1, 2)
            residues = 2 * np.einsum("jla,da,al->dlj", projected, family.diagonals, vectors[self.levels]).real
            by_coupling = self.nodes.kernel(energies)[0].T @ residues
            rows += [by_parameter, by_coupling]
        return np.concatenate(rows).reshape(point.size, -1)

    def _couplings(self, point: Array) -> Array:
        return point[:, self.matrices :] @ self.family.diagonals

    def _spectra(self, point: Array) -> tuple[Array, Array, Array]:
        """For each replica the energies, the eigenvectors Q, and D Q of shape (orbitals, levels)."""
        energies, vectors = np.linalg.eigh(np.tensordot(point[:, : self.matrices], self.family.basis, 1))
        coupled = self._couplings(point)[:, :, None] * np.take(vectors, self.levels, axis=1)
        return self.nodes.confine(energies), vectors, coupled


def refine_replicas(
    problem: Problem, family: Family, start: Replicas, maxiter: int, tolerance: float, rival: float = np.inf
) -> Sites:
    """Descend until a step gains less than the share `tolerance`, or `rival` is out of reach."""
    landscape = _Landscape(problem, family)
    point = landscape.point(family.adopted(start))
    misfit = landscape.misfit(point)
    costs = [landscape.cost(misfit)]
    damping, converged, jacobian = FIRST_DAMPING, False, None
    for _ in range(maxiter):
        converged = costs[-1] < 1e-3 * EXACT or damping > MOST_DAMPING
        if converged:
            break
        if jacobian is None:
            jacobian = landscape.jacobian(point)
            normal_matrix = jacobian @ jacobian.T
        trial = point + _step(landscape, point, misfit, jacobian, normal_matrix, damping)
        trial_misfit = landscape.misfit(trial)
        # Written so that a cost of NaN fails too.
        if not landscape.cost(trial_misfit) < costs[-1]:
            damping *= DAMPING_RISE
            continue
        point, misfit, jacobian = trial, trial_misfit, None
        damping = max(damping / DAMPING_FALL, LEAST_DAMPING)
        costs.append(landscape.cost(misfit))
        pace = costs[max(len(costs) - 1 - RECENT_STEPS, 0)] / costs[-1] - 1
        converged = len(costs) > 2 and pace < RECENT_STEPS * max(tolerance, crawl(len(costs)))
        reach = min(1 + pace, 1e3) ** SPANS_TO_CATCH_UP
        if converged or (len(costs) > 2 * RECENT_STEPS and costs[-1] > rival * reach):
            break
    replicas = family.presented(landscape.replicas(point))
    energies, couplings = replicas.sites()
    return Sites(problem.nodes.confine(energies), couplings, costs[-1], converged, replicas)


def _step(
    landscape: _Landscape, point: Array, misfit: Array, jacobian: Array, normal_matrix: Array, damping: float
) -> Array:
    """The damped Gauss-Newton step, bent along the valley where that is a small correction."""
    scales = _damping_scales(point, misfit, normal_matrix, landscape.matrices)
    try:
        factor = cho_factor(normal_matrix + np.diag(damping * scales), check_finite=False)
    except np.linalg.LinAlgError:
        return np.zeros_like(point)
    velocity = -cho_solve(factor, jacobian @ misfit, check_finite=False)
    probed = landscape.misfit(point + PROBE * velocity.reshape(point.shape))
    curvature = (probed - misfit) / PROBE - velocity @ jacobian
    bend = cho_solve(factor, jacobian @ curvature, check_finite=False) / PROBE
    if bend @ (scales * bend) < 0.5 * velocity @ (scales * velocity):
        velocity = velocity - bend
    return np.asarray(velocity).reshape(point.shape)


def _damping_scales(point: Array, misfit: Array, normal_matrix: Array, matrices: int) -> Array:
    """One number for all λ of a replica and one for all its couplings, so that no basis is preferred."""
    scales = normal_matrix.diagonal().reshape(point.shape).copy()
    for part in (scales[:, :matrices], scales[:, matrices:]):
        if part.size:
            part[...] = part.mean(axis=1, keepdims=True)
    # This keeps a replica that hardly couples from leaping far away.
    least = squared_norm(misfit) / (1 + np.abs(point).max(axis=1, keepdims=True) ** 2)
    return (scales + least + 1e-100).ravel()
