"""Δ on another grid, through one rational function for all its elements.

The function comes from the AAA algorithm (Nakatsukasa, Sète and Trefethen, 2018) with shared weights.
Noise makes it put poles beside the frequency axis, so of its successive degrees the best one without
such a pole is taken. What that leaves over is interpolated linearly.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvals

from hybfit.core.arrays import Array, norm
from hybfit.core.grids import log_spaced_indices

# The highest degree that is tried. Clean data reach rounding well before it.
MOST_DEGREE = 48
# The function is built on at most this many frequencies, which bounds the time.
MOST_POINTS = 600
# It is built on this many principal components of the elements, which share their poles.
MOST_COMPONENTS = 16
# A higher degree must leave less than this share of the error.
USEFUL_DEGREE = 0.7
# After this many degrees without such a gain, the noise is reached.
PATIENCE = 10
# A relative error under this is rounding.
ROUNDING = 3e-14


def resample(omega: Array, delta: Array, grid: Array) -> Array:
    """Δ at the rising frequencies `grid`. The first axis of `delta` runs along `omega`."""
    right = np.minimum(np.searchsorted(omega, grid * (1 - 1e-12)), len(omega) - 1)
    if len(omega) < 2 or np.allclose(omega[right], grid, rtol=1e-12, atol=0):
        return delta[right]
    flat = delta.reshape(len(omega), -1)
    unit = omega[-1]
    support, weights = _best_function(omega / unit, flat, grid[-1] / unit)
    model = _cardinal(grid / unit, omega[support] / unit, weights) @ flat[support]
    rest = flat - _cardinal(omega / unit, omega[support] / unit, weights) @ flat[support]
    right = np.maximum(right, 1)
    share = np.clip((grid - omega[right - 1]) / (omega[right] - omega[right - 1]), 0, 1)[:, None]
    return (model + (1 - share) * rest[right - 1] + share * rest[right]).reshape(-1, *delta.shape[1:])


def _best_function(omega: Array, values: Array, reach: float) -> tuple[Array, Array]:
    """The support points, as indices, and their weights. The function is smooth up to `reach`."""
    used = np.arange(len(omega)) if len(omega) <= MOST_POINTS else log_spaced_indices(len(omega), MOST_POINTS)
    left, singular, _ = np.linalg.svd(values[used], full_matrices=False)
    components = (left * singular / singular[0])[:, :MOST_COMPONENTS]
    best, lowest = (used[-1:], np.ones(1)), np.inf
    for support, weights, error in _degrees(omega[used], components):
        if error < USEFUL_DEGREE * lowest and _is_smooth(omega[used][support], weights, max(reach, 1)):
            best, lowest = (used[support], weights), error
        if lowest < ROUNDING or len(support) > len(best[0]) + PATIENCE:
            break
    return best


def _degrees(omega: Array, values: Array) -> Iterator[tuple[Array, Array, float]]:
    """The support points, the weights and the error of each degree in turn."""
    support: list[int] = []
    misfit = values - values.mean(axis=0)
    for _ in range(min(MOST_DEGREE, (len(omega) + 1) // 2)):
        size = np.linalg.norm(misfit, axis=1)
        size[support] = -1
        support.append(int(size.argmax()))
        others = np.delete(np.arange(len(omega)), support)
        gaps = omega[others, None] - omega[support]
        loewner = (values[others, :, None] - values[support].T) / gaps[:, None]
        triangle = np.linalg.qr(loewner.reshape(-1, len(support)), mode="r")
        lengths = np.linalg.norm(triangle, axis=0) + 1e-300
        weights = np.linalg.svd(triangle / lengths)[2][-1].conj() * (lengths.min() / lengths)
        misfit = values - _cardinal(omega, omega[support], weights) @ values[support]
        yield np.array(support), weights, norm(misfit)


def _cardinal(points: Array, support: Array, weights: Array) -> Array:
    """The barycentric formula, as a matrix that acts on the values at the support points."""
    distance = points[:, None] - support
    hit = distance == 0
    terms = np.where(hit.any(axis=1, keepdims=True), hit, weights / np.where(hit, 1, distance))
    return terms / (terms.sum(axis=1, keepdims=True) + 1e-300)


def _is_smooth(support: Array, weights: Array, reach: float) -> bool:
    """A causal Δ has no pole at Re ω > 0. Those within 45° of the axis would show between the points."""
    pencil = np.diag(np.append(0, support)).astype(complex)
    pencil[0, 1:], pencil[1:, 0] = weights, 1
    poles = eigvals(pencil, np.diag(np.append(0, np.ones(len(support)))))
    poles = poles[np.isfinite(poles)]
    return not ((poles.real > np.abs(poles.imag)) & (poles.real < 2 * reach)).any()
