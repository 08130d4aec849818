"""A bath of free sites as a `Point` of the Levenberg-Marquardt loop, for each cost.

A step has one row for each site, which holds the real numbers of the change of its couplings, and then that
of its position u. Complex couplings alternate between their real and imaginary parts. A new cost is a new
subclass of `SitePoint`, and every form of bath that consists of sites can then descend on it.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from hybfit.core.arrays import Array, dagger, outer, pack, squared_norm, unpack
from hybfit.fitting import tuning
from hybfit.fitting.optimize import Quadratic
from hybfit.fitting.problem import Problem, Sites, without_drift

# Parallel transport does not turn directions of the Gramian under this share of its largest eigenvalue.
UNSEEN = 1e-7


def point_at(problem: Problem, sites: Sites) -> "SitePoint":
    """The bath as a point of the problem's cost."""
    kind = DeltaPoint if problem.self_energy is None else SelfEnergyPoint
    return kind(problem, sites.energies, sites.couplings)


class SitePoint(ABC):
    """A bath with its `misfit` and `cost`. `optimize.Point` explains the methods that have no docstring."""

    misfit: Array
    cost: float

    def __init__(self, problem: Problem, energies: Array, couplings: Array) -> None:
        self.problem = problem
        self.energies = problem.nodes.confine(energies)
        self.couplings = couplings

    def sites(self) -> Sites:
        return Sites(self.energies, self.couplings, self.cost, converged=False)

    @abstractmethod
    def quadratic(self, with_hessian: bool = True) -> Quadratic: ...

    @abstractmethod
    def forward(self, step: Array) -> Array: ...

    @abstractmethod
    def backward(self, misfit: Array) -> Array: ...

    @abstractmethod
    def step_for(self, energies: Array, couplings: Array) -> Array:
        """The rows of the step for small changes of the energies (..., sites) and of the couplings."""

    @abstractmethod
    def _after(self, positions: Array, changes: Array) -> Sites:
        """The bath after a step with these parts."""

    def distance(self, step: Array) -> float:
        return float(np.abs(self._split(step)[0]).max())

    def moved(self, step: Array) -> Self:
        # The steps keep a symmetry, but at a saddle point their rounding errors grow.
        sites = without_drift(self.problem, self._after(*self._split(step)))
        return type(self)(self.problem, sites.energies, sites.couplings)

    def _split(self, step: Array) -> tuple[Array, Array]:
        rows = step.reshape(len(self.energies), -1)
        return rows[:, -1], np.ascontiguousarray(rows[:, :-1]).view(self.couplings.dtype)


def _rows(positions: Array, changes: Array) -> Array:
    """The rows of a step from its parts."""
    return np.concatenate([np.ascontiguousarray(changes).view(float), positions[..., None]], axis=-1)


class DeltaPoint(SitePoint):
    """The cost on Δ. Its Jacobian is never formed, since JᵀJ follows from products of N_b × N_b matrices.

    The unknowns are u and w = V √‖k‖, where k is the site's column of the kernel K. In these a site's weight
    does not trade against its energy. With X_l = w_l w_lᴴ, G = KᵀK and S[l, m] = w_mᴴ w_l, a change δw gives

        ‖K δX‖² = 2 Σ G[l, m] Re(S[l, m] δw_lᴴ δw_m + δw_lᴴ w_m δw_mᴴ w_l).
    """

    def __init__(self, problem: Problem, energies: Array, couplings: Array) -> None:
        super().__init__(problem, energies, couplings)
        kernel = problem.nodes.kernel(self.energies)[0]
        self.lengths = np.sqrt(_row_products(kernel, kernel))  # ‖k‖, as a column
        self.roots = np.sqrt(self.lengths)
        self.vectors = np.ascontiguousarray(couplings * self.roots)  # w
        self.residues = pack(outer(self.vectors))
        self.misfit = (kernel / self.lengths).T @ self.residues - problem.data
        self.cost = squared_norm(self.misfit) + problem.floor

    @cached_property
    def is_narrow(self) -> bool:
        """Whether the valley is so narrow that steps should follow it by parallel transport."""
        unknowns = self.vectors.view(float).size + len(self.energies)
        return self.cost < tuning.NARROW * unknowns**2

    def quadratic(self, with_hessian: bool = True) -> Quadratic:
        overlap, slope = self._products[0], self._kernel[1]
        between_positions = (slope @ slope.T) * np.abs(overlap) ** 2
        gauss_newton = self._gauss_newton(between_positions)
        # All couplings of a site have the same damping, so that steps do not depend on the orbitals' basis.
        scale = np.empty(gauss_newton.shape[:2])
        scale[:, :-1] = 2 * overlap.diagonal().real[:, None] + self.cost**0.5
        scale[:, -1] = between_positions.diagonal() + self.cost
        hessian = None
        # The exact Hessian holds for straight steps only.
        if with_hessian and not self.is_narrow:
            hessian = self._with_second_order(gauss_newton).reshape(scale.size, -1)
        return Quadratic(
            self.backward(self.misfit), gauss_newton.reshape(scale.size, -1), scale.ravel(), hessian
        )

    def forward(self, step: Array) -> Array:
        positions, vectors = self._split(step)
        cross = vectors[:, :, None] * self.vectors.conj()[:, None, :]
        value, slope, _ = self._kernel
        return np.asarray(value.T @ pack(cross + dagger(cross)) + (slope.T * positions) @ self.residues)

    def backward(self, misfit: Array) -> Array:
        pulls = self._pulls(self._kernel[:2] @ misfit)
        return _rows(self._along(pulls[1]), 2 * pulls[0]).ravel()

    def step_for(self, energies: Array, couplings: Array) -> Array:
        vectors = self.roots * couplings + 0.5 * self._growth * energies[..., None] * self.vectors
        return _rows(energies / self.problem.nodes.energy_derivatives(self.energies)[0], vectors)

    def _after(self, positions: Array, changes: Array) -> Sites:
        if self.is_narrow and self.problem.size > 1:
            return self._transported(positions, changes)
        nodes = self.problem.nodes
        energies = nodes.shifted(self.energies, positions)
        kernel = nodes.kernel(energies)[0]
        return Sites(energies, (self.vectors + changes) / _row_products(kernel, kernel) ** 0.25)

    def _transported(self, positions: Array, vectors: Array) -> Sites:
        """The same to first order, but along a straight line in the bath's Hamiltonian and couplings.

        Sites that the data can hardly tell apart make the valleys of the cost curved. In a basis of the bath
        that turns with the step, the valleys are nearly straight. The rotation A is that of parallel
        transport, which leaves the least change in (z − E)⁻¹ V. It solves W A + A W = Y − Yᴴ, where W is the
        Gramian of those functions and Y is the product of their change with themselves.
        """
        overlap, gram, mixed = self._products
        scale, basis, inverse_sums = self._gramian
        shifts = positions * self.problem.nodes.energy_derivatives(self.energies)[0]
        half_growth = 0.5 * self._growth * shifts[:, None]  # the relative change of √‖k‖
        change = gram * ((vectors + half_growth * self.vectors) @ dagger(self.vectors))
        change = (change + positions[:, None] * mixed.T * overlap) * scale
        rotation = basis @ (dagger(basis) @ (change - dagger(change)) @ basis * inverse_sums) @ dagger(basis)
        couplings = (1 - half_growth) * self.couplings + vectors / self.roots - rotation @ self.couplings
        hamiltonian = np.diag(self.energies + shifts) + (self.energies[:, None] - self.energies) * rotation
        energies, states = np.linalg.eigh(hamiltonian)
        return Sites(energies, dagger(states) @ couplings)

    @cached_property
    def _gramian(self) -> tuple[Array, Array, Array]:
        """The factor from w to V in products, W's eigenvectors, and 1 / (sums of two of its eigenvalues)."""
        overlap, gram, _ = self._products
        scale = self.roots * self.roots.T
        values, basis = np.linalg.eigh(gram * overlap * scale)
        return scale, basis, 1 / (values[:, None] + values + UNSEEN * values[-1] + 1e-300)

    @cached_property
    def _kernel(self) -> Array:
        """k / ‖k‖ and its first two derivatives by u, which vanish for a site that is held at a limit."""
        nodes = self.problem.nodes
        kernel, self._growth = nodes.unit_kernel(self.energies)
        by_position = _row_products(kernel[1] @ self.misfit, self.residues)[:, 0]
        kernel[1:, nodes.held(self.energies, by_position)] = 0
        return kernel

    @cached_property
    def _products(self) -> tuple[Array, Array, Array]:
        """S = w wᴴ between the sites, and the kernel's products with itself and with its slope."""
        value, slope, _ = self._kernel
        return self.vectors @ dagger(self.vectors), value @ value.T, value @ slope.T

    def _along(self, vectors: Array) -> Array:
        """Re w_lᴴ v_l for each site."""
        return np.einsum("la,la->l", self.vectors.conj(), vectors).real

    def _pulls(self, moments: Array) -> Array:
        """M_l w_l, for one packed matrix M_l per site."""
        return (unpack(moments, self.problem.real) @ self.vectors[:, :, None])[..., 0]

    def _gauss_newton(self, between_positions: Array) -> Array:
        """JᵀJ, of shape (sites, row, sites, row). The calls of `einsum` without a sum are views of it."""
        overlap, gram, mixed = self._products
        vectors, gram = self.vectors, 2 * gram
        padding = np.zeros(len(vectors))
        matrix = _crossed(gram, _rows(padding, vectors))
        if not self.problem.real:
            matrix -= _crossed(gram, _rows(padding, 1j * vectors))
            twist = (gram * overlap.imag)[:, :, None]
            np.einsum("lama->lma", matrix[:, 0:-1:2, :, 1:-1:2])[...] -= twist
            np.einsum("lama->lma", matrix[:, 1:-1:2, :, 0:-1:2])[...] += twist
        np.einsum("lama->lma", matrix[:, :-1, :, :-1])[...] += (gram * overlap.real)[:, :, None]
        with_positions = ((2 * mixed * overlap)[:, :, None] * vectors).view(float)
        matrix[:, :-1, :, -1] = with_positions.transpose(0, 2, 1)
        matrix[:, -1, :, :-1] = with_positions.transpose(1, 0, 2)
        matrix[:, -1, :, -1] = between_positions
        return matrix

    def _with_second_order(self, gauss_newton: Array) -> Array:
        """The Hessian. The misfit's share of it acts within each site."""
        hessian = gauss_newton.copy()
        blocks = np.einsum("lalb->lab", hessian)
        moments = self._kernel @ self.misfit
        moment = 2 * unpack(moments[0], self.problem.real)
        if self.problem.real:
            blocks[:, :-1, :-1] += moment
        else:
            blocks[:, 0:-1:2, :-1] += np.ascontiguousarray(moment.conj()).view(float)
            blocks[:, 1:-1:2, :-1] += np.ascontiguousarray(1j * moment.conj()).view(float)
        slope_pulls, curve_pulls = self._pulls(moments[1:])
        with_position = _rows(self._along(curve_pulls), 2 * slope_pulls)
        blocks[:, -1] += with_position
        blocks[:, :-1, -1] += with_position[:, :-1]
        return hessian


def _row_products(first: Array, second: Array) -> Array:
    """The scalar products of corresponding rows, as a column."""
    return np.einsum("ij,ij->i", first, second)[:, None]


def _crossed(gram: Array, vectors: Array) -> Array:
    """T[l, a, m, b] = G[l, m] v[m, a] v[l, b], in C order and with long inner loops."""
    count, width = vectors.shape
    rows = (gram[:, :, None] * vectors[:, None, :]).reshape(count, 1, -1)
    return (rows * np.repeat(vectors.T, width, axis=1)).reshape(count, width, count, width)


class SelfEnergyPoint(SitePoint):
    """The cost on the self-energy, whose residual is short. The unknowns are u and V."""

    def __init__(self, problem: Problem, energies: Array, couplings: Array) -> None:
        super().__init__(problem, energies, np.ascontiguousarray(couplings))
        assert problem.self_energy is not None
        self._function = problem.self_energy
        self.misfit = self._function.residual(self.energies, self.couplings)
        self.cost = squared_norm(self.misfit)

    def quadratic(self, with_hessian: bool = True) -> Quadratic:
        gauss_newton = self._jacobian.T @ self._jacobian
        # All couplings of a site have the same damping, so that steps do not depend on the orbitals' basis.
        scale = gauss_newton.diagonal().reshape(len(self.energies), -1).copy()
        weights = (np.abs(self.couplings) ** 2).sum(axis=1, keepdims=True)
        scale[:, :-1] = scale[:, :-1].mean(axis=1, keepdims=True) + self.cost / (weights.mean() + 1e-300)
        scale[:, -1] += self.cost
        return Quadratic(self.backward(self.misfit), gauss_newton, scale.ravel())

    def forward(self, step: Array) -> Array:
        return np.asarray(self._jacobian @ step)

    def backward(self, misfit: Array) -> Array:
        return np.asarray(misfit @ self._jacobian)

    def step_for(self, energies: Array, couplings: Array) -> Array:
        return _rows(energies / self.problem.nodes.energy_derivatives(self.energies)[0], couplings)

    def _after(self, positions: Array, changes: Array) -> Sites:
        return Sites(self.problem.nodes.shifted(self.energies, positions), self.couplings + changes)

    @cached_property
    def _jacobian(self) -> Array:
        nodes = self.problem.nodes
        by_energy, by_coupling = self._function.jacobian(self.energies, self.couplings)
        rates = np.where(
            nodes.held(self.energies, self.misfit @ by_energy), 0, nodes.energy_derivatives(self.energies)[0]
        )
        return _rows(by_energy * rates, by_coupling).reshape(len(self.misfit), -1)
