"""The impurity model, and what a solver of it must provide."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath


@dataclass(frozen=True, eq=False)
class Impurity:
    """H = Σ hopping_ab c†_aσ c_bσ + U Σ n_a↑ n_a↓ + the bath, for both spins. `hopping` includes −μ."""

    hopping: Array
    U: float
    bath: Bath

    def self_energy(self, green: Array, z: Array) -> Array:
        """Σ = z − hopping − Δ_bath − G⁻¹."""
        return (
            z[:, None, None] * np.eye(len(self.hopping)) - self.hopping - self.bath(z) - np.linalg.inv(green)
        )


class Solution(Protocol):
    @property
    def density(self) -> float:
        """⟨n↑ + n↓⟩ per cluster site."""

    @property
    def double_occupancy(self) -> float:
        """⟨n↑ n↓⟩ per cluster site."""

    def green(self, z: Array) -> Array:
        """The spin-averaged G on the cluster at complex frequencies; shape (len(z), N_c, N_c)."""


class Solver(Protocol):
    def solve(self, impurity: Impurity) -> Solution: ...
