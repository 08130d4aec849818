"""Measures of the data that need no fit: causality, the high-frequency series, noise, and a vanishing Δ.

Unless a function says otherwise, `omega` rises, is not negative, and has the shape (frequencies,).
"""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import ROUNDING

# Δ(0) is a limit that few codes take well, so it may break causality by this many times the rounding.
SLACK_AT_ZERO = 30
# More terms of a series in 1/ω² cannot be told apart in double precision.
MOST_TERMS = 8
# The series is fitted from the highest frequency over this factor upwards.
UPPER_RANGE_RATIO = 2.5
# A coefficient is sure if it is this many times its uncertainty.
SURE_RATIO = 5
# Differences of this order remove a smooth Δ, and leave its noise.
DIFFERENCE_ORDER = 8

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


@dataclass(frozen=True)
class Acausality:
    """Where Im Δ has a positive eigenvalue, which no bath has."""

    eigenvalue: float  # the largest of Im Δ
    share: float  # that eigenvalue over the largest element of Δ
    omega: float  # the frequency at which it is largest
    count: int  # the number of frequencies that are affected


def acausality(omega: Array, delta: Blockwise) -> Acausality | None:
    """None unless Im Δ has a positive eigenvalue beyond rounding."""
    spectral = delta.imaginary_part()
    if not spectral.values.any():
        return None
    if not spectral.values.imag.any():
        spectral = spectral.like(spectral.values.real)
    # The scale leaves out a constant, which may be far larger than the bath's part.
    sample = delta.values[:: max(len(delta) // 500, 1)]
    scale = float(np.abs(sample - delta[-1:].hermitian_part().values).max())
    slack = ROUNDING * scale * np.where(omega > 0, 1, SLACK_AT_ZERO)
    blocks = spectral.parts()
    if all(_eigenvalues_lie_below(block, slack) for block in blocks):
        return None
    largest = np.max([np.linalg.eigvalsh(block)[:, -1] for block in blocks], axis=0)
    is_acausal = largest > np.maximum(slack, delta.size * _last_decimal(delta.values, scale))
    if not is_acausal.any():
        return None
    worst = np.where(is_acausal, largest, 0).argmax()
    eigenvalue = float(largest[worst])
    return Acausality(eigenvalue, eigenvalue / scale, float(omega[worst]), int(is_acausal.sum()))


def _eigenvalues_lie_below(matrices: Array, bounds: Array) -> bool:
    """A Cholesky factor answers this much faster than the eigenvalues do."""
    if matrices.shape[-1] == 1:
        return bool((matrices[:, 0, 0].real < bounds).all())
    try:
        np.linalg.cholesky(bounds[:, None, None] * np.eye(matrices.shape[-1]) - matrices)
    except np.linalg.LinAlgError:
        return False
    return True


def _last_decimal(delta: Array, scale: float) -> float:
    """The unit of the last digit, for data that were printed with few decimals, and else 0."""
    values = np.ascontiguousarray(delta[:200]).view(float)
    for digits in range(2, 7):
        unit = 10.0 ** (np.floor(np.log10(scale)) - digits)
        if np.abs(values / unit - np.round(values / unit)).max() < 1e-6:
            return float(unit)
    return 0.0


@dataclass(frozen=True, eq=False)
class Leading:
    """The first coefficient of a series in 1/ω², and a generous estimate of its uncertainty, `doubt`."""

    value: Array
    doubt: float

    @property
    def sure(self) -> bool:
        return norm(self.value) > SURE_RATIO * self.doubt


def upper_range(omega: Array) -> Array:
    """Falling indices of the frequencies to which the series is fitted: from 8 to a few hundred of them."""
    first = min(int(np.searchsorted(omega, omega[-1] / UPPER_RANGE_RATIO)), len(omega) - 8)
    first = max(first, 1 if omega[0] == 0 else 0)
    stride = max((len(omega) - first) // 200, 1)
    return np.arange(len(omega) - 1, first - 1, -stride)


def leading(omega: Array, values: Array) -> Leading:
    """The limit of `values`, of shape (frequencies, elements), for ω → ∞.

    The series has as many terms as make the estimate surest: few for noisy data, and more for clean ones.
    """
    terms = min(len(omega) - 3, MOST_TERMS)
    if terms < 3:
        return Leading(values[0], np.inf)
    # With k orthonormal terms, the first coefficient is the sum of the first k of `shares × projections`.
    basis, triangle = np.linalg.qr((omega.min() / omega[:, None]) ** (2 * np.arange(terms)))
    shares = np.linalg.inv(triangle + 1e-15 * np.eye(terms))[0]
    projections = basis.T @ values
    sizes = np.linalg.norm(projections, axis=1)
    # For each number of terms: the squared misfit, and from it the noise that reaches the first coefficient.
    of_later_terms = np.append(np.cumsum(sizes[:0:-1] ** 2)[::-1], 0)
    squared_misfit = norm(values - basis @ projections) ** 2 + of_later_terms
    noise = np.sqrt(squared_misfit / (len(omega) - 1 - np.arange(terms)) * np.cumsum(shares**2))
    # The uncertainty is that noise, and what the next two terms would change.
    change = np.abs(shares) * sizes
    uncertainty = noise[:-2] + change[1:-1] + change[2:]
    kept = int(uncertainty.argmin()) + 1
    return Leading(shares[:kept] @ projections[:kept], float(uncertainty.min()))


def constant(omega: Array, delta: Blockwise) -> Leading:
    """Δ(i∞), as a full matrix."""
    upper = upper_range(omega)
    found = leading(omega[upper], delta[upper].hermitian_part().values)
    return Leading(delta.matrix(found.value), found.doubt)


def total_weight(omega: Array, delta: Blockwise) -> Leading:
    """Σ V Vᴴ, the coefficient of 1/(iω), as a full matrix."""
    upper = upper_range(omega)
    found = leading(omega[upper], -delta[upper].imaginary_part().values * omega[upper, None])
    return Leading(delta.matrix(found.value), found.doubt)


def tail_start(omega: Array, delta: Blockwise) -> float | None:
    """The frequency up to which Δ can be trusted, if beyond it Δ grows where it should fall as 1/ω."""
    if len(omega) < 12:
        return None
    diagonal = delta.diagonal.imag
    # The typical size of Im Δ in bins of half an octave, from low to high frequencies. Bin 0 is the highest.
    bins = np.floor(2 * np.log2(omega[-1] / np.maximum(omega, 1e-4 * omega[-1]))).astype(int)
    counts = np.bincount(bins)
    filled = np.flatnonzero(counts)[::-1]
    size = np.sqrt(np.bincount(bins, (diagonal**2).sum(1))[filled] / counts[filled])
    has_fallen = size < 0.7 * np.maximum.accumulate(size)
    if not has_fallen.any():
        return None

    # A term that is linear in ω spoils the data from where it is 1 % of them.
    upper = upper_range(omega)
    slope = leading(omega[upper], (diagonal[upper].sum(1) / omega[upper])[:, None])
    linear_term, trace = norm(slope.value) * omega, np.abs(diagonal.sum(1))
    if slope.sure and linear_term[-1] > 0.1 * trace[upper].mean():
        return float(omega[max(int(np.argmax(linear_term > 0.01 * trace)), 1)])

    # Anything else, such as growing noise, spoils them from where Im Δ is smallest.
    lowest = int(np.argmin(np.where(has_fallen, size, np.inf)))
    if size[-1] > 3 * size[lowest]:
        return float(omega[-1] * 2 ** (-(filled[lowest] + 1) / 2))
    return None


def noise_level(omega: Array, stored: Blockwise) -> float | None:
    """The norm of the scatter from point to point over that of Δ, or None for too few frequencies.

    The scatter comes from divided differences in log ω. Medians over stretches of the grid ignore the few
    points at which Δ itself is not smooth. Errors that are smooth in ω do not show.
    """
    width = DIFFERENCE_ORDER + 1
    omega, delta = omega[omega > 0], stored.values[omega > 0]
    if len(omega) < 2 * DIFFERENCE_ORDER:
        return None
    if not delta.any():
        return 0.0
    starts = np.arange(0, len(omega) - DIFFERENCE_ORDER, max(len(omega) // 1000, 1))
    windows = starts[:, None] + np.arange(width)
    points = np.log(omega[windows])
    gaps = (points[:, :, None] - points[:, None, :]) / (points[:, -1] - points[:, 0])[:, None, None]
    # A stencil of unit norm passes white noise on at its own size.
    stencil = 1 / (gaps + np.eye(width)).prod(axis=2)
    stencil /= np.linalg.norm(stencil, axis=1)[:, None]
    differences = sum(stencil[:, step, None] * delta[windows[:, step]] for step in range(width))
    power = (np.abs(differences) ** 2).sum(axis=1)
    stretches = np.array_split(power, min(max(len(power) // 50, 1), 8))
    typical_power = np.mean([np.median(stretch) for stretch in stretches])
    return float((typical_power * len(omega)) ** 0.5 / norm(delta))


def bosonic_constant(nu: Array, values: Blockwise) -> Array | None:
    """U(i∞) as a full matrix, or None if that is zero as far as the data tell."""
    limit = constant(nu, values)
    # Data that end before their tail leave the constant in doubt, and then it has to be fitted.
    is_negative = values.diagonal.real.max() < 0
    if is_negative and norm(limit.value) < max(limit.doubt, 0.1 * norm(values.values[-1])):
        return None
    noise = (noise_level(nu, values) or 0.0) * norm(values.values) / len(nu) ** 0.5
    return limit.value if norm(limit.value) > max(3 * noise, ROUNDING * np.abs(values.values).max()) else None


# A Δ that vanishes but for rounding, as that of an isolated atom does.
# Data count as such only if they are tiny on the scale of their own axis, and unlike any bath: without a
# steady sign, no smoother than noise, or growing like ω. So a weak but clean Δ is still fitted.
# Each function gives the exact zero or constant that replaces the data, or None for data that do not vanish.


def vanishing_in_frequency(omega: Array, delta: Blockwise, from_weiss: bool) -> Blockwise | None:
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


def vanishing_in_time(tau: Array, delta: Blockwise) -> Blockwise | None:
    """For Δ(τ), which is an energy squared. Its scale is the product of 1/β and one over the step."""
    if np.abs(delta.values).max() * tau.max() ** 2 > PRINTED_RTOL * len(tau):
        return None
    if _is_like_a_bath(delta.diagonal.real.sum(axis=1)[np.argsort(tau)]):
        return None
    return delta.like(np.zeros_like(delta.values))


def vanishing_on_real_axis(omega: Array, delta: Blockwise) -> Blockwise | None:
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
