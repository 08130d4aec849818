"""Measures of the data that need no fit."""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import ROUNDING

MOST_TERMS = 8


@dataclass(frozen=True)
class Acausality:
    eigenvalue: float  # the largest of Im Δ
    share: float  # of the largest element of Δ
    omega: float
    count: int  # frequencies affected


def acausality(omega: Array, delta: Blockwise) -> Acausality | None:
    """Where Im Δ has a positive eigenvalue beyond rounding."""
    spectral = delta.imaginary_part()
    if not spectral.values.imag.any():
        spectral = spectral.like(spectral.values.real)
    sample = delta.values[:: max(len(delta) // 500, 1)]
    scale = float(np.abs(sample - delta[-1:].hermitian_part().values).max())
    # Δ(0) is a limit that few codes take well.
    slack = ROUNDING * scale * np.where(omega > 0, 1, 30)
    parts = spectral.parts()
    if all(_lies_below(part, slack) for part in parts):
        return None
    largest = np.max([np.linalg.eigvalsh(part)[:, -1] for part in parts], axis=0)
    beyond = largest > np.maximum(slack, delta.size * _last_decimal(delta.values, scale))
    if not beyond.any():
        return None
    worst = np.where(beyond, largest, 0).argmax()
    return Acausality(
        float(largest[worst]), float(largest[worst]) / scale, float(omega[worst]), int(beyond.sum())
    )


def _lies_below(matrices: Array, bounds: Array) -> bool:
    if matrices.shape[-1] == 1:
        return bool((matrices[:, 0, 0].real < bounds).all())
    try:
        np.linalg.cholesky(bounds[:, None, None] * np.eye(matrices.shape[-1]) - matrices)
    except np.linalg.LinAlgError:
        return False
    return True


def _last_decimal(delta: Array, scale: float) -> float:
    """The unit of the last digit, for data that were printed with few decimals."""
    values = np.ascontiguousarray(delta[:200]).view(float)
    for digits in range(2, 7):
        unit = 10.0 ** (np.floor(np.log10(scale)) - digits)
        if np.abs(values / unit - np.round(values / unit)).max() < 1e-6:
            return float(unit)
    return 0.0


@dataclass(frozen=True, eq=False)
class Leading:
    """The first coefficient of a series in 1/ω², and a generous estimate of its uncertainty."""

    value: Array
    doubt: float

    @property
    def sure(self) -> bool:
        return norm(self.value) > 5 * self.doubt


def upper_range(omega: Array) -> Array:
    """The frequencies from which the high-frequency series is taken."""
    first = max(min(int(np.searchsorted(omega, omega[-1] / 2.5)), len(omega) - 8), int(omega[0] == 0))
    return np.arange(len(omega) - 1, first - 1, -max((len(omega) - first) // 200, 1))


def leading(omega: Array, values: Array) -> Leading:
    """From as many terms as make the estimate surest: few for noisy data, more for clean.

    `values` has a row for each frequency.
    """
    terms = min(len(omega) - 3, MOST_TERMS)
    if terms < 3:
        return Leading(values[0], np.inf)
    basis, triangle = np.linalg.qr((omega.min() / omega[:, None]) ** (2 * np.arange(terms)))
    row, along = np.linalg.inv(triangle + 1e-15 * np.eye(terms))[0], basis.T @ values
    sizes = np.linalg.norm(along, axis=1)
    left = norm(values - basis @ along) ** 2 + np.append(np.cumsum(sizes[:0:-1] ** 2)[::-1], 0)
    noise = np.sqrt(left / (len(omega) - 1 - np.arange(terms)) * np.cumsum(row**2))
    # What the next two terms would change, and the noise that reaches the first.
    change = np.abs(row) * sizes
    doubt = noise[:-2] + change[1:-1] + change[2:]
    kept = int(doubt.argmin()) + 1
    return Leading(row[:kept] @ along[:kept], float(doubt.min()))


def constant(omega: Array, delta: Blockwise) -> Leading:
    """Δ(i∞)."""
    upper = upper_range(omega)
    found = leading(omega[upper], delta[upper].hermitian_part().values)
    return Leading(delta.matrix(found.value), found.doubt)


def total_weight(omega: Array, delta: Blockwise) -> Leading:
    """Σ V Vᴴ, the coefficient of 1/(iω)."""
    upper = upper_range(omega)
    found = leading(omega[upper], -delta[upper].imaginary_part().values * omega[upper, None])
    return Leading(delta.matrix(found.value), found.doubt)


def tail_start(omega: Array, delta: Blockwise) -> float | None:
    """The frequency up to which Δ can be trusted, if beyond it Δ grows where it should fall as 1/ω."""
    if len(omega) < 12:
        return None
    upper = upper_range(omega)
    diagonal = delta.diagonal.imag
    slope = leading(omega[upper], (diagonal[upper].sum(1) / omega[upper])[:, None])
    octave = np.floor(2 * np.log2(omega[-1] / np.maximum(omega, 1e-4 * omega[-1]))).astype(int)
    counts = np.bincount(octave)
    filled = np.flatnonzero(counts)[::-1]
    size = np.sqrt(np.bincount(octave, (diagonal**2).sum(1))[filled] / counts[filled])
    fallen = size < 0.7 * np.maximum.accumulate(size)
    if not fallen.any():
        return None
    linear = norm(slope.value) * omega
    spectral = np.abs(diagonal.sum(1))
    if slope.sure and linear[-1] > 0.1 * spectral[upper].mean():
        return float(omega[max(int(np.argmax(linear > 0.01 * spectral)), 1)])
    lowest = int(np.argmin(np.where(fallen, size, np.inf)))
    if size[-1] > 3 * size[lowest]:
        return float(omega[-1] * 2 ** (-(filled[lowest] + 1) / 2))
    return None


def noise_level(omega: Array, stored: Blockwise) -> float | None:
    """The norm of the scatter from point to point over that of Δ, by divided differences of order 8.

    Medians over stretches of the grid ignore the few points at which Δ itself is not smooth. Errors that
    are smooth in ω do not show.
    """
    order = 8
    omega, delta = omega[omega > 0], stored.values[omega > 0]
    if len(omega) < 2 * order:
        return None
    windows = np.arange(0, len(omega) - order, max(len(omega) // 1000, 1))[:, None] + np.arange(order + 1)
    points = np.log(omega[windows])
    gaps = (points[:, :, None] - points[:, None, :]) / (points[:, -1] - points[:, 0])[:, None, None]
    stencil = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    stencil /= np.linalg.norm(stencil, axis=1)[:, None]
    rough = sum(stencil[:, step, None] * delta[windows[:, step]] for step in range(order + 1))
    power = (np.abs(rough) ** 2).sum(axis=1)
    typical = np.mean([np.median(part) for part in np.array_split(power, min(max(len(power) // 50, 1), 8))])
    return float((typical * len(omega)) ** 0.5 / norm(delta))
