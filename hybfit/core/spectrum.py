"""From Δ(x + iη) on the real axis to Δ(z) anywhere above that line.

With the spectrum A = −Im Δ(x + iη) / π, it is Δ(z) = constant + ∫ A(x) dx / (z − iη − x). So the broadening
is undone exactly, for Im z ≥ η. A is taken as piecewise linear, so any mesh will do, and its Lorentzian
tails are continued beyond the window of the data. Re Δ only gives the constant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.cauchy import CauchyTree, cauchy_tree
from hybfit.core.hybridization import RealAxisData
from hybfit.core.limits import LIMITS, check_limit, check_stored

# An even mesh is refined by a spline, by at most this factor.
REFINEMENT = 8
# The refined mesh has at most this many points, which bounds the time.
MOST_REFINED = 12_000
# A tail is a series in 1/x with these powers.
TAIL_POWERS = np.arange(2, 7)
# The series is fitted to this share of the window, at each end.
TAIL_SHARE = 0.1
# The points of a tail, in half widths of the window from its centre.
TAIL_MESH = np.geomspace(1, 1e4, 1500)[1:]
# A point on the line itself is lifted by this share of the window, to make it retarded.
INFINITESIMAL = 1e-12
# Fewer points than this are no samples of a smooth function, so they can only be corners.
LEAST_SAMPLES = 8
# More corners than this are not written by hand.
MOST_CORNERS = 32


def evaluate(data: RealAxisData, z: Array) -> Blockwise:
    """Δ at the points z, of shape (points,), with the constant and the tails of the data.

    No point may lie under the line of the data: Im z ≥ η.
    """
    z = np.asarray(z, complex)
    if (z.imag < data.eta * (1 - 1e-9)).any():
        raise ValueError(f"data with the broadening {data.eta:g} say nothing at Im z = {z.imag.min():g}")
    check_stored(len(z), data.values.size, data.values.values.shape[1])
    spectrum = SpectralDensity.of(data.omega, data.values, data.eta)
    integral = spectrum.integral(z)
    constant = 0.0 if data.only_spectrum else spectrum.constant(data.omega, data.values)
    return data.values.like(integral + constant)


def every_other_point(count: int) -> Array:
    """The indices of a mesh of half the density, with the same ends."""
    return np.append(np.arange(0, count - 1, 2), count - 1)


@dataclass(frozen=True)
class OpenEnd:
    """An end of the window at which the spectrum is no Lorentzian tail, so what lies beyond is unknown."""

    frequency: float
    height: float  # the norm of A there


@dataclass(frozen=True, eq=False)
class SpectralDensity:
    """A piecewise linear A(x) with its tails. `heights` has the shape (len(mesh), stored elements)."""

    mesh: Array
    heights: Array
    eta: float
    width: float  # of the window of the data
    open_ends: tuple[OpenEnd, ...]
    has_corners: bool  # whether the points are meant as the corners of straight lines, not as samples

    @classmethod
    def of(cls, omega: Array, values: Blockwise, eta: float) -> "SpectralDensity":
        """From the retarded Δ(ω + iη) on rising frequencies."""
        mesh, heights = omega, values.imaginary_part().values / -np.pi
        has_corners = eta == 0 and _are_corners(mesh, heights)
        if not has_corners:
            mesh, heights = _refined(mesh, heights)
        centre, half_width = (mesh[0] + mesh[-1]) / 2, np.ptp(mesh) / 2
        all_meshes, all_heights, open_ends = [mesh], [heights], []
        for end, side in ((0, -1), (-1, 1)):
            tail = _tail(mesh, heights, eta, side)
            if tail is None:
                open_ends.append(OpenEnd(float(mesh[end]), norm(heights[end])))
            else:
                all_meshes.append(centre + side * half_width * TAIL_MESH)
                all_heights.append(tail)
        mesh, heights = np.concatenate(all_meshes), np.concatenate(all_heights)
        order = np.argsort(mesh)
        return cls(mesh[order], heights[order], eta, float(np.ptp(omega)), tuple(open_ends), has_corners)

    def above_line(self, z: Array) -> Array:
        """z − iη, which is the argument of the integral."""
        return z.real + 1j * np.maximum(z.imag - self.eta, INFINITESIMAL * self.width)

    def integral(self, z: Array) -> Array:
        """Δ(z) without its constant, of shape (len(z), stored elements)."""
        return self._tree.integral(self.above_line(z))

    @cached_property
    def _tree(self) -> CauchyTree:
        return cauchy_tree(self.mesh, self.heights)

    def constant(self, omega: Array, values: Blockwise) -> Array | float:
        """What Re Δ has beyond the Hilbert transform of Im Δ, if that is clearly a constant, or else 0."""
        inner = np.unique(np.linspace(0.1 * len(omega), 0.9 * len(omega), 41).astype(int))
        hilbert = values.like(self.integral(omega[inner] + 0j)).hermitian_part()
        excess = values[inner].hermitian_part().values - hilbert.values
        median = np.median(excess.real, axis=0) + 1j * np.median(excess.imag, axis=0)
        scatter = np.median(np.linalg.norm(excess - median, axis=1))
        is_clear = norm(median) > max(20 * scatter, 1e-4 * np.abs(values.values[inner]).mean())
        return median if is_clear else 0.0


def _are_corners(mesh: Array, heights: Array) -> bool:
    """Whether the points are few and placed by hand, or else lie on a few straight lines."""
    steps = np.diff(mesh)
    if len(mesh) < LEAST_SAMPLES or (len(mesh) <= MOST_CORNERS and not _is_even(steps)):
        return True
    share = (steps[:-1] / (steps[:-1] + steps[1:]))[:, None]
    chord = heights[:-2] + share * (heights[2:] - heights[:-2])
    # Points where the spectrum is zero lie on a line in any case, so they are no evidence.
    size = np.abs(heights[1:-1]).max(axis=1)
    is_corner = np.abs(heights[1:-1] - chord).max(axis=1) > 1e-10 * size
    on_lines = (size > 0) & ~is_corner
    return bool(is_corner.sum() <= MOST_CORNERS and on_lines.sum() >= max((is_corner & (size > 0)).sum(), 1))


def _is_even(steps: Array) -> bool:
    return bool(steps.max() <= 1.1 * steps.min())


def _refined(mesh: Array, heights: Array) -> tuple[Array, Array]:
    """A finer mesh in place of an even one. Uneven ones are made for steps, at which a spline would ring."""
    # The last step is left out, since it is a short one where every other point was dropped.
    steps = np.diff(mesh[:-1])
    factor = min(REFINEMENT, MOST_REFINED // len(mesh), LIMITS["matrix elements"] // (4 * heights.size))
    if factor < 2 or len(mesh) < 4 or not _is_even(steps):
        return mesh, heights
    from scipy.interpolate import CubicSpline

    fine = np.interp(np.arange(factor * (len(mesh) - 1) + 1) / factor, np.arange(len(mesh)), mesh)
    spline = CubicSpline(mesh, heights)
    # Chords lie inside a curve by h² A″/12 on average, which the heights make up for.
    return fine, spline(fine) - (steps.mean() / factor) ** 2 / 12 * spline(fine, 2)


def _tail(mesh: Array, heights: Array, eta: float, side: int) -> Array | None:
    """A on `TAIL_MESH` below (`side` = −1) or above (+1) the window, if it ends as a Lorentzian tail."""
    centre, half_width = (mesh[0] + mesh[-1]) / 2, np.ptp(mesh) / 2
    distance = side * (mesh - centre) / half_width
    outer = distance > 1 - 2 * TAIL_SHARE
    end_height = norm(heights[0] if side < 0 else heights[-1])
    # The height at the ends if all the weight lay at the centre. Weight near an end makes it larger.
    lorentzian_height = norm(np.gradient(mesh) @ heights) * eta / (np.pi * half_width**2)
    if outer.sum() <= 2 * len(TAIL_POWERS) or not 0 < end_height < 30 * lorentzian_height:
        return None
    check_limit("matrix elements", (len(mesh) + 2 * len(TAIL_MESH)) * heights.shape[1])
    series = distance[outer, None] ** -TAIL_POWERS
    terms = np.linalg.lstsq(series, heights[outer], rcond=None)[0]
    tail = TAIL_MESH[:, None] ** -TAIL_POWERS @ terms
    follows_data = norm(series @ terms - heights[outer]) < 1e-3 * norm(heights[outer])
    falls_off = (np.linalg.norm(tail, axis=1) * TAIL_MESH**2).max() < 3 * end_height
    return tail if follows_data and falls_off else None
