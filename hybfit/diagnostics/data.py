"""Measures of the data that need no fit: causality, the high-frequency series, and the noise.

Throughout, `omega` rises, is not negative, and has the shape (frequencies,).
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
