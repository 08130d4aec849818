"""Recognising a Δ that vanishes but for rounding, as that of an isolated atom does.

Data count as such only if they are tiny on the scale of their own axis, and unlike any bath: without a steady
sign, no smoother than noise, or growing like ω. So a weak but clean Δ is still fitted, however small it is.
Each function gives the exact zero or constant that replaces the data, or None for data that do not vanish.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise

# Numbers that were printed with five or six digits are off by less than this share of their scale.
PRINTED_RTOL = 1e-4
# Inverting G₀ in double precision leaves less than this share of G₀⁻¹, with whatever sign.
INVERSION_RTOL = 1e-13
# A constant under this share of the lowest frequency is rounding too.
CONSTANT_RTOL = 1e-9
# Rounding is weakest, and a bath strongest, at the lowest frequencies. Noise keeps its sign at this many of
# them in one case of 2,000.
LOWEST_POINTS = 12
# The typical second difference of noise is 1.7 times its spread, and that of a function is next to nothing.
ROUGH_SHARE = 1.0


def in_frequency(omega: Array, delta: Blockwise, from_weiss: bool) -> Blockwise | None:
    """For Δ(iω) at frequencies of either sign and in any order."""
    magnitude = np.abs(omega)
    if not magnitude.any():
        return None
    rising = np.argsort(magnitude, kind="stable")
    rising = rising[magnitude[rising] > 0]
    # Where both signs of ω are given, the second says nothing new.
    rising = rising[np.diff(magnitude[rising], prepend=0) > 1e-9 * magnitude[rising]]
    lowest = delta[rising[:LOWEST_POINTS]]
    # A constant has a real diagonal, so most data are told from one at their first point.
    largest_scale = magnitude[rising[0]] + 2 * np.abs(lowest.values).max()
    if np.abs(lowest.diagonal[0].imag).max() > PRINTED_RTOL * largest_scale:
        return None
    constant = _median(lowest.hermitian_part())
    inverse_size = np.hypot(np.maximum(magnitude, magnitude[rising[0]]), np.abs(constant).max())
    allowed = PRINTED_RTOL * inverse_size
    if from_weiss:
        # A fixed number of decimals in G₀ gives an error that grows as G₀⁻².
        allowed *= inverse_size / inverse_size.min()
    deviation = np.abs(delta.values - constant).max(axis=1)
    if (deviation > allowed).any():
        return None
    spectral = delta.diagonal[rising].imag.sum(axis=1) * np.sign(omega[rising])
    signs = np.sign(spectral)
    is_steady = abs(signs[:LOWEST_POINTS].sum()) == len(lowest) or abs(signs.sum()) > 4 * len(signs) ** 0.5
    is_inversion = from_weiss and (deviation < INVERSION_RTOL * inverse_size).all()
    if is_steady and not (is_inversion or _is_rough(spectral) or _is_linear(magnitude[rising], spectral)):
        return None
    scatter = deviation[rising[:LOWEST_POINTS]].max()
    return _exactly(constant, delta, max(3 * scatter, CONSTANT_RTOL * magnitude[rising[0]]))


def in_time(tau: Array, delta: Blockwise) -> Blockwise | None:
    """For Δ(τ), which is an energy squared. Its scale is the product of 1/β and one over the step."""
    if np.abs(delta.values).max() * tau.max() ** 2 > PRINTED_RTOL * len(tau):
        return None
    if _is_like_a_bath(delta.diagonal.real.sum(axis=1)[np.argsort(tau)]):
        return None
    return delta.like(np.zeros_like(delta.values))


def on_real_axis(omega: Array, delta: Blockwise) -> Blockwise | None:
    """For Δ(ω + iη) on rising real frequencies."""
    if _is_like_a_bath(delta.diagonal.imag.sum(axis=1)):
        return None
    constant = _median(delta.hermitian_part())
    step = np.ptp(omega) / len(omega)
    deviation = np.abs(delta.values - constant).max()
    if deviation > PRINTED_RTOL * max(step, np.abs(constant).max()):
        return None
    return _exactly(constant, delta, max(deviation, CONSTANT_RTOL * step))


def _is_like_a_bath(trace: Array) -> bool:
    return bool(abs(trace.sum()) > 0.5 * np.abs(trace).sum()) and not _is_rough(trace)


def _is_linear(omega: Array, spectral: Array) -> bool:
    """Whether Im Δ is in proportion to ω throughout, as it is for a bare G₀ that is off by a factor."""
    if len(omega) < LOWEST_POINTS:
        return False
    low, high = (np.median(part) for part in np.array_split(spectral / omega, 2))
    return bool(abs(high - low) < 0.1 * abs(low))


def _is_rough(trace: Array) -> bool:
    """Whether the values scatter from point to point by as much as they vary at all, as noise does."""
    if len(trace) < 2 * LOWEST_POINTS:
        return False
    return bool(
        np.median(np.abs(np.diff(trace, 2))) > ROUGH_SHARE * max(trace.std(), 0.1 * np.abs(trace).mean())
    )


def _median(function: Blockwise) -> Array:
    """Unlike a mean, it gives an exact constant back to the last bit."""
    return np.median(function.values.real, axis=0) + 1j * np.median(function.values.imag, axis=0)


def _exactly(constant: Array, like: Blockwise, negligible: float) -> Blockwise:
    """The constant at each point, without the parts of it that are `negligible`."""
    parts = constant.view(float)
    cleaned = np.where(np.abs(parts) > negligible, parts, 0.0).view(complex)
    return like.like(np.tile(cleaned, (len(like), 1)))
