"""The Kanamori interaction, and the number of electrons that an impurity model takes up with it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array

# A one-body level within this share of the model's largest hopping is at zero.
AT_ZERO_RTOL = 1e-9
# Only the count of occupied levels matters, which settles long before their density does.
MEAN_FIELD_STEPS = 12
# The share of the new density in each step. Without mixing, charge swings between impurity and bath.
MIXING = 0.5


class Kanamori(NamedTuple):
    """In chemists' order, (aa|aa) = U, (aa|bb) = U − 2J and (ab|ab) = (ab|ba) = J."""

    U: float
    J: float

    @property
    def between_orbitals(self) -> float:
        """U′."""
        return self.U - 2 * self.J

    def integrals(self, orbitals: int) -> Iterator[tuple[float, tuple[int, int, int, int]]]:
        """Each (pq|rs) with its indices, once for the eight orders that real orbitals make equal."""
        for a in range(orbitals):
            for b in range(a):
                yield self.J, (a, b, a, b)
                yield self.between_orbitals, (a, a, b, b)
            yield self.U, (a, a, a, a)

    def mean_field(self, densities: Array) -> Array:
        """The Hartree-Fock potential of each spin. Both arrays are real, of shape (2, orbitals, orbitals)."""
        diagonal = np.arange(densities.shape[-1])
        own = densities[:, diagonal, diagonal]
        opposite = own[::-1]
        potentials = 2 * self.J * densities.sum(axis=0) - (self.between_orbitals + self.J) * densities
        potentials[:, diagonal, diagonal] = (
            self.U * opposite
            + self.between_orbitals * (opposite.sum(axis=1, keepdims=True) - opposite)
            + (self.between_orbitals - self.J) * (own.sum(axis=1, keepdims=True) - own)
        )
        return potentials


def free_electrons(one_body: Array) -> int:
    """The electrons of both spins in the ground state without interaction. A level at zero takes one."""
    levels = np.linalg.eigvalsh(one_body)
    hoppings = one_body - np.diag(one_body.diagonal())
    zero = AT_ZERO_RTOL * np.abs(hoppings).max()
    return int(2 * np.count_nonzero(levels < -zero) + np.count_nonzero(np.abs(levels) <= zero))


def mean_field_electrons(one_body: Array, orbitals: int, interaction: Kanamori) -> int:
    """The electrons in the Slater determinant of lowest energy that unrestricted Hartree-Fock steps find.

    The real matrix `one_body` includes −μ, and starts with the impurity's `orbitals`.
    """
    atomic_states = list(_atomic_states(one_body[:orbitals, :orbitals], interaction))
    atomic_states.sort(key=lambda state: state[0])
    found = []
    # The bath can change the impurity's charge, so the next best charge is a start too.
    for _, densities in atomic_states[:2]:
        for _ in range(MEAN_FIELD_STEPS):
            energy, electrons, new_densities = _determinant(one_body, densities, interaction)
            found.append((energy, electrons))
            densities = densities + MIXING * (new_densities - densities)
    return min(found)[1]


def _atomic_states(levels: Array, interaction: Kanamori) -> Iterator[tuple[float, Array]]:
    """For each charge of the bare impurity, the energy and densities of filling the lowest level in turn."""
    size = len(levels)
    vectors = np.linalg.eigh(levels)[1]
    densities, is_filled = np.zeros((2, size, size)), np.zeros((2, size), bool)
    energy = 0.0
    yield energy, densities.copy()
    for _ in range(2 * size):
        costs = (((levels + interaction.mean_field(densities)) @ vectors) * vectors).sum(axis=1)
        spin, level = np.unravel_index(np.where(is_filled, np.inf, costs).argmin(), costs.shape)
        is_filled[spin, level] = True
        densities[spin] += np.outer(vectors[:, level], vectors[:, level])
        energy += costs[spin, level]
        yield energy, densities.copy()


def _determinant(one_body: Array, densities: Array, interaction: Kanamori) -> tuple[float, int, Array]:
    """The energy, electrons and densities of all levels below zero in the mean field of `densities`."""
    size = densities.shape[-1]
    potentials = interaction.mean_field(densities)
    fock = np.stack([one_body, one_body])
    fock[:, :size, :size] += potentials
    levels, vectors = np.linalg.eigh(fock)
    is_occupied = levels < 0
    on_impurity = np.where(is_occupied[:, None, :], vectors[:, :size], 0)
    new_densities = on_impurity @ on_impurity.swapaxes(1, 2)
    # The levels hold the old potential, which the determinant's own interaction energy replaces.
    correction = np.vdot(interaction.mean_field(new_densities) / 2 - potentials, new_densities)
    return float(levels[is_occupied].sum() + correction), int(is_occupied.sum()), new_densities
