"""One block's least-squares problem, in units of its own.

With Δ = A + iB, the cost is ‖K X − D‖² + floor, where D = [A; B] and the real matrix K = [Re M; Im M],
M[n, l] = √g_n / (z_n − λ_l), acts on every matrix element alike. The lowest positive frequency is 1
and the data have norm 1, so nothing downstream depends on the user's units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, hermitian_part, imaginary_part, pack, squared_norm, unpack
from hybfit.fitting.model.compress import compress
from hybfit.fitting.model.cost import Nodes
from hybfit.symmetry.operations import Group

# Costs are squared relative errors. Below this one, data of 12 or 13 digits hold nothing more to fit.
EXACT = 1e-23


@dataclass(frozen=True, eq=False)
class Problem:
    nodes: Nodes
    data: Array  # D, shape (2 nodes, size²): A and B interleaved by node, each packed
    floor: float  # the part of the cost that no bath changes
    size: int
    real: bool
    symmetry: Group
    frequency_unit: float
    residue_unit: float
    samples: int  # frequencies before compression

    @classmethod
    def build(
        cls, omega: Array, delta: Array, weights: Array, *, real: bool, offset: bool, symmetry: Group
    ) -> "Problem":
        size = delta.shape[-1]
        unit = float(omega[omega > 0][0])
        roots = np.sqrt(weights)
        compressed, roots, values, floor = compress(
            omega / unit, roots, roots[:, None] * delta.reshape(len(omega), -1)
        )
        values = values.reshape(-1, size, size)
        if offset:
            mean = np.tensordot(roots, hermitian_part(values), 1) / (roots @ roots)
            values = values - roots[:, None, None] * mean
        kept = 0.5 * (values + values.mT) if real else values
        total = squared_norm(values) + floor or 1.0
        floor += squared_norm(values - kept)
        parts = np.stack([hermitian_part(kept), imaginary_part(kept)], axis=1)
        data = pack(parts).reshape(-1, size**2) / total**0.5
        nodes = Nodes.imaginary(compressed, roots, offset, float(omega[-1]) / unit)
        return cls(nodes, data, floor / total, size, real, symmetry, unit, unit * total**0.5, len(omega))

    @property
    def norm(self) -> float:
        """The weighted norm of the data, in the user's units."""
        return self.residue_unit / self.frequency_unit

    @property
    def elements(self) -> int:
        """The real numbers in one residue."""
        return self.size * (self.size + 1) // 2 if self.real else self.size**2

    @property
    def most_poles(self) -> int:
        """As many unknowns as real numbers in the data."""
        rows = 2 * self.samples - self.nodes.has_zero - self.nodes.offset
        return rows * self.elements // (self.elements + 1)

    @cached_property
    def values(self) -> Array:
        """Δ on the nodes."""
        parts = unpack(self.data.reshape(-1, 2, self.size**2), self.real)
        return (parts[:, 0] + 1j * parts[:, 1]) / self.nodes.roots[:, None, None]

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """D's principal components as rows, and the squared norm left after the first k of them."""
        left, singular, _ = np.linalg.svd(self.data, full_matrices=False)
        return (left * singular).T, np.append(np.cumsum(singular[::-1] ** 2)[::-1], 0.0)

    @cached_property
    def trial_kernel(self) -> Array:
        return self.nodes.kernel(self.nodes.trial_energies)[0]
