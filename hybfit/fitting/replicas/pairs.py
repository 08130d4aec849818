"""Superconducting levels: each has an energy e, a pairing d, and one real coupling v_a to each orbital.

Such a level is a pair of sites at ±√(e² + d²), and it couples particles and holes to the same mixture of
orbitals. A free pair of Nambu sites need not do so. Here it is a replica with two levels.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, fixed_random
from hybfit.core.replicas import PAIR_BASIS, Replicas, nearest_pairs
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.replicas.family import NEW_COUPLING, Family, Symmetries
from hybfit.symmetry.operations import transposition


@dataclass(frozen=True, eq=False)
class Pairs(Family):
    is_restrictive = True

    @classmethod
    def on(cls, size: int) -> "Pairs":
        """`size` counts particles and holes."""
        diagonals = np.tile(np.eye(size // 2), 2)
        return cls(PAIR_BASIS, diagonals, Symmetries([transposition(size)], size).coordinates(), True, True)

    def from_sites(self, sites: Sites, number: int) -> Iterator[Replicas]:
        yield nearest_pairs(sites.energies[number:], sites.couplings[number:].real)

    def with_one_more(self, replicas: Replicas, energy: float, couplings: Array) -> Replicas:
        pair = nearest_pairs(np.array([energy]), couplings.real[None])
        least = NEW_COUPLING * np.linalg.norm(replicas.couplings, axis=1).min()
        boost = max(1.0, least / (np.linalg.norm(pair.couplings) or least))
        parameters = np.vstack([replicas.parameters, pair.parameters])
        return Replicas(self.basis, parameters, np.vstack([replicas.couplings, boost * pair.couplings]))

    def kicked(self, replicas: Replicas, strength: float, index: int) -> Replicas:
        """The mixture of orbitals lies in the couplings, so they are changed too."""

        def pushed(rows: Array) -> Array:
            push = fixed_random((index + 1, *rows.shape), float)[-1]
            return rows + strength * np.linalg.norm(rows, axis=1, keepdims=True) * push

        couplings = pushed(self.free_couplings(replicas)) @ self.diagonals
        return Replicas(self.basis, pushed(replicas.parameters), couplings)

    def _nearest_with_signs(self, hamiltonians: Array, couplings: Array) -> Replicas:
        parameters = np.einsum("kab,iab->ki", hamiltonians, self.basis).real / 2
        return Replicas(self.basis, parameters, couplings[:, : len(self.diagonals)] @ self.diagonals)
