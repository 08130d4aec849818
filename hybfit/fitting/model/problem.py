"""One block's least-squares problem, in units of its own.

With Δ = A + iB, the cost is ‖K X − D‖² + floor, where D = [A; B] and the real matrix K = [Re M; Im M],
M[n, l] = √g_n / (z_n − λ_l), acts on every matrix element alike. The unit of energy is the lowest positive
frequency, or on the real axis the broadening. The data have norm 1 on the axis to which the error refers.
So nothing downstream depends on the user's units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, hermitian_part, imaginary_part, pack, squared_norm, unpack
from hybfit.fitting.model.compress import compress
from hybfit.fitting.model.cost import ImaginaryNodes, Nodes, RealAxisNodes, farthest_energy
from hybfit.symmetry.operations import Group

# Costs are squared relative errors. Below this one, data of 12 or 13 digits hold nothing more to fit.
EXACT = 1e-23
# A new pole is tried at no more places on the real axis than this, which bounds the time of a move.
MOST_TRIALS = 400
# Poles keep this many broadenings from the edges of a window, so that no rounding takes them outside.
WINDOW_MARGIN = 1e-8


@dataclass(frozen=True, eq=False)
class Line:
    """The points ω + i `broadening` of a fit on the real axis, in the user's units."""

    omega: Array  # rising
    weights: Array
    broadening: float
    window: tuple[float, float] | None
    imaginary_weight: float  # the factor on the weights of the imaginary frequencies; 0 leaves them out
    samples: int  # the number of real frequencies before thinning


@dataclass(frozen=True, eq=False)
class Problem:
    nodes: Nodes
    data: Array  # D, shape (2 nodes, size²): A and B interleaved by node, each packed
    floor: float  # the part of the cost that no bath changes
    size: int  # the number of orbitals
    real: bool  # whether the couplings are real
    symmetry: Group
    frequency_unit: float  # an energy of 1 here, in the user's units
    residue_unit: float  # and a residue of 1
    samples: int  # the number of frequencies before compression
    dropped: float = 0.0  # the cost, beside `floor`, of the directions that were left out of the block

    @classmethod
    def build(
        cls, omega: Array, delta: Array, weights: Array, *, real: bool, offset: bool, symmetry: Group
    ) -> "Problem":
        """From Δ(iω), of shape (frequencies, size, size), on rising `omega` with positive `weights`."""
        size = delta.shape[-1]
        unit = float(omega[omega > 0][0])
        roots = np.sqrt(weights)
        weighted = roots[:, None] * delta.reshape(len(omega), -1)
        compressed, roots, weighted, floor = compress(omega / unit, roots, weighted)
        farthest = farthest_energy(float(omega[-1]) / unit, offset)
        nodes = ImaginaryNodes(1j * compressed, roots, offset, farthest)
        values = _without_constant(nodes, weighted.reshape(-1, size, size))
        data, floor, norm = _normalised(values, floor, squared_norm(values) + floor, real)
        return cls(nodes, data, floor, size, real, symmetry, unit, unit * norm, samples=len(omega))

    @classmethod
    def build_on_line(
        cls,
        line: Line,
        omega: Array,
        delta: Array,
        weights: Array,
        *,
        real: bool,
        offset: bool,
        symmetry: Group,
    ) -> "Problem":
        """As `build`, for a `delta` in which the points of `line` follow those of `omega`."""
        size, unit = delta.shape[-1], line.broadening
        on_axis, on_line = np.split(delta.reshape(len(delta), -1), [len(omega)])
        z = line.omega / unit + 1j
        roots = np.sqrt(line.weights)
        weighted = roots[:, None] * on_line
        floor = 0.0
        if line.imaginary_weight:
            imaginary_roots = np.sqrt(line.imaginary_weight * weights)
            imaginary = compress(omega / unit, imaginary_roots, imaginary_roots[:, None] * on_axis)
            z = np.append(1j * imaginary.omega, z)
            roots = np.append(imaginary.roots, roots)
            weighted = np.vstack([imaginary.values, weighted])
            floor = imaginary.floor
        first_real = len(z) - len(line.omega)
        nodes = RealAxisNodes(
            z=z,
            roots=roots,
            offset=offset,
            farthest=farthest_energy(max(float(omega[-1]), np.abs(line.omega).max()) / unit, offset),
            first_real=first_real,
            window=None if line.window is None else _inside(line.window, unit),
            peaks=_peaks(line.omega / unit, delta[len(omega) :]),
        )
        values = _without_constant(nodes, weighted.reshape(-1, size, size))
        data, floor, norm = _normalised(values, floor, squared_norm(values[first_real:]), real)
        return cls(nodes, data, floor, size, real, symmetry, unit, unit * norm, samples=line.samples)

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
        """The poles that have as many unknowns as the data have real numbers."""
        rows = 2 * self.samples
        if self.nodes.has_zero:
            rows -= 1
        if self.nodes.offset:
            rows -= 1
        return rows * self.elements // (self.elements + 1)

    @cached_property
    def values(self) -> Array:
        """Δ on the nodes, of shape (nodes, size, size)."""
        parts = unpack(self.data.reshape(-1, 2, self.size**2), self.real)
        return (parts[:, 0] + 1j * parts[:, 1]) / self.nodes.roots[:, None, None]

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """D's principal components as rows, and the squared norm left after the first k of them."""
        left, singular, _ = np.linalg.svd(self.data, full_matrices=False)
        return (left * singular).T, np.append(np.cumsum(singular[::-1] ** 2)[::-1], 0.0)

    @cached_property
    def trial_kernel(self) -> Array:
        """The kernel at the trial energies, of shape (energies, 2 nodes)."""
        return self.nodes.kernel(self.nodes.trial_energies)[0]


def _inside(window: tuple[float, float], unit: float) -> tuple[float, float]:
    lowest, highest = window
    return lowest / unit + WINDOW_MARGIN, highest / unit - WINDOW_MARGIN


def _peaks(omega: Array, delta: Array) -> Array:
    """Frequencies one broadening apart. Of too many, those at which the spectrum is highest."""
    _, places = np.unique(np.floor(omega + 1e-6), return_index=True)
    heights = -np.einsum("nii->n", delta[places]).imag
    return omega[np.sort(places[np.argsort(-heights, kind="stable")[:MOST_TRIALS]])]


def _without_constant(nodes: Nodes, values: Array) -> Array:
    """√g Δ, less the best Hermitian constant if one is fitted."""
    if not nodes.offset:
        return values
    roots = nodes.roots
    mean = np.tensordot(roots, hermitian_part(values), 1) / (roots @ roots)
    return values - roots[:, None, None] * mean


def _normalised(values: Array, floor: float, total: float, real: bool) -> tuple[Array, float, float]:
    """D from √g Δ and the floor, in units in which the squared norm `total` is 1, and that norm itself.

    Real couplings cannot follow the antisymmetric part of Δ, so for them it joins the floor.
    """
    total = total or 1.0
    kept = 0.5 * (values + values.swapaxes(1, 2)) if real else values
    parts = np.stack([hermitian_part(kept), imaginary_part(kept)], axis=1)
    data = pack(parts).reshape(-1, values.shape[-1] ** 2)
    return data / total**0.5, (floor + squared_norm(values - kept)) / total, total**0.5
