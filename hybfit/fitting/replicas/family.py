"""The replicas that a problem allows: the fewest matrices that its symmetries leave for H and for D."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from hybfit.core.arrays import Array, pack, polar, unpack
from hybfit.core.replicas import Replicas
from hybfit.fitting.model.problem import Problem
from hybfit.symmetry.intertwiners import hidden_symmetries
from hybfit.symmetry.operations import Group


@dataclass(frozen=True, eq=False)
class Family:
    basis: Array  # of H, with simple elements
    diagonals: Array  # of D, as rows of 0 and 1
    coordinates: Array  # an orthonormal basis of the matrices that Δ can be

    @classmethod
    def of(cls, problem: Problem, is_general: bool) -> "Family":
        size = problem.size
        group = Group([*hidden_symmetries(problem.values), *problem.symmetry.operations])
        units = unpack(np.eye(size**2), real=False)
        kept = group.project(units)
        # Under a mirror, H is odd and D even.
        images = kept if group.mirror is None else group.mirror.on_residues(kept)
        basis = _simple(pack(kept if group.mirror is None else kept - images), size)
        diagonals = _diagonals(pack(kept + images) / 2, size) if is_general else np.ones((1, size))
        return cls(basis, diagonals, unpack(_span(pack(kept)), real=False))

    def nearest(self, hamiltonians: Array, couplings: Array) -> Replicas:
        parameters = np.linalg.lstsq(pack(self.basis + 0j).T, pack(hamiltonians + 0j).T, rcond=None)[0].T
        means = np.sqrt(couplings**2 @ self.diagonals.T / self.diagonals.sum(axis=1))
        return Replicas(self.basis, parameters, means @ self.diagonals)

    def from_sites(self, energies: Array, couplings: Array) -> Replicas:
        """The sites of each replica along the second axis.

        Their matrix W is D times a unitary one, if they fit.
        """
        lengths = np.linalg.norm(couplings, axis=1)
        turns = polar(couplings.mT / np.maximum(lengths, 1e-9 * lengths.max())[:, :, None])
        return self.nearest((turns * energies[:, None, :]) @ turns.conj().mT, lengths)


def _span(rows: Array) -> Array:
    _, singular, right = np.linalg.svd(rows)
    return right[singular > 0.5]


def _simple(rows: Array, size: int) -> Array:
    """A basis in which each matrix has one element 1 where all others have 0.

    Most elements then are 0 or ±1.
    """
    span = unpack(_span(rows), real=False)
    upper = np.triu_indices(size, 1)
    elements = np.hstack([np.einsum("kii->ki", span).real, span[:, *upper].real, -span[:, *upper].imag])
    # Slightly falling weights make the choice among equals the first, and so a diagonal element.
    pivots = np.sort(qr(elements * np.linspace(1, 0.99, size**2), mode="r", pivoting=True)[1][: len(span)])
    basis = np.tensordot(np.linalg.inv(elements[:, pivots]), span, 1)
    parts = np.ascontiguousarray(basis).view(float)
    parts[...] = np.where(np.abs(parts - parts.round()) < 1e-11, parts.round(), parts) + 0.0
    return basis if basis.imag.any() else basis.real


def _diagonals(projector: Array, size: int) -> Array:
    """Orbitals have the same coupling unless a diagonal matrix with the symmetry tells them apart."""
    values, vectors = np.linalg.eigh(projector[:: size + 1, :: size + 1])
    allowed = vectors[:, values > 1 - 1e-8]
    return np.unique(np.abs(allowed @ allowed.T) > 1e-6, axis=0)[::-1] * 1.0
