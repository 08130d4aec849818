"""A bath straight from the data, for data that a few sites fit almost exactly.

There the valleys of the cost are too narrow to descend along. With Δ(z) = Bᴴ (z − E)⁻¹ B and
C_j = (z_j − E)⁻¹ B, the samples alone give the Pick matrix and its shifted twin,

    C_jᴴ C_k = (Δ_jᴴ − Δ_k) / (z_k − z̄_j),     C_jᴴ E C_k = (z̄_j Δ_jᴴ − z_k Δ_k) / (z_k − z̄_j),

and C_jᴴ B = Δ_jᴴ. So E and B can be projected onto the leading directions of C without knowing it.
"""

from functools import cached_property

import numpy as np

from hybfit.arrays import Array, dagger
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import Sites

# Costs below which the projection is worth a try.
NEARLY_EXACT = 1e-11
# The Pick matrix is cut to so many rows, or more for a bath of over half as many sites.
MOST_ROWS = 240


class Pencil:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def rank(self) -> int:
        """The sites that the data's digits can tell apart."""
        return len(self._projected[0])

    def starts(self, count: int) -> list[Sites]:
        """A bath of at most `count` sites, or none. The projection would not keep an imposed symmetry."""
        if self.problem.symmetry:
            return []
        levels, links = self._projected
        if not count or not len(levels):
            return []
        energies, turn = np.linalg.eigh(levels[:count, :count])
        couplings = turn.T @ links[:count].conj()
        if self.problem.real:
            phases = np.exp(-0.5j * np.angle((couplings**2).sum(axis=1, keepdims=True)))
            couplings = (couplings * phases).real
        return [Sites(energies, couplings)]

    @cached_property
    def _projected(self) -> tuple[Array, Array]:
        """E and B in the eigenvectors of the Pick matrix, by falling eigenvalue."""
        problem, size = self.problem, self.problem.size
        first, last = int(problem.has_zero), len(problem.omega) - 1
        nodes = np.linspace(first, last, min(last + 1 - first, MOST_ROWS // size)).round().astype(int)
        delta = problem.values[nodes]
        z, scale = 1j * problem.omega[nodes], np.sqrt(problem.omega[nodes])
        # Scaled, every element carries about the same rounding error.
        mixing = np.diag(scale)
        if problem.offset:
            # Combinations of samples that sum to zero do not see a constant.
            mixing -= np.outer(scale, scale**2) / (scale @ scale)
        mixing = np.kron(mixing, np.eye(size))

        def divided(values: Array) -> Array:
            table = (dagger(values)[:, None] - values) / (z - z.conj()[:, None])[..., None, None]
            return table.swapaxes(1, 2).reshape(mixing.shape)

        weights, vectors = np.linalg.eigh(mixing @ divided(delta) @ mixing.T)
        # The negative eigenvalues are errors of the data, and so are positive ones of their size.
        kept = np.flatnonzero(weights > 2 * max(-weights[0], 1e-16 * weights[-1]))[::-1]
        basis = mixing.T @ vectors[:, kept] / np.sqrt(weights[kept])
        levels = dagger(basis) @ divided(z[:, None, None] * delta) @ basis
        return levels, dagger(basis) @ dagger(delta).reshape(-1, size)
