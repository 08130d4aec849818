"""A bath straight from the data, for data whose digits tell that many sites apart.

This start lies closer to the minimum than any other, in valleys that are too narrow to descend along. With
Δ(z) = Bᴴ (z − E)⁻¹ B and C_j = (z_j − E)⁻¹ B, the samples alone give the Pick matrix and its shifted twin,

    C_jᴴ C_k = (Δ_jᴴ − Δ_k) / (z_k − z̄_j),     C_jᴴ E C_k = (z̄_j Δ_jᴴ − z_k Δ_k) / (z_k − z̄_j),

and C_jᴴ B = Δ_jᴴ. So E and B can be projected onto the leading directions of C without knowing it.
"""

import numpy as np

from hybfit.core.arrays import Array, dagger
from hybfit.fitting.problem import Problem, Sites, scored
from hybfit.fitting.sites.descent import FINE_COST
from hybfit.fitting.sites.moves import Reduction
from hybfit.fitting.sites.multiplets import symmetric

# Below this squared relative error a fit is taken as a sign that the data are an exact bath.
NEARLY_EXACT = 1e-11
# The Pick matrix has at most this many rows, or more until it has twice as many as the bath has sites.
ROWS = 240


class Pencil:
    """Baths of any size from the Pick matrix of one problem, which is diagonalized once."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._projected: dict[int, tuple[Array, Array]] = {}

    @property
    def rank(self) -> int:
        """The number of sites that the data show above their errors, up to `ROWS`."""
        return len(self._projection(1)[0])

    def energies(self, count: int) -> Array:
        """The energies of the projection onto at most `count` sites."""
        return self.problem.nodes.confine(np.linalg.eigvalsh(self._projection(count)[0][:count, :count]))

    def has(self, count: int) -> bool:
        """Whether the data show at least `count` sites above their errors."""
        return len(self._projection(count)[0]) >= count

    def cost(self, count: int) -> float:
        """The cost of the projection onto `count` complex sites."""
        bath = self._bath(count)
        return scored(self.problem, _real_part(bath) if self.problem.real else bath).cost

    def starts(self, count: int) -> list[Sites]:
        """One bath of at most `count` sites, or none if the data show no site."""
        problem = self.problem
        bath = self._bath(count)
        if not len(bath):
            return []
        if problem.real and self.cost(count) < FINE_COST:
            # The sites of a fine fit are real but for a phase. Reducing them would blur their last digits.
            phases = np.exp(-0.5j * np.angle((bath.couplings**2).sum(axis=1, keepdims=True)))
            bath = Sites(bath.energies, (bath.couplings * phases).real)
        elif problem.real:
            bath = Reduction(problem, _real_part(bath)).to(count)
        if problem.symmetry and len(bath):
            bath = Reduction(problem, symmetric(problem, bath)).to(count)
        return [bath] if len(bath) else []

    def _bath(self, count: int) -> Sites:
        """The projection onto `count` complex sites."""
        hamiltonian, couplings = self._projection(count)
        energies, rotation = np.linalg.eigh(hamiltonian[:count, :count])
        energies = self.problem.nodes.confine(energies)
        couplings = rotation.T @ couplings[:count].conj()
        return Sites(energies, couplings)

    def _projection(self, count: int) -> tuple[Array, Array]:
        rows = ROWS
        while rows < 2 * count:
            rows += ROWS // 2
        if rows not in self._projected:
            self._projected[rows] = self._project(rows)
        return self._projected[rows]

    def _project(self, rows: int) -> tuple[Array, Array]:
        """E and B in the eigenvectors of the Pick matrix, by falling eigenvalue."""
        problem, size = self.problem, self.problem.size
        chosen = problem.nodes.thinned(max(rows // size, 2))
        delta, z = problem.values[chosen], problem.nodes.z[chosen]
        combinations = np.eye(len(z))
        if problem.nodes.offset:
            # Combinations of samples that sum to zero do not see a constant.
            combinations -= 1 / len(z)
        mixing = np.kron(combinations, np.eye(size))

        def divided_differences(values: Array) -> Array:
            table = (dagger(values)[:, None] - values) / (z - z.conj()[:, None])[..., None, None]
            return table.swapaxes(1, 2).reshape(mixing.shape)

        weights, vectors = np.linalg.eigh(mixing @ divided_differences(delta) @ mixing.T)
        # The negative eigenvalues are errors of the data, and so are the positive ones of their size.
        kept = np.flatnonzero(weights > 2 * max(-weights[0], 1e-16 * weights[-1]))[::-1]
        basis = mixing.T @ vectors[:, kept] / np.sqrt(weights[kept])
        hamiltonian = dagger(basis) @ divided_differences(z[:, None, None] * delta) @ basis
        return hamiltonian, dagger(basis) @ dagger(delta).reshape(-1, size)


def _real_part(bath: Sites) -> Sites:
    """The bath with the residues Re V Vᴴ, which has two real sites for each complex one."""
    return Sites(np.tile(bath.energies, 2), np.vstack([bath.couplings.real, bath.couplings.imag]))
