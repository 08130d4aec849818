"""EDIpack's forms of a bath.

For replicas of the impurity, Δ(z) = Σ_k D_k (z − H_k)⁻¹ D_k, with H_k = Σ_i λ_ki O_i.
"""

import os
import re
from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, dagger, eigh_by_blocks, frozen, numeric
from hybfit.errors import InputError


@dataclass(frozen=True, eq=False)
class Replicas:
    """`basis` has the Hermitian O_i, `parameters` the real λ_ki, `couplings` the real diagonal of D_k."""

    basis: Array
    parameters: Array
    couplings: Array

    def __post_init__(self) -> None:
        for name in ("basis", "parameters", "couplings"):
            object.__setattr__(
                self,
                name,
                frozen(numeric(getattr(self, name), f"the replicas' {name}", real=name != "basis")),
            )
        size = self.couplings.shape[-1]
        if (
            self.couplings.ndim != 2
            or self.basis.shape[1:] != (size, size)
            or self.parameters.shape != (len(self.couplings), len(self.basis))
        ):
            raise InputError("the basis, parameters and couplings of the replicas do not fit together")
        if np.abs(self.basis - dagger(self.basis)).max() > 1e-9 * np.abs(self.basis).max():
            raise InputError("the basis of the replicas must be Hermitian")

    @property
    def hamiltonians(self) -> Array:
        return np.tensordot(self.parameters, self.basis, 1)

    @property
    def is_scalar(self) -> bool:
        """Whether each D_k is one number, as in EDIpack's `replica` bath."""
        return bool(np.ptp(self.couplings, axis=1).max() <= 1e-12 * np.abs(self.couplings).max())

    def sites(self) -> tuple[Array, Array]:
        """Energies and couplings, replica by replica."""
        energies, vectors = map(np.array, zip(*map(eigh_by_blocks, self.hamiltonians), strict=True))
        return energies.ravel(), (vectors.mT * self.couplings[:, None, :]).reshape(energies.size, -1)

    def in_order(self, orbitals: list[int]) -> "Replicas":
        return Replicas(self.basis[:, orbitals][:, :, orbitals], self.parameters, self.couplings[:, orbitals])


def superconducting_sites(rows: Array) -> tuple[Array, Array]:
    """Energies and couplings, particles first, of rows (e, d, v …): Δ = (τ₃ ⊗ v) (z − e τ₃ − d
    τ₁)⁻¹ (τ₃ ⊗ v)ᵀ.
    """
    e, d = rows[:, 0], rows[:, 1]
    energies, vectors = np.linalg.eigh(np.array([[e, -d], [-d, -e]]).transpose(2, 0, 1))
    return energies.ravel(), (vectors.mT[..., None] * rows[:, None, None, 2:]).reshape(
        2 * len(rows), 2 * rows.shape[1] - 4
    )


def basis_path(restart: str) -> str | None:
    """Where EDIpack keeps the basis for a file of replicas. Each inequivalent site has one.

    None for a stream.
    """
    if restart == "-" or restart.startswith("/dev/"):
        return None
    folder, name = os.path.split(restart)
    site = re.search(r"_ineq\d+", name)
    return os.path.join(
        folder, f"hbasis{site[0] if site else ''}{'.used' if name.endswith('.used') else '.restart'}"
    )
