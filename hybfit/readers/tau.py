"""Δ(iω_n) = ∫₀^β exp(iω_n τ) Δ(τ) dτ, by integrating a cubic spline of Δ(τ).

The spline keeps the values and slopes at both ends, which fix the 1/ω tail that a plain sum gets wrong.
"""

import numpy as np

from hybfit.arrays import Array
from hybfit.errors import InputError
from hybfit.grids import matsubara
from hybfit.limits import check_limit

MOST_FREQUENCIES = 1025
GAUSS_NODES = 6


def to_matsubara(tau: Array, values: Array, beta: float | None) -> tuple[Array, Array]:
    """`values` has τ as its first axis, and a diagonal element first."""
    from scipy.interpolate import CubicSpline

    order = np.argsort(tau, kind="stable")
    tau, values = tau[order], values[order]
    check_limit("frequencies", len(tau))
    if (
        len(tau) < 5
        or abs(tau[0]) > 1e-9 * tau[-1]
        or np.diff(tau).min() <= 1e-14 * tau[-1]
        or tau[-1] < 1e-30
    ):
        raise InputError("Δ(τ) needs at least 5 distinct points from τ = 0 to τ = β")
    if beta is not None and abs(tau[-1] - beta) > 1e-5 * beta:
        raise InputError(f"τ ends at {tau[-1]:g}, not at --beta {beta:g}: Δ(τ) must include both 0 and β")
    first = values.reshape(len(tau), -1)[:, 0].real
    if first.sum() > 0.5 * np.abs(first).sum():
        raise InputError("Δ(τ) > 0 on the diagonal, but Δ(τ) ≤ 0 is expected: change its sign")
    beta, even = tau[-1], np.linspace(0, tau[-1], len(tau))
    is_even = np.abs(tau - even).max() < 0.01 * even[1]
    # An even grid that was printed with few digits is put back exactly.
    spline = CubicSpline((even if is_even else tau) / beta, values)
    steps = len(tau) - 1 if is_even else max(8 * len(tau), 16384)
    count = min(MOST_FREQUENCIES, max(steps // 4, 2))
    phase = (2 * np.arange(count) + 1) * np.pi
    shape = (-1,) + (1,) * (values.ndim - 1)
    left = np.arange(steps) / steps
    total = np.zeros((count, *values.shape[1:]), complex)
    for node, weight in zip(*np.polynomial.legendre.leggauss(GAUSS_NODES), strict=True):
        shift = (node + 1) / (2 * steps)
        sums = np.fft.ifft(spline(left + shift) * np.exp(1j * np.pi * left).reshape(shape), axis=0)[:count]
        total += 0.5 * weight * beta * np.exp(1j * phase * shift).reshape(shape) * sums
    return matsubara(beta, count), total
