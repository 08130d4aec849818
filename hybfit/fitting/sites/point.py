"""A bath in the unknowns of the site fit, and the two ways to move it.

The unknowns are u = asinh ε and w = V √‖k‖, with k the site's column of K. In them a site's weight no
longer trades against its energy. A step is a real array with one row per site: the real numbers of δw,
then δu.
"""

from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, dagger, outer, pack, squared_norm, unpack
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import Sites

# Directions of the Gramian under this share of its largest eigenvalue are not turned.
UNSEEN = 1e-7


class Point:
    def __init__(self, problem: Problem, energies: Array, vectors: Array) -> None:
        self.problem, self.energies = problem, problem.nodes.confine(energies)
        self.vectors = np.ascontiguousarray(vectors)
        column = problem.nodes.kernel(self.energies)[0]
        self.lengths = _lengths(column)
        self.residues = pack(outer(self.vectors))
        self.misfit = (column.T / self.lengths) @ self.residues - problem.data
        self.cost = squared_norm(self.misfit) + problem.floor

    @cached_property
    def roots(self) -> Array:
        return np.sqrt(self.lengths)[:, None]

    def sites(self, converged: bool) -> Sites:
        return Sites(self.energies, self.vectors / self.roots, self.cost, converged)

    @cached_property
    def kernel(self) -> Array:
        """The normalised kernel and its first two derivatives by u, which vanish for a site that is held."""
        kernel = self.problem.nodes.kernel(self.energies, 2) / self.lengths[:, None]
        value, first, second = kernel
        growth = np.einsum("ij,ij->i", value, first)[:, None]
        bend = (np.einsum("ij,ij->i", first, first) + np.einsum("ij,ij->i", value, second))[:, None]
        energy = self.energies[:, None]
        slope = first - growth * value
        curve = second - 2 * growth * first + (3 * growth**2 - bend) * value
        kernel[1], kernel[2] = self.problem.nodes.by_position(energy, slope, curve)
        gradient = ((slope @ self.misfit) * self.residues).sum(1)
        kernel[1:, self.problem.nodes.held(self.energies, gradient)] = 0
        return kernel

    @cached_property
    def products(self) -> tuple[Array, Array, Array]:
        """S = w wᴴ between the sites, and the kernel's products with itself and with its slope."""
        value = self.kernel[0]
        return self.vectors @ dagger(self.vectors), value @ value.T, value @ self.kernel[1].T

    def split(self, step: Array) -> tuple[Array, Array]:
        """δu and δw."""
        return step[:, -1], np.ascontiguousarray(step[:, :-1]).view(self.vectors.dtype)

    @staticmethod
    def join(place: Array, vectors: Array) -> Array:
        return np.concatenate([np.ascontiguousarray(vectors).view(float), place[:, None]], axis=1)

    def along(self, vectors: Array) -> Array:
        return np.einsum("la,la->l", self.vectors.conj(), vectors).real

    def pulls(self, moments: Array) -> Array:
        """M_l w_l, for one packed matrix M_l per site."""
        return (unpack(moments, self.problem.real) @ self.vectors[:, :, None])[..., 0]

    def forward(self, step: Array) -> Array:
        """J step: the change in the misfit to first order."""
        place, vectors = self.split(step)
        cross = vectors[:, :, None] * self.vectors.conj()[:, None, :]
        return self.kernel[0].T @ pack(cross + dagger(cross)) + (self.kernel[1].T * place) @ self.residues

    def backward(self, misfit: Array) -> Array:
        """Jᵀ misfit."""
        pulls = self.pulls(self.kernel[:2] @ misfit)
        return self.join(self.along(pulls[1]), 2 * pulls[0])

    def shifted(self, step: Array) -> tuple[Array, Array]:
        """ε and w after a straight step."""
        place, vectors = self.split(step)
        nodes = self.problem.nodes
        return nodes.energy(nodes.position(self.energies) + place), self.vectors + vectors

    def transported(self, step: Array) -> tuple[Array, Array]:
        """The same to first order, but with the part of the step that mixes sites taken as a rotation.

        Sites that the data can hardly tell apart make the valleys of the cost curved. In a basis of the bath
        that turns with the step those are nearly straight. The rotation A is that of parallel transport: it
        leaves the least change in the resolvent (z − E)⁻¹ V, by W A + A W = Y − Yᴴ with its Gramian W.
        """
        place, vectors = self.split(step)
        overlap, gram, mixed = self.products
        scale, basis, inverse_sums = self._gramian
        drift = (gram * (vectors @ dagger(self.vectors)) + place[:, None] * mixed.T * overlap) * scale
        turn = basis @ (dagger(basis) @ (drift - dagger(drift)) @ basis * inverse_sums) @ dagger(basis)
        energies, vectors = self.shifted(step)
        couplings = (vectors - self.roots * (turn @ (self.vectors / self.roots))) / roots(
            self.problem, energies
        )
        energies, states = np.linalg.eigh(np.diag(energies) + (self.energies[:, None] - self.energies) * turn)
        return energies, dagger(states) @ couplings * roots(self.problem, energies)

    @cached_property
    def _gramian(self) -> tuple[Array, Array, Array]:
        overlap, gram, _ = self.products
        scale = self.roots * self.roots.T
        values, basis = np.linalg.eigh(gram * overlap * scale)
        return scale, basis, 1 / (values[:, None] + values + UNSEEN * values[-1] + 1e-300)


def roots(problem: Problem, energies: Array) -> Array:
    """w / V, as a column."""
    return np.sqrt(_lengths(problem.nodes.kernel(problem.nodes.confine(energies))[0]))[:, None]


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
