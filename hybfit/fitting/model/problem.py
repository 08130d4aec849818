"""One block's least-squares problem, in units of its own.

With Δ = A + iB, the cost is ‖K X − D‖² + floor, where D = [A; B] and the real matrix K = [Re M; Im M],
M[n, l] = √g_n / (iω_n − λ_l), acts on every matrix element alike. The lowest positive frequency is 1
and the data have norm 1, so nothing downstream depends on the user's units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, hermitian_part, imaginary_part, pack, squared_norm, unpack
from hybfit.core.limits import FARTHEST_WITH_OFFSET
from hybfit.fitting.model.compress import compress
from hybfit.symmetry.operations import Group

# Costs are squared relative errors. Below this one, data of 12 or 13 digits hold nothing more to fit.
EXACT = 1e-23
# A pole this many times the highest frequency is a constant already.
FARTHEST = 1e5
# With ω = 0 in the grid a pole keeps this distance from it.
NEAREST = 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    omega: Array  # the nodes
    roots: Array  # √g on the nodes
    data: Array  # D, shape (2 nodes, size²): A and B interleaved by node, each packed
    floor: float  # the part of the cost that no bath changes
    size: int
    real: bool
    offset: bool  # whether a constant is projected out of K and D
    symmetry: Group
    frequency_unit: float
    residue_unit: float
    samples: int  # frequencies before compression
    farthest: float  # the largest |λ| allowed

    @classmethod
    def build(
        cls, omega: Array, delta: Array, weights: Array, *, real: bool, offset: bool, symmetry: Group
    ) -> "Problem":
        size = delta.shape[-1]
        unit = float(omega[omega > 0][0])
        roots = np.sqrt(weights)
        nodes, roots, values, floor = compress(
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
        farthest = float(omega[-1]) / unit * (FARTHEST_WITH_OFFSET if offset else FARTHEST)
        return cls(
            nodes, roots, data, floor / total, size, real, offset, symmetry,
            unit, unit * total**0.5, len(omega), farthest,
        )  # fmt: skip

    @property
    def norm(self) -> float:
        """The weighted norm of the data, in the user's units."""
        return self.residue_unit / self.frequency_unit

    @property
    def has_zero(self) -> bool:
        return bool(self.omega[0] == 0)

    @property
    def elements(self) -> int:
        """The real numbers in one residue."""
        return self.size * (self.size + 1) // 2 if self.real else self.size**2

    @property
    def most_poles(self) -> int:
        """As many unknowns as real numbers in the data."""
        rows = 2 * self.samples - self.has_zero - self.offset
        return rows * self.elements // (self.elements + 1)

    @cached_property
    def values(self) -> Array:
        """Δ on the nodes."""
        parts = unpack(self.data.reshape(-1, 2, self.size**2), self.real)
        return (parts[:, 0] + 1j * parts[:, 1]) / self.roots[:, None, None]

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """D's principal components as rows, and the squared norm left after the first k of them."""
        left, singular, _ = np.linalg.svd(self.data, full_matrices=False)
        return (left * singular).T, np.append(np.cumsum(singular[::-1] ** 2)[::-1], 0.0)

    @cached_property
    def trial_energies(self) -> Array:
        """A grid that resolves every place where a new pole could help."""
        reach = np.arcsinh(3 * self.omega[-1])
        side = np.sinh(np.linspace(0.1, reach, max(12, int(4 * reach))))
        if self.has_zero:
            side = np.append([0.003, 0.03], side)
        return np.concatenate([-side[::-1], side])

    @cached_property
    def trial_kernel(self) -> Array:
        return self.kernel(self.trial_energies)[0]

    def confine(self, energies: Array) -> Array:
        """The nearest energies at which the kernel is finite and not yet constant."""
        energies = np.minimum(np.maximum(energies, -self.farthest), self.farthest)
        if self.has_zero:
            energies = np.copysign(np.maximum(np.abs(energies), NEAREST), energies)
        return energies

    def held(self, energies: Array, gradient: Array) -> Array:
        """Which energies press against the outer limit."""
        return (np.abs(energies) > 0.999 * self.farthest) & (energies * gradient < 0)

    def kernel(self, energies: Array, derivatives: int = 0) -> Array:
        """Kᵀ and its derivatives by λ; shape (derivatives + 1, ..., poles, 2 nodes)."""
        inverse = 1 / (1j * self.omega - energies[..., None])
        terms = np.empty((derivatives + 1, *inverse.shape), complex)
        np.multiply(inverse, self.roots, out=terms[0])
        for order in range(1, derivatives + 1):
            np.multiply(terms[order - 1], inverse, out=terms[order])
            if order > 1:
                terms[order] *= order
        if self.offset:
            terms -= (terms.real @ self.roots / (self.roots @ self.roots))[..., None] * self.roots
        return terms.view(float)
