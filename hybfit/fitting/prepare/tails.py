"""Δ above the line of real-axis data, with tails that agree with Re Δ.

A broadened spectrum has Lorentzian tails beyond the ends of its mesh, with up to a percent of its weight. A
fit on both axes needs them to many digits, or else its two sets of data contradict each other. Im Δ near one
end hardly fixes them, but Δ itself near both ends does: there it is a sum of poles that lie further inside.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.cauchy import cauchy_integral, fast_cauchy_integral
from hybfit.core.hybridization import RealAxisData
from hybfit.core.spectrum import Spectrum

# Each of these shares of the half width is tried as the part at each end that has no spectrum of its own.
OUTER_SHARES = (0.3, 0.15, 0.07, 0.03)
# The poles that stand in for all that lies inside.
INNER_POLES = 40
# The outer parts must have this many frequencies each, and are thinned to that many.
LEAST_POINTS = 4
MOST_POINTS = 150
# Re Δ is compared with the Hilbert transform of the spectrum at this many frequencies.
CHECK_POINTS = 16
# New tails must leave less than this share of the mismatch. Else the spectrum itself goes on past the mesh.
CLEAR_GAIN = 0.2
# A polynomial with this many degrees for each unit of log ω follows Δ(iω) to about 1e-9.
DEGREE_PER_LOG = 6
# The points of a tail, in half widths of the mesh from its centre. They crowd where it is steep.
TAIL_MESH = 0.8 + np.geomspace(0.2, 1e5, 901)[1:]


class _Checked(NamedTuple):
    """What Re Δ has beyond the Hilbert transform of a spectrum."""

    spectrum: Spectrum
    constant: Array | float  # its median, if that stands out
    mismatch: float  # the norm of the rest


class ContinuedSpectrum:
    """The spectrum of some data, with those tails that obey the Kramers-Kronig relation best."""

    def __init__(self, data: RealAxisData) -> None:
        self.pattern = data.values.pattern
        self.spectrum = Spectrum.of(data.omega, data.values, data.eta)
        self.constant: Array | float = 0.0
        self.has_own_tails = False
        if data.only_spectrum:
            return
        found = _with_best_tails(self.spectrum, data) if data.eta else None
        if found is None:
            self.constant = self.spectrum.constant(data.omega, data.values)
        else:
            self.spectrum, self.constant, _ = found
            self.has_own_tails = True

    def __call__(self, z: Array) -> Blockwise:
        """Δ at points z with Im z ≥ η."""
        return Blockwise(self.pattern, self.spectrum.integral(z) + self.constant)

    def at_imaginary(self, omega: Array) -> Blockwise:
        """The same at iω, for rising ω > η. Δ is so smooth in log(ω − η) that few integrals will do."""
        logs = np.log(omega - self.spectrum.eta)
        degree = int(DEGREE_PER_LOG * (logs[-1] - logs[0] + 1))
        if degree >= len(omega):
            return self(1j * omega)
        centre, half_width = (logs[-1] + logs[0]) / 2, (logs[-1] - logs[0]) / 2
        points = chebyshev.chebpts1(degree + 1)
        integrals = self.spectrum.integral(1j * (self.spectrum.eta + np.exp(centre + half_width * points)))
        coefficients = np.linalg.solve(chebyshev.chebvander(points, degree), integrals)
        values = chebyshev.chebvander((logs - centre) / half_width, degree) @ coefficients
        return Blockwise(self.pattern, values + self.constant)

    def of_window(self, mesh: Array, omega: Array) -> Blockwise:
        """Δ(iω) of only those levels that lie among the rising real frequencies `mesh`.

        Broadening has carried weight across the ends of the mesh. Broadening once more does so again, which
        tells how much to first order in η.
        """
        eta = self.spectrum.eta
        heights = self._heights(mesh, eta)
        values = fast_cauchy_integral(mesh, heights, 1j * np.maximum(omega, 1e-12 * np.ptp(mesh)))
        if eta:
            values += fast_cauchy_integral(mesh, heights - self._heights(mesh, 2 * eta), 1j * (omega - eta))
        return Blockwise(self.pattern, values + self.constant)

    def _heights(self, mesh: Array, broadening: float) -> Array:
        return self(mesh + 1j * broadening).imaginary_part().values / -np.pi


def _with_best_tails(plain: Spectrum, data: RealAxisData) -> _Checked | None:
    """None if no tails are clearly better than those of `plain`."""
    omega = data.omega
    centre, half_width = (omega[0] + omega[-1]) / 2, np.ptp(omega) / 2
    below, above = centre - half_width * TAIL_MESH[::-1], centre + half_width * TAIL_MESH
    inside = (plain.mesh >= omega[0]) & (plain.mesh <= omega[-1])
    inner_mesh, inner_heights = plain.mesh[inside], plain.heights[inside]
    # Tails show most in Re Δ near the ends, so the points of the check crowd there.
    places = centre + 0.98 * half_width * np.cos(np.linspace(0, np.pi, CHECK_POINTS))
    checked = np.unique(np.searchsorted(omega, places))
    z = plain.above_line(data.omega[checked] + 0j)
    unexplained = data.values.values[checked] - cauchy_integral(inner_mesh, inner_heights, z)

    def against_real_part(spectrum: Spectrum) -> _Checked:
        rest = unexplained
        for tail in (spectrum.mesh <= omega[0], spectrum.mesh >= omega[-1]):
            if tail.sum() > 1:
                rest = rest - cauchy_integral(spectrum.mesh[tail], spectrum.heights[tail], z)
        rest = data.values.like(rest).hermitian_part().values
        # The median ignores the few points at which the mesh resolves a band poorly.
        constant = np.median(rest.real, axis=0) + 1j * np.median(rest.imag, axis=0)
        mismatch = norm(rest - constant)
        return _Checked(spectrum, constant if norm(constant) > mismatch else 0.0, mismatch)

    candidates = []
    for share in OUTER_SHARES:
        tails = _fitted_tails(data, share, np.append(below, above))
        if tails is not None:
            heights = np.vstack([tails[: len(below)], inner_heights, tails[len(below) :]])
            mesh = np.concatenate([below, inner_mesh, above])
            candidates.append(against_real_part(replace(plain, mesh=mesh, heights=heights, open_ends=())))
    best = min(candidates, key=lambda candidate: candidate.mismatch, default=None)
    if best is None or best.mismatch >= CLEAR_GAIN * against_real_part(plain).mismatch:
        return None
    return best


def _fitted_tails(data: RealAxisData, share: float, points: Array) -> Array | None:
    """The spectrum at `points`, from poles that follow Δ in the outer `share` of each half of the mesh."""
    omega = data.omega
    centre, half_width = (omega[0] + omega[-1]) / 2, np.ptp(omega) / 2
    ends = [np.flatnonzero(side * (omega - centre) > (1 - share) * half_width) for side in (-1, 1)]
    if min(map(len, ends)) < LEAST_POINTS:
        return None
    outer = np.concatenate([end[:: len(end) // MOST_POINTS + 1] for end in ends])
    poles = centre + (1 - share) * half_width * np.cos(np.linspace(0, np.pi, INNER_POLES))
    kernel = 1 / (omega[outer, None] + 1j * data.eta - poles)
    values = data.values[outer]
    real_part = values.hermitian_part().values
    # The means are taken out of the real parts, since Δ may have a constant.
    rows = np.vstack([kernel.real - kernel.real.mean(axis=0), kernel.imag])
    sides = np.vstack([real_part - real_part.mean(axis=0), values.imaginary_part().values])
    residues = _regularised_solution(rows, sides)
    return np.asarray((1 / (points[:, None] + 1j * data.eta - poles)).imag @ residues / -np.pi)


def _regularised_solution(rows: Array, sides: Array) -> Array:
    """Least squares within the leading singular vectors, as far as `sides` stands out of its own noise."""
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    along = left.T @ sides
    sizes = np.linalg.norm(along, axis=1)
    noise = np.median(sizes[len(sizes) * 3 // 4 :])
    is_signal = (sizes > 5 * noise) & (singular > 1e-12 * singular[0])
    kept = int(np.flatnonzero(is_signal).max(initial=0)) + 1
    return np.asarray(right[:kept].T @ (along[:kept] / singular[:kept, None]))
