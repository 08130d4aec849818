"""A bath in the unknowns of the Levenberg-Marquardt descent, and the two ways to move it.

The unknowns are the position u of each energy, and w = V √‖k‖, where k is the site's column of the kernel K.
In these a site's weight does not trade against its energy. A step is a real array with one row for each
site, which holds the real numbers of δw and then δu.
"""

from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, dagger, outer, pack, squared_norm, unpack
from hybfit.fitting.problem import Problem, Sites

# Parallel transport does not turn directions of the Gramian under this share of its largest eigenvalue.
UNSEEN = 1e-7


class Point:
    """A bath with its misfit and cost. `vectors` holds w, or V if `are_couplings`."""

    def __init__(
        self, problem: Problem, energies: Array, vectors: Array, are_couplings: bool = False
    ) -> None:
        self.problem = problem
        self.energies = problem.nodes.confine(energies)
        kernel = problem.nodes.kernel(self.energies)[0]
        self.lengths = np.sqrt(_row_products(kernel, kernel))  # ‖k‖, as a column
        self.roots = np.sqrt(self.lengths)
        self.vectors = np.ascontiguousarray(vectors * self.roots if are_couplings else vectors)
        self.residues = pack(outer(self.vectors))
        self.misfit = (kernel / self.lengths).T @ self.residues - problem.data
        self.cost = squared_norm(self.misfit) + problem.floor

    @classmethod
    def of(cls, problem: Problem, sites: Sites) -> "Point":
        return cls(problem, sites.energies, sites.couplings, are_couplings=True)

    def sites(self, converged: bool) -> Sites:
        return Sites(self.energies, self.vectors / self.roots, self.cost, converged)

    @cached_property
    def kernel(self) -> Array:
        """k / ‖k‖ and its first two derivatives by u, which vanish for a site that is held at a limit."""
        nodes = self.problem.nodes
        kernel = nodes.kernel(self.energies, 2) / self.lengths
        value, first, second = kernel
        self._growth = growth = _row_products(value, first)  # d log ‖k‖ / dε
        bend = _row_products(first, first) + _row_products(value, second)
        slope = first - growth * value
        curve = second - 2 * growth * first + (3 * growth**2 - bend) * value
        kernel[1], kernel[2] = nodes.by_position(self.energies[:, None], slope, curve)
        by_energy = _row_products(slope @ self.misfit, self.residues)[:, 0]
        kernel[1:, nodes.held(self.energies, by_energy)] = 0
        return kernel

    @cached_property
    def products(self) -> tuple[Array, Array, Array]:
        """S = w wᴴ between the sites, and the kernel's products with itself and with its slope."""
        value, slope, _ = self.kernel
        return self.vectors @ dagger(self.vectors), value @ value.T, value @ slope.T

    def split(self, step: Array) -> tuple[Array, Array]:
        """δu and δw."""
        return step[:, -1], np.ascontiguousarray(step[:, :-1]).view(self.vectors.dtype)

    @staticmethod
    def join(positions: Array, vectors: Array) -> Array:
        """The inverse of `split`."""
        return np.concatenate([np.ascontiguousarray(vectors).view(float), positions[:, None]], axis=1)

    def along(self, vectors: Array) -> Array:
        """Re w_lᴴ v_l for each site."""
        return np.einsum("la,la->l", self.vectors.conj(), vectors).real

    def pulls(self, moments: Array) -> Array:
        """M_l w_l, for one packed matrix M_l per site."""
        return (unpack(moments, self.problem.real) @ self.vectors[:, :, None])[..., 0]

    def forward(self, step: Array) -> Array:
        """J step, which is the change in the misfit to first order."""
        positions, vectors = self.split(step)
        cross = vectors[:, :, None] * self.vectors.conj()[:, None, :]
        return self.kernel[0].T @ pack(cross + dagger(cross)) + (self.kernel[1].T * positions) @ self.residues

    def backward(self, misfit: Array) -> Array:
        """Jᵀ misfit."""
        pulls = self.pulls(self.kernel[:2] @ misfit)
        return self.join(self.along(pulls[1]), 2 * pulls[0])

    def shifted(self, step: Array) -> "Point":
        """The point after a straight step."""
        positions, vectors = self.split(step)
        nodes = self.problem.nodes
        energies = nodes.energy(nodes.position(self.energies) + positions)
        return Point(self.problem, energies, self.vectors + vectors)

    def transported(self, step: Array) -> "Point":
        """The same to first order, but along a straight line in the bath's Hamiltonian and couplings.

        Sites that the data can hardly tell apart make the valleys of the cost curved. In a basis of the bath
        that turns with the step, the valleys are nearly straight. The rotation A is that of parallel
        transport, which leaves the least change in (z − E)⁻¹ V. It solves W A + A W = Y − Yᴴ, where W is the
        Gramian of those functions and Y is the product of their change with themselves.
        """
        positions, vectors = self.split(step)
        overlap, gram, mixed = self.products
        scale, basis, inverse_sums = self._gramian
        shifts = positions * self.problem.nodes.energy_derivatives(self.energies)[0]
        half_growth = 0.5 * self._growth * shifts[:, None]  # the relative change of √‖k‖
        change = gram * ((vectors + half_growth * self.vectors) @ dagger(self.vectors))
        change = (change + positions[:, None] * mixed.T * overlap) * scale
        rotation = basis @ (dagger(basis) @ (change - dagger(change)) @ basis * inverse_sums) @ dagger(basis)

        couplings = self.vectors / self.roots
        couplings = (1 - half_growth) * couplings + vectors / self.roots - rotation @ couplings
        hamiltonian = np.diag(self.energies + shifts) + (self.energies[:, None] - self.energies) * rotation
        energies, states = np.linalg.eigh(hamiltonian)
        return Point(self.problem, energies, dagger(states) @ couplings, are_couplings=True)

    @cached_property
    def _gramian(self) -> tuple[Array, Array, Array]:
        """The factor from w to V in products, W's eigenvectors, and 1 / (sums of two of its eigenvalues)."""
        overlap, gram, _ = self.products
        scale = self.roots * self.roots.T
        values, basis = np.linalg.eigh(gram * overlap * scale)
        return scale, basis, 1 / (values[:, None] + values + UNSEEN * values[-1] + 1e-300)


def _row_products(first: Array, second: Array) -> Array:
    """The scalar products of corresponding rows, as a column."""
    return np.einsum("ij,ij->i", first, second)[:, None]
