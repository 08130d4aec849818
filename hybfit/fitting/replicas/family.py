"""The form that replicas may take: which matrices make up H, and which orbitals share a coupling in D."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from hybfit.core.arrays import Array, dagger, fixed_random, pack, polar, unpack
from hybfit.core.replicas import Replicas, level_of_orbitals, nambu_signs
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.replicas.grouping import groupings
from hybfit.symmetry.intertwiners import hidden_symmetries
from hybfit.symmetry.operations import Group, Operation

# An element of a basis this close to a whole number is that number.
ROUNDING = 1e-11
# A new replica starts with this share of the typical coupling.
NEW_COUPLING = 0.3


@dataclass(frozen=True, eq=False)
class Family:
    """Copies of the impurity, with the fewest matrices that the symmetries of the data allow."""

    basis: Array  # of H, with the shape (matrices, levels, levels)
    diagonals: Array  # of D: for each free coupling, a row with 1 for the orbitals that share it
    coordinates: Array  # an orthonormal basis of the matrices that Δ can be
    is_general: bool  # whether orbitals may have couplings of their own
    is_nambu: bool
    narrower: "Family | None" = None  # a part of this family, whose best bath is worth a start

    # Whether the search is widened, since free sites say little about the best bath of this form.
    is_restrictive = False

    @classmethod
    def of(cls, problem: Problem, is_general: bool) -> "Family":
        symmetries = Symmetries(
            [*hidden_symmetries(problem.values), *problem.symmetry.operations], problem.size
        )
        basis = _simple_basis(symmetries.on_hamiltonians, problem.size)
        coordinates = symmetries.coordinates()
        is_nambu = problem.symmetry.mirror is not None
        scalar = cls(basis, np.ones((1, problem.size)), coordinates, False, is_nambu)
        if not is_general:
            return scalar
        diagonals = symmetries.diagonals()
        return cls(basis, diagonals, coordinates, True, is_nambu, scalar if len(diagonals) > 1 else None)

    @property
    def size(self) -> int:
        """The number of sites in one replica."""
        return int(self.basis.shape[-1])

    @property
    def level_of_orbitals(self) -> Array:
        return level_of_orbitals(self.size, self.diagonals.shape[1])

    def free_couplings(self, replicas: Replicas) -> Array:
        """One column for each row of `diagonals`."""
        return replicas.couplings[:, self.diagonals.argmax(axis=1)]

    def nearest(self, hamiltonians: Array, couplings: Array) -> Replicas:
        """The replicas of this family that are nearest to any H_k and positive D_k."""
        parameters = np.linalg.lstsq(pack(self.basis + 0j).T, pack(hamiltonians + 0j).T, rcond=None)[0].T
        shared = np.sqrt(couplings**2 @ self.diagonals.T / self.diagonals.sum(axis=1))
        return Replicas(self.basis, parameters, shared @ self.diagonals)

    def adopted(self, replicas: Replicas) -> Replicas:
        """Replicas in any basis and with any signs, as the nearest ones of this family."""
        has_couplings = np.array_equal(replicas.couplings, self.free_couplings(replicas) @ self.diagonals)
        if has_couplings and np.array_equal(replicas.basis, self.basis):
            return replicas
        return self._nearest_with_signs(replicas.hamiltonians, replicas.couplings)

    def presented(self, replicas: Replicas) -> Replicas:
        """Replicas of this family as the user gets them."""
        return replicas

    def from_sites(self, sites: Sites, number: int) -> Iterator[Replicas]:
        """Starts with `number` replicas, from as many sites as these hold, sorted by energy."""
        for members in groupings(sites, number, self.is_general, self.is_nambu):
            energies, couplings = sites.energies[members], sites.couplings[members]
            # The couplings of a true replica are D times the unitary matrix of the eigenvectors of H.
            lengths = np.linalg.norm(couplings, axis=1)
            vectors = polar(couplings.swapaxes(1, 2) / np.maximum(lengths, 1e-9 * lengths.max())[:, :, None])
            yield self.nearest((vectors * energies[:, None, :]) @ dagger(vectors), lengths)

    def with_one_more(self, replicas: Replicas, energy: float, couplings: Array) -> Replicas:
        """With a weak replica near the site that has this energy and these couplings."""
        shape = np.diag(nambu_signs(self.size)) if self.is_nambu else np.eye(self.size)
        typical = np.abs(replicas.couplings).min(axis=0).mean()
        coupling = max(NEW_COUPLING * typical, np.linalg.norm(couplings) / self.size)
        return self.nearest(
            np.concatenate([replicas.hamiltonians, [energy * shape]]),
            np.vstack([replicas.couplings, np.full(self.size, coupling)]),
        )

    def kicked(self, replicas: Replicas, strength: float, index: int) -> Replicas:
        """With each H changed by the share `strength`, in an irregular direction that `index` picks."""
        hamiltonians = replicas.hamiltonians
        push = fixed_random((index + 1, *hamiltonians.shape), complex)[-1]
        scale = np.linalg.norm(hamiltonians, axis=(1, 2), keepdims=True) / self.size
        return self.nearest(hamiltonians + strength * scale * (push + dagger(push)), replicas.couplings)

    def _nearest_with_signs(self, hamiltonians: Array, couplings: Array) -> Replicas:
        return self.nearest(flipped(hamiltonians, signs_of(couplings)), couplings)


class Symmetries:
    """What a set of symmetry operations leaves of H, D and Δ."""

    def __init__(self, operations: Iterable[Operation], size: int) -> None:
        self.size = size
        group = Group(operations)
        # Each map acts on packed Hermitian matrices, and has the shape (size², size²).
        kept = group.project(unpack(np.eye(size**2), real=False))
        self.on_delta = pack(kept)
        if group.mirror is None:
            self.on_hamiltonians = self.on_couplings = self.on_delta
        else:
            # A mirror turns ε into −ε, so H is odd under it, and D even.
            images = group.mirror.on_residues(kept)
            self.on_hamiltonians = pack(kept - images)
            self.on_couplings = pack(kept + images) / 2

    def coordinates(self) -> Array:
        return unpack(row_space(self.on_delta), real=False)

    def diagonals(self) -> Array:
        """Orbitals share their coupling, unless a diagonal matrix with the symmetry tells them apart."""
        diagonal = slice(None, None, self.size + 1)
        values, vectors = np.linalg.eigh(self.on_couplings[diagonal, diagonal])
        allowed = vectors[:, values > 1 - 1e-8]
        are_tied = np.abs(allowed @ allowed.T) > 1e-6
        return np.unique(are_tied, axis=0)[::-1].astype(float)


def signs_of(values: Array) -> Array:
    """With 1 for zero."""
    return np.where(values < 0, -1.0, 1.0)


def flipped(hamiltonians: Array, signs: Array) -> Array:
    """S H S, for the diagonal matrices S whose elements are the last axis of `signs`."""
    return hamiltonians * signs[..., :, None] * signs[..., None, :]


def row_space(projector: Array) -> Array:
    """Orthonormal rows that span what a projector, or a multiple of one, keeps."""
    _, singular, right = np.linalg.svd(projector)
    return right[singular > 0.5]


def _simple_basis(projector: Array, size: int) -> Array:
    """A basis in which each matrix has one element 1 where all others have 0, so that most are 0 or ±1."""
    span = unpack(row_space(projector), real=False)
    rows, columns = np.triu_indices(size, 1)
    upper = span[:, rows, columns]
    elements = np.hstack([np.einsum("kii->ki", span).real, upper.real, -upper.imag])
    # Slightly falling weights make the choice among equals the first, and so a diagonal element.
    _, order = qr(elements * np.linspace(1, 0.99, size**2), mode="r", pivoting=True)
    pivots = np.sort(order[: len(span)])
    parts = np.ascontiguousarray(np.tensordot(np.linalg.inv(elements[:, pivots]), span, 1)).view(float)
    # Adding zero removes the negative zeros.
    parts = np.where(np.abs(parts - parts.round()) < ROUNDING, parts.round(), parts) + 0.0
    basis = parts.view(complex)
    return basis if basis.imag.any() else basis.real
