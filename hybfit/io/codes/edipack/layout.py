"""Where each number of a bath stands in EDIpack's flat array and in its restart file.

EDIpack has four types of bath in three modes. Each of the twelve falls into independent parts, and each part
is a set of replicas: a plain level is a replica with one level, and a superconducting level one with two.

An index of Δ is orbital + Norb · spin, with spin up first. In a superconductor there is one spin, and the
holes follow the particles. The facts here are those of EDIpack 6.1, from ED_BATH_DMFT.f90.
"""

import os
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from hybfit.core.arrays import Array, dagger, hermitian_part, pack, qr_triangle
from hybfit.core.bath import Bath
from hybfit.core.orbitals import DOWN, NAMBU, UP, Orbitals
from hybfit.core.replicas import PAIR_BASIS, Replicas, nambu_signs
from hybfit.errors import InputError
from hybfit.options.baths import EdMode

BathType = Literal["normal", "hybrid", "replica", "general"]
# Both are in the order in which EDIpack numbers them, from 1.
BATH_TYPES: tuple[BathType, ...] = get_args(BathType)
MODES: tuple[EdMode, ...] = get_args(EdMode)
REPLICA_TYPES = ("replica", "general")

# A plain level has one parameter, its energy.
LEVEL_BASIS = np.ones((1, 1, 1))
# EDIpack allows a matrix to miss its form by this much. Here it is a share of the largest element.
FORM_RTOL = 1e-6
# A matrix depends on the earlier ones if they leave less than this share of its norm.
INDEPENDENT_RTOL = 1e-8


@dataclass(frozen=True, eq=False)
class Part:
    """Some levels of the bath, with the orbitals that they alone couple to."""

    orbitals: Array  # indices of Δ
    basis: Array
    parameter_places: Array  # indices of the flat array, of shape (replicas, matrices)
    coupling_places: Array  # the same, of shape (replicas, orbitals)
    signs: Array | float = 1.0  # the factor between a number of the array and each orbital's coupling

    def read(self, array: Array) -> Replicas:
        return Replicas(self.basis, array[self.parameter_places], array[self.coupling_places] * self.signs)

    def write(self, array: Array, parameters: Array, couplings: Array) -> None:
        array[self.parameter_places] = parameters
        array[self.coupling_places] = couplings * self.signs


@dataclass(frozen=True, eq=False)
class EdipackLayout:
    """The values of BATH_TYPE, ED_MODE, NSPIN, NORB and NBATH, and for replicas their matrices O_i."""

    bath_type: str
    mode: str
    nspin: int
    norb: int
    nbath: int
    basis: Array | None = None

    @property
    def size(self) -> int:
        """The number of rows of Δ."""
        return 2 * self.norb if self.mode == "superc" else self.nspin * self.norb

    @property
    def length(self) -> int:
        """The length of the flat array."""
        return sum(places.size for places in self._places.values())

    @property
    def orbital_basis(self) -> Orbitals:
        if self.nspin == 1:
            return Orbitals.of(self.size, space=NAMBU if self.mode == "superc" else None)
        names = [f"{spin}:{orbital}" for spin in (UP, DOWN) for orbital in range(self.norb)]
        return Orbitals.of(self.size, names)

    @property
    def settings(self) -> str:
        """As they go into EDIpack's input. Plain levels leave the default mode out."""
        sizes = f"NBATH={self.nbath} NORB={self.norb} NSPIN={self.nspin} BATH_TYPE={self.bath_type}"
        if self.mode == "normal" and self.basis is None:
            return sizes
        return f"{sizes} ED_MODE={self.mode}"

    def new_array(self) -> Array:
        """A flat array in which no level couples."""
        array = np.zeros(self.length)
        if self.basis is not None:
            array[self._places["count"]] = len(self.basis)
        return array

    def bath(self, array: Array) -> Bath:
        """The bath of a flat array, with its sites in the order of the array."""
        energies, couplings, places = [], [], []
        for part in self.parts:
            own_energies, own_couplings = part.read(array).sites()
            embedded = np.zeros((len(own_energies), self.size), own_couplings.dtype)
            embedded[:, part.orbitals] = own_couplings
            energies.append(own_energies)
            couplings.append(embedded)
            places.append(np.repeat(part.parameter_places[:, 0], part.basis.shape[-1]))
        order = np.argsort(np.concatenate(places), kind="stable")
        bath = Bath.on(self.orbital_basis, np.concatenate(energies)[order], np.concatenate(couplings)[order])
        return bath if self.basis is None else replace(bath, replicas=self.parts[0].read(array))

    @cached_property
    def parts(self) -> list[Part]:
        if self.basis is not None:
            return [self._replica_part(self.basis)]
        runs = list(enumerate(self._orbital_runs))
        if self.mode == "superc":
            return [self._paired_part(*run) for run in runs]
        if self.mode == "nonsu2":
            return [self._spin_mixing_part(*run) for run in runs]
        return [self._plain_part(spin, *run) for spin in range(self.nspin) for run in runs]

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The columns of the restart file in their order: each name, with its places in the flat array."""
        places = self._places
        if self.basis is not None:
            couplings = {f"V_i{index}": column for index, column in enumerate(places["v"].T, 1)}
            if self.bath_type == "replica":
                couplings = {"V_i": places["v"][:, 0]}
            parameters = {f"Lambda_i{index}": column for index, column in enumerate(places["lambda"].T, 1)}
            return couplings | parameters
        columns = {}
        coupling_names = {"Vak": "v", "Vbk": "u"} if self.mode == "nonsu2" else {"Vk": "v"}
        for spin in range(self.nspin):
            for run, orbitals in enumerate(self._orbital_runs):
                label = f"l{run + 1}_s{spin + 1}" if self.bath_type == "normal" else f"s{spin + 1}"
                columns[f"Ek_{label}"] = places["e"][spin, run]
                if self.mode == "superc":
                    columns[f"Dk_{label}"] = places["d"][spin, run]
                for orbital in orbitals:
                    for name, key in coupling_names.items():
                        columns[f"{name}_l{orbital + 1}_s{spin + 1}"] = places[key][spin, orbital]
        return columns

    @property
    def _orbital_runs(self) -> Array:
        """A row for each set of orbitals with levels of its own: one orbital, or in a hybrid bath all."""
        orbitals = np.arange(self.norb)
        return orbitals[:, None] if self.bath_type == "normal" else orbitals[None, :]

    @cached_property
    def _places(self) -> dict[str, Array]:
        """The indices in the flat array of each of EDIpack's own arrays."""
        if self.basis is not None:
            # The number of matrices comes first, and then each replica's couplings and parameters.
            width = 1 if self.bath_type == "replica" else self.nspin * self.norb
            rows = 1 + np.arange(self.nbath * (width + len(self.basis))).reshape(self.nbath, -1)
            return {"count": np.zeros(1, int), "v": rows[:, :width], "lambda": rows[:, width:]}
        places, start = {}, 0
        for name in {"normal": "ev", "superc": "edv", "nonsu2": "evu"}[self.mode]:
            width = len(self._orbital_runs) if name in "ed" else self.norb
            shape = (self.nspin, width, self.nbath)
            places[name] = start + np.arange(np.prod(shape)).reshape(shape)
            start += places[name].size
        return places

    def _plain_part(self, spin: int, run: int, orbitals: Array) -> Part:
        energies, couplings = self._places["e"][spin, run], self._places["v"][spin, orbitals]
        return Part(orbitals + self.norb * spin, LEVEL_BASIS, energies[:, None], couplings.T)

    def _paired_part(self, run: int, orbitals: Array) -> Part:
        parameters = np.column_stack([self._places["e"][0, run], self._places["d"][0, run]])
        couplings = np.tile(self._places["v"][0, orbitals].T, 2)
        return Part(np.append(orbitals, orbitals + self.norb), PAIR_BASIS, parameters, couplings)

    def _spin_mixing_part(self, run: int, orbitals: Array) -> Part:
        """v[s] couples the impurity's spin s to a level of that spin, and u[s] to one of the other spin."""
        v, u = self._places["v"][:, orbitals], self._places["u"][:, orbitals]
        couplings = np.block([[v[0].T, u[1].T], [u[0].T, v[1].T]])
        energies = self._places["e"][:, run].reshape(-1, 1)
        return Part(np.append(orbitals, orbitals + self.norb), LEVEL_BASIS, energies, couplings)

    def _replica_part(self, basis: Array) -> Part:
        """In a superconductor the holes have the couplings of the particles, with the opposite sign."""
        couplings = np.tile(self._places["v"], self.size // self._places["v"].shape[1])
        signs = nambu_signs(self.size) if self.mode == "superc" else 1.0
        return Part(np.arange(self.size), basis, self._places["lambda"], couplings, signs)


# The matrices O_i of a replica, which EDIpack keeps in hbasis.restart


def basis_path(restart: str) -> str | None:
    """Where EDIpack keeps the basis for a file of replicas, or None for a stream.

    Each inequivalent site has a basis of its own.
    """
    if restart == "-" or restart.startswith("/dev/"):
        return None
    folder, name = os.path.split(restart)
    site = re.search(r"_ineq\d+", name)
    ending = ".used" if name.endswith(".used") else ".restart"
    return os.path.join(folder, f"hbasis{site[0] if site else ''}{ending}")


def checked_basis(basis: Array, size: int) -> Array:
    """Independent Hermitian matrices of this size, real if they can be."""
    if basis.ndim != 3 or basis.shape[1:] != (size, size) or not len(basis):
        raise InputError(
            f"expected matrices of size {size} × {size}, as Δ has, not an array of shape {basis.shape}",
            code="invalid-option",
        )
    if len(basis) > size**2:
        raise InputError(
            f"{len(basis)} matrices of size {size} × {size} cannot be independent", code="invalid-option"
        )
    for number, matrix in enumerate(basis, 1):
        if np.abs(matrix - dagger(matrix)).max() > FORM_RTOL * np.abs(matrix).max():
            raise InputError(f"matrix {number} is not Hermitian", code="invalid-option")
    basis = hermitian_part(basis)
    vectors = pack(basis + 0j)
    new_parts = np.abs(qr_triangle(vectors.T).diagonal())
    dependent = np.flatnonzero(new_parts <= INDEPENDENT_RTOL * np.linalg.norm(vectors, axis=1))
    if len(dependent):
        raise InputError(
            f"matrix {dependent[0] + 1} is zero or a combination of those before it, so nothing fixes its λ",
            code="invalid-option",
        )
    return basis if basis.imag.any() else basis.real


def has_nambu_form(matrices: Array) -> bool:
    """Whether the block of the holes is −conj of that of the particles, as EDIpack demands in superc."""
    half, is_odd = divmod(matrices.shape[-1], 2)
    return not is_odd and _vanishes(matrices[:, half:, half:] + matrices[:, :half, :half].conj(), matrices)


def has_singlet_pairing(matrices: Array) -> bool:
    """Whether the block between particles and holes is symmetric."""
    pairing = between_halves(matrices)
    return _vanishes(pairing - pairing.swapaxes(-1, -2), matrices)


def between_halves(matrices: Array) -> Array:
    """The block that flips the spin, or in a superconductor the one that pairs."""
    half = matrices.shape[-1] // 2
    return matrices[..., :half, half:]


def _vanishes(difference: Array, matrices: Array) -> bool:
    return bool(np.abs(difference).max() <= FORM_RTOL * np.abs(matrices).max())
