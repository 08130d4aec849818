"""The discrete Lehmann representation (Kaye, Chen and Parcollet, 2022): Δ(iω) = Σ c / (iω − x/β).

The c have both signs, so they are no bath, only a compact form of the function.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.grids import matsubara
from hybfit.core.limits import check_stored
from hybfit.io.transforms.tau import kernel

LEAST_FREQUENCIES, MOST_FREQUENCIES = 200, 20_000


def from_coefficients(beta: float, levels: Array, coefficients: Array) -> tuple[Array, Array]:
    """Matsubara frequencies up to twice the basis's cutoff, and the function on them. `levels` is x."""
    count = int(np.clip(np.abs(levels).max() / np.pi, LEAST_FREQUENCIES, MOST_FREQUENCIES))
    check_stored(count, 1, coefficients.shape[1])
    omega = matsubara(beta, count)
    return omega, 1 / (1j * omega[:, None] - levels / beta) @ coefficients


def from_times(beta: float, levels: Array, times: Array, values: Array) -> tuple[Array, Array]:
    """`times` is τ/β, less 1 in the upper half."""
    # K(1 + t, x) = K(−t, −x), which keeps the digits of times close to β.
    matrix = np.where(times[:, None] < 0, kernel(np.abs(times), -levels), kernel(np.abs(times), levels))
    return from_coefficients(beta, levels, np.linalg.lstsq(matrix, values, rcond=1e-15)[0])
