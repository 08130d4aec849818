"""Legendre coefficients, as Boehnke et al. (2011) and TRIQS define them, on Matsubara frequencies.

With Δ(τ) = Σ_l √(2l + 1) P_l(2τ/β − 1) Δ_l / β, the transform is Δ(iω_n) = Σ_l T_nl Δ_l, where
T_nl = (−1)ⁿ i^(l + 1) √(2l + 1) j_l((2n + 1) π/2), and j_l is the spherical Bessel function.
"""

import numpy as np
from scipy.special import ive, spherical_jn

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import matsubara
from hybfit.core.limits import check_stored
from hybfit.io.transforms import vanishing
from hybfit.io.transforms.tau import MOST_FREQUENCIES

# The powers of i.
_PHASES = np.array([1, 1j, -1, -1j])


def to_matsubara(beta: float, coefficients: Blockwise) -> tuple[Array, Blockwise, Array]:
    """The frequencies, the function on them, and the estimated norm of the error that the cut-off leaves."""
    check_stored(MOST_FREQUENCIES, coefficients.size, max(coefficients.values.shape[1], len(coefficients)))
    numbers, orders = np.arange(MOST_FREQUENCIES)[:, None], np.arange(len(coefficients))
    x = np.linspace(-1, 1, MOST_FREQUENCIES)
    polynomials = np.polynomial.legendre.legvander(x, orders[-1]) * np.sqrt(2 * orders + 1) / beta
    if (
        vanishing.in_time(beta * (x + 1) / 2, coefficients.like(polynomials @ coefficients.values))
        is not None
    ):
        coefficients = coefficients.like(np.zeros_like(coefficients.values))
    bessel = spherical_jn(orders, (2 * numbers + 1) * np.pi / 2)
    matrix = _PHASES[(2 * numbers + orders + 1) % 4] * np.sqrt(2 * orders + 1) * bessel
    # The orders that are missing count about as much as the last even and the last odd one.
    error = np.linalg.norm(matrix[:, -2:] @ coefficients.values[-2:], axis=1)
    return matsubara(beta, MOST_FREQUENCIES), coefficients.like(matrix @ coefficients.values), error


def of_levels(levels: Array, count: int, beta: float) -> Array:
    """The first `count` coefficients of a unit weight at each level βε, of shape (count, levels)."""
    orders = np.arange(count)[:, None]
    # The modified spherical Bessel function i_l(x), scaled by exp(−x), is finite for x → 0.
    half = np.maximum(np.abs(levels) / 2, 1e-100)
    scaled_bessel = np.sqrt(np.pi / (2 * half)) * ive(orders + 0.5, half)
    parity = np.where(levels > 0, -1.0, 1.0) ** orders
    return -beta * np.sqrt(2 * orders + 1) * parity * scaled_bessel / (1 + np.exp(-2 * half))
