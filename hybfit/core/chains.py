"""A bath as block-tridiagonal chains, by block Lanczos from the impurity.

The first shell of a chain is the mixture of sites that the impurity couples to. Each further shell is what
the bath's Hamiltonian reaches from the last one, so that only neighbouring shells are coupled.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, dagger, direct_sum, eigh_by_blocks, hermitian_part, norm, polar
from hybfit.core.bath import Bath

# A vector is no new direction if less than this share of it is left outside the earlier ones.
GRAM_SCHMIDT_RTOL = 1e-13
# Löwdin's method mixes all vectors of a shell, so it must leave out nearly dependent ones sooner.
LOWDIN_RTOL = 1e-9


class Shell(NamedTuple):
    vectors: Array  # orthonormal mixtures of the sites, of shape (sites, size)
    parents: Array  # for each, the orbital of the last shell, or of the impurity, that it came from


# Takes the vectors that were reached and the basis so far, both as columns, and makes the next shell.
Orthonormaliser = Callable[[Array, Array], Shell]


def gram_schmidt(reached: Array, basis: Array) -> Shell:
    """Column by column, which keeps independent blocks apart and makes the hoppings triangular."""
    known = basis.shape[1]
    parents = []
    for parent, vector in enumerate(reached.T):
        rest = vector
        # One pass leaves too much of the basis in a vector that nearly lies in it.
        for _ in range(3):
            rest = rest - basis @ (dagger(basis) @ rest)
        if norm(rest) > GRAM_SCHMIDT_RTOL * norm(vector) and basis.shape[1] < len(basis):
            basis = np.column_stack([basis, rest / norm(rest)])
            parents.append(parent)
    return Shell(basis[:, known:], np.array(parents, int))


def lowdin(reached: Array, basis: Array, least: float) -> Shell:
    """The nearest orthonormal vectors, so that a symmetry of the impurity only permutes those of a shell.

    A direction that is reached by a hopping under `least` is left out.
    """
    from scipy.linalg import qr

    for _ in range(2):
        reached = reached - basis @ (dagger(basis) @ reached)
    if not reached.size:
        return Shell(reached, np.zeros(0, int))
    triangle, order = qr(reached, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rank = np.count_nonzero(pivots > max(least, LOWDIN_RTOL * pivots[0]))
    parents = np.sort(order[:rank])
    vectors = polar(reached[:, parents])
    return Shell(vectors - basis @ (dagger(basis) @ vectors), parents)


def lanczos_shells(
    energies: Array, couplings: Array, groups: Iterable[Array], orthonormalise: Orthonormaliser
) -> list[list[Shell]]:
    """The shells of one chain for each group of sites, from the impurity outwards.

    A group is a mask of shape (sites,). Mixtures of sites that do not couple to the impurity are in no shell.
    """
    basis = np.zeros((len(energies), 0), couplings.dtype)
    chains = []
    for group in groups:
        shells = []
        shell = orthonormalise(np.where(group[:, None], couplings.conj(), 0), basis)
        while len(shell.parents):
            shells.append(shell)
            basis = np.hstack([basis, shell.vectors])
            shell = orthonormalise(energies[:, None] * shell.vectors, basis)
        chains.append(shells)
    return chains


class Chain(NamedTuple):
    """Δ(z) = T₀ [z − A₀ − T₁ [z − A₁ − …]⁻¹ T₁ᴴ]⁻¹ T₀ᴴ."""

    onsite: list[Array]  # A_k, the Hamiltonian within shell k
    hopping: list[Array]  # T_k, with the rows of the impurity or of shell k − 1, and the columns of shell k

    @property
    def sizes(self) -> list[int]:
        return [len(matrix) for matrix in self.onsite]

    def sites(self) -> tuple[Array, Array]:
        """The energies and couplings of the same bath. The chain must have a shell."""
        edges = np.cumsum([0, *self.sizes])
        lower = direct_sum(self.onsite)
        for shell, hopping in enumerate(self.hopping[1:], 1):
            lower[edges[shell] : edges[shell + 1], edges[shell - 1] : edges[shell]] = dagger(hopping)
        # Each block is diagonalised by itself, or degenerate levels of different blocks would mix.
        energies, vectors = eigh_by_blocks(np.tril(lower) + dagger(np.tril(lower, -1)))
        return energies, (self.hopping[0] @ vectors[: edges[1]]).T


def chains_of(bath: Bath, groups: Iterable[Array]) -> list[Chain]:
    """One chain for each group of sites, given as a mask. Their Δ add up to that of those sites."""
    chains = []
    for shells in lanczos_shells(bath.energies, bath.couplings, groups, gram_schmidt):
        chain = Chain([], [])
        reached = bath.couplings.conj()
        for shell in shells:
            chain.hopping.append(dagger(reached) @ shell.vectors)
            reached = bath.energies[:, None] * shell.vectors
            chain.onsite.append(hermitian_part(dagger(shell.vectors) @ reached))
        chains.append(chain)
    return chains
