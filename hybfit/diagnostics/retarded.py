"""Measures of real-axis data: how broadened they are, and whether their Re Δ belongs to their Im Δ."""

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import RealAxisData
from hybfit.core.spectrum import Spectrum, every_other_point
from hybfit.diagnostics.quantity import nonnegative_misfit

# Derivatives are taken over at most this many steps of the window, which keeps noise out of them.
DERIVATIVE_STEPS = 400
# The ratio that estimates η must be flat between these two quantiles of the window.
PLATEAU_QUANTILES = (0.03, 0.12)
# Flat means that it grows by less than this factor.
PLATEAU_RATIO = 1.25
# A broadening under this share of a step of the mesh only stands for 0⁺.
INFINITESIMAL_STEPS = 0.05
# One above this share of the window belongs to a featureless band that the window cuts off.
WIDEST_SHARE = 0.1
# Re Δ is compared at no more than this many frequencies.
COMPARED_POINTS = 1000
# A mismatch of Re Δ under this share of Im Δ is within what noise and the ends of the window explain.
CONSISTENT_MISMATCH = 0.05


def estimated_broadening(data: RealAxisData) -> float | None:
    """The η at which the data seem to have been taken, or None if they do not look broadened.

    Any Δ obeys |dΔ/dω| ≤ −Im Δ / η on the line ω + iη. The two sides are equal at an isolated level, and
    wherever the spectrum is only the Lorentzian tail of bands elsewhere. So η is a flat floor of their ratio.
    """
    stride = max(len(data.omega) // DERIVATIVE_STEPS, 1)
    omega, trace = data.omega[::stride], data.values.diagonal[::stride].sum(axis=1)
    if len(omega) < 16:
        return None
    slope = np.abs(np.gradient(trace, omega))
    ratio = np.abs(trace.imag) / np.maximum(slope, 1e-12 * slope.max() + 1e-100)
    order = np.argsort(ratio)
    share_of_window = np.cumsum(np.gradient(omega)[order]) / np.gradient(omega).sum()
    floor, above_floor = np.interp(PLATEAU_QUANTILES, share_of_window, ratio[order])
    step = np.median(np.diff(data.omega))
    is_finite = INFINITESIMAL_STEPS * step < floor < WIDEST_SHARE * np.ptp(omega)
    return float(above_floor + floor) / 2 if is_finite and above_floor < PLATEAU_RATIO * floor else None


def kramers_kronig_mismatch(data: RealAxisData) -> float:
    """How far Re Δ lies from the Hilbert transform of Im Δ on the diagonal, over the norm of Im Δ.

    A constant does not count, nor does what weight outside the window could add. The result is 0 where the
    mesh is too coarse to tell.
    """
    omega, diagonal = data.omega, Blockwise.from_diagonal(data.values.diagonal)
    # The ends are left out, since the transform depends on what lies just beyond them.
    inner = np.arange(len(omega) // 20 + 1, len(omega) - len(omega) // 20 - 1)
    inner = inner[:: len(inner) // COMPARED_POINTS + 1]
    weights = np.sqrt(np.gradient(omega)[inner, None])

    def varying(values: Array) -> Array:
        return weights * (values - np.average(values, axis=0, weights=weights[:, 0] ** 2))

    def hilbert_transform(points: Array) -> Array:
        spectrum = Spectrum.of(omega[points], diagonal[points], data.eta)
        return spectrum.integral(omega[inner] + 1j * data.eta).real

    size = norm(weights * diagonal.values[inner].imag)
    expected = hilbert_transform(np.arange(len(omega)))
    excess = varying(diagonal.values[inner].real - expected)
    if size == 0 or norm(excess) <= CONSISTENT_MISMATCH * size:
        return norm(excess) / size if size else 0.0
    mesh_error = norm(varying(expected - hilbert_transform(every_other_point(len(omega)))))
    distances = np.ptp(omega) * np.geomspace(1e-4, 10, 30)
    outer_levels = np.concatenate([omega[0] - distances, omega[-1] + distances])
    kernel = varying(1 / (omega[inner, None] - outer_levels))
    left_over = [
        nonnegative_misfit(kernel, column) * norm(column) for column in excess.T if norm(column) > 1e-9 * size
    ]
    mismatch = norm(np.array(left_over))
    if mesh_error > 0.25 * size or mismatch < 3 * mesh_error:
        return 0.0
    return mismatch / size
