"""A bath that consists of small copies of one Hamiltonian's form, as EDIpack's baths do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, dagger, eigh_by_blocks, frozen, numeric
from hybfit.errors import InputError

# The matrices of a basis may miss their adjoints by this share of the largest element.
HERMITIAN_RTOL = 1e-9
# Couplings that differ by less than this share of the largest are one number.
EQUAL_RTOL = 1e-12

# The basis of a superconducting level with the parameters (e, d). EDIpack couples holes with the opposite
# sign to particles. Here they couple alike, and the matrix of the pairing d has that sign instead.
PAIR_BASIS = frozen(np.array([[[1.0, 0.0], [0.0, -1.0]], [[0.0, -1.0], [-1.0, 0.0]]]))


@dataclass(frozen=True, eq=False)
class Replicas:
    """A bath as copies of the impurity: Δ(z) = Σ_k D_k (z − H_k)⁻¹ D_k, with H_k = Σ_i λ_ki O_i.

    A bath that was fitted with `ansatz`, or read from one of EDIpack's files of replicas, has this form as
    ``bath.replicas``. The arrays are read-only copies.

    Attributes
    ----------
    basis : array of shape (matrices, levels, levels)
        The Hermitian matrices O_i. A replica usually has one level for each orbital. If it has fewer, the
        orbitals are cut into equal runs, and each run couples to one level. So with ``ansatz="pairs"`` all
        particles couple to the first of two levels, and all holes to the second.
    parameters : real array of shape (replicas, matrices)
        The coefficients λ_ki.
    couplings : real array of shape (replicas, orbitals)
        The diagonal of each D_k.

    Examples
    --------
    One replica of two orbitals, with the level 0.5 and the hopping −0.2, is found again in its own basis:

    >>> import numpy as np
    >>> import hybfit
    >>> omega = (2 * np.arange(100) + 1) * np.pi / 20
    >>> unit, hop = np.eye(2), np.array([[0, 1], [1, 0]])
    >>> delta = 0.3**2 * np.linalg.inv((1j * omega[:, None, None] - 0.5) * unit + 0.2 * hop)
    >>> replicas = hybfit.fit(omega, delta, nbath=2, ansatz="replica", basis=[unit, hop]).bath.replicas
    >>> replicas.parameters.round(6).tolist(), replicas.couplings.round(6).tolist()
    ([[0.5, -0.2]], [[0.3, 0.3]])
    """

    basis: Array
    parameters: Array
    couplings: Array

    def __post_init__(self) -> None:
        basis = numeric(self.basis, "the replicas' basis")
        parameters = numeric(self.parameters, "the replicas' parameters", real=True)
        couplings = numeric(self.couplings, "the replicas' couplings", real=True)
        if not _shapes_agree(basis, parameters, couplings):
            raise InputError(
                "the basis, parameters and couplings of the replicas do not fit together: they have the "
                f"shapes {basis.shape}, {parameters.shape} and {couplings.shape}",
                code="invalid-data",
            )
        if np.abs(basis - dagger(basis)).max() > HERMITIAN_RTOL * np.abs(basis).max():
            raise InputError("the basis of the replicas must be Hermitian", code="invalid-data")
        object.__setattr__(self, "basis", frozen(basis))
        object.__setattr__(self, "parameters", frozen(parameters))
        object.__setattr__(self, "couplings", frozen(couplings))

    def __reduce__(self) -> tuple[Any, ...]:
        """Copying and unpickling go through the constructor, since NumPy would make the arrays writeable."""
        return type(self), (self.basis, self.parameters, self.couplings)

    @property
    def hamiltonians(self) -> Array:
        """The matrices H_k, of shape (replicas, levels, levels)."""
        return np.tensordot(self.parameters, self.basis, 1)

    @property
    def is_scalar(self) -> bool:
        """Whether all couplings of a replica have one size, as in EDIpack's `replica` bath."""
        sizes = np.abs(self.couplings)
        return bool(np.ptp(sizes, axis=1).max() <= EQUAL_RTOL * sizes.max())

    @property
    def are_copies(self) -> bool:
        """Whether a replica has one level for each orbital."""
        return bool(self.basis.shape[-1] == self.couplings.shape[-1])

    def sites(self) -> tuple[Array, Array]:
        """The energies, of shape (sites,), and the couplings, (sites, orbitals), replica by replica."""
        spectra = [eigh_by_blocks(hamiltonian) for hamiltonian in self.hamiltonians]
        energies = np.concatenate([values for values, _ in spectra])
        vectors = np.array([vectors for _, vectors in spectra])
        levels = level_of_orbitals(self.basis.shape[-1], self.couplings.shape[-1])
        couplings = vectors[:, levels].swapaxes(1, 2) * self.couplings[:, None, :]
        return energies, couplings.reshape(len(energies), -1)

    def in_order(self, orbitals: list[int]) -> "Replicas":
        """The same bath with its orbitals in another order."""
        basis = self.basis[:, orbitals][:, :, orbitals] if self.are_copies else self.basis
        return Replicas(basis, self.parameters, self.couplings[:, orbitals])

    def with_signs(self, signs: Array) -> "Replicas":
        """The same bath with each orbital's couplings times a sign, which the basis makes up for."""
        return Replicas(self.basis * np.outer(signs, signs), self.parameters, self.couplings * signs)


def level_of_orbitals(levels: int, orbitals: int) -> Array:
    """For each orbital, the level of a replica to which it couples."""
    return np.repeat(np.arange(levels), orbitals // levels)


def nambu_signs(size: int) -> Array:
    """The diagonal of τ₃: 1 for the particles, and −1 for the holes that follow them."""
    return np.repeat([1.0, -1.0], size // 2)


def nearest_pairs(energies: Array, couplings: Array) -> Replicas:
    """For each real Nambu site, the superconducting level that has the nearest such site.

    The level (e, d) = E (cos 2θ, sin 2θ) has a site at E with the couplings (v cos θ, −v sin θ).
    """
    parameters, mixtures = [], []
    for energy, site in zip(energies, couplings.reshape(len(energies), 2, -1), strict=True):
        left, singular, right = np.linalg.svd(site)
        cosine, sine = left[:, 0] * [1, -1]
        mixture = singular[0] * right[0]
        parameters.append([energy * (cosine**2 - sine**2), 2 * energy * cosine * sine])
        mixtures.append(mixture * np.sign(mixture[np.abs(mixture).argmax()]))
    return Replicas(PAIR_BASIS, np.array(parameters), np.tile(mixtures, 2))


def _shapes_agree(basis: Array, parameters: Array, couplings: Array) -> bool:
    if basis.ndim != 3 or couplings.ndim != 2 or not basis.size or not couplings.size:
        return False
    matrices, levels, columns = basis.shape
    replicas, orbitals = couplings.shape
    return levels == columns and orbitals % levels == 0 and parameters.shape == (replicas, matrices)
