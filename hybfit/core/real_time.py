"""For how long a bath has the Δ(t) of real-axis data.

A bath has Δ(t) = Σ_l V_l V_lᴴ exp(−i ε_l t). The data have exp(η t) ∫ A(ω) exp(−i ω t) dω, with the spectrum
A = −Im Δ(ω + iη) / π, in which the first factor undoes the broadening. That factor also magnifies the error
from cutting the Lorentzian tails at the ends of the mesh. So it is the difference of the two spectra that
is transformed, in which the tails cancel.
"""

from collections.abc import Iterator

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.samples import RealAxisSamples

# The bath holds until its Δ(t) is off by this share of Δ(0).
ALLOWED_DEVIATION = 0.05
# The data say nothing past this η t, where the broadening has damped them to 1e-7.
LONGEST_DECAY = 16.0
# A step in time turns the phase at the edge of the spectrum by this angle.
PHASE_STEP = 0.2
# This share of the weight may lie beyond each of those edges.
OUTER_WEIGHT = 0.005
# The times are taken in batches of this many, so that an early end saves the rest.
BATCH = 32
# No more batches are taken, which bounds the time for an exact bath on a fine mesh.
MOST_BATCHES = 1000


def valid_time(bath: Bath, data: RealAxisSamples) -> float | None:
    """The first t at which Δ(t) of the bath is off, or else the last t that the data can tell.

    It is None if the data have no weight.
    """
    density = np.abs(data.delta.diagonal.imag.sum(axis=1)) * np.gradient(data.omega)
    if not density.any():
        return None
    deviation = _Deviation(
        bath, data, typical_step=float(np.average(np.gradient(data.omega), weights=density))
    )
    allowed = ALLOWED_DEVIATION * deviation.total_weight
    last_time, last_size = 0.0, deviation.initial
    if last_size > allowed:
        return 0.0
    for times, sizes in deviation.over_time(PHASE_STEP / _half_width(data.omega, density)):
        times, sizes = np.append(last_time, times), np.append(last_size, sizes)
        if (sizes > allowed).any():
            first = int((sizes > allowed).argmax())
            return float(np.interp(allowed, sizes[first - 1 : first + 1], times[first - 1 : first + 1]))
        last_time, last_size = float(times[-1]), float(sizes[-1])
    return last_time


def _half_width(omega: Array, density: Array) -> float:
    """Half the range that holds nearly all of the weight."""
    shares = np.cumsum(density) / density.sum()
    first, last = np.searchsorted(shares, [OUTER_WEIGHT, 1 - OUTER_WEIGHT])
    return float(omega[min(last + 1, len(omega) - 1)] - omega[max(first - 1, 0)]) / 2


class _Deviation:
    """The norm of Δ(t) of the bath, less that of the data."""

    def __init__(self, bath: Bath, data: RealAxisSamples, typical_step: float) -> None:
        self.omega = data.omega
        self.eta = data.broadening
        self.typical_step = typical_step
        pattern = bath.blockwise(np.array([1j]), data.delta.pattern).pattern
        residues = bath.couplings[:, pattern.rows] * bath.couplings.conj()[:, pattern.columns]
        # A site whose peak the mesh does not resolve is summed exactly. The others join the spectrum.
        local_step = np.interp(bath.energies, self.omega, np.gradient(self.omega), left=np.inf, right=np.inf)
        resolved = local_step <= self.eta
        peaks = (1 / (data.z[:, None] - bath.energies[resolved])).imag
        self.spectrum = (data.delta.on(pattern).imaginary_part().values - peaks @ residues[resolved]) / np.pi
        self.energies = bath.energies[~resolved]
        self.residues = residues[~resolved]
        excess = np.diff(self.omega) @ (self.spectrum[1:] + self.spectrum[:-1]) / 2 + self.residues.sum(
            axis=0
        )
        self.initial = norm(excess)
        self.total_weight = norm(residues.sum(axis=0) - excess)

    def over_time(self, step: float) -> Iterator[tuple[Array, Array]]:
        """Batches of rising times t > 0, each with its norms."""
        # The transform of a piecewise linear function is a sum over its kinks and its two ends.
        slopes = np.diff(self.spectrum, axis=0) / np.diff(self.omega)[:, None]
        kinks = np.diff(slopes, axis=0, prepend=0, append=0)
        ends = np.array([self.spectrum[0], -self.spectrum[-1]])
        first_times = step * np.arange(1, BATCH + 1)
        phases = np.exp(-1j * np.outer(first_times, self.omega))
        advance = phases[-1].copy()
        horizon = min(LONGEST_DECAY / self.eta, np.pi / self.typical_step) if self.eta else np.inf
        for batch in range(MOST_BATCHES):
            times = first_times + batch * BATCH * step
            known = times <= horizon
            if not known.any():
                return
            t = times[known, None]
            transform = phases[known][:, [0, -1]] @ ends / (1j * t) - phases[known] @ kinks / t**2
            exact = np.exp(-1j * t * self.energies) @ self.residues
            yield times[known], np.linalg.norm(exact + transform / self._damping(t), axis=1)
            phases *= advance

    def _damping(self, times: Array) -> Array:
        """The factor by which broadening, and linear interpolation of a broadened curve, damp Δ(t)."""
        if not self.eta:
            return np.ones_like(times)
        return np.exp(-self.eta * times) * np.sinc(self.typical_step * times / (2 * np.pi)) ** 2
