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

MOST_DEGREE, MOST_POINTS, MOST_COMPONENTS = 48, 600, 16
ENOUGH = 3e-14


def resample(omega: Array, delta: Array, grid: Array) -> Array:
    right = np.minimum(np.searchsorted(omega, grid * (1 - 1e-12)), len(omega) - 1)
    if len(omega) < 2 or np.allclose(omega[right], grid, rtol=1e-12, atol=0):
        return delta[right]
    flat, unit = delta.reshape(len(omega), -1), omega[-1]
    support, weights = _best(omega / unit, flat, grid[-1] / unit)
    model = _cardinal(grid / unit, omega[support] / unit, weights) @ flat[support]
    rest = flat - _cardinal(omega / unit, omega[support] / unit, weights) @ flat[support]
    right = np.maximum(right, 1)
    share = np.clip((grid - omega[right - 1]) / (omega[right] - omega[right - 1]), 0, 1)[:, None]
    return (model + (1 - share) * rest[right - 1] + share * rest[right]).reshape(-1, *delta.shape[1:])


def _best(omega: Array, values: Array, reach: float) -> tuple[Array, Array]:
    """The support points, as indices, and their weights."""
    used = np.arange(len(omega)) if len(omega) <= MOST_POINTS else log_spaced_indices(len(omega), MOST_POINTS)
    left, singular, _ = np.linalg.svd(values[used], full_matrices=False)
    components = (left * singular / singular[0])[:, :MOST_COMPONENTS]
    best, lowest = (used[-1:], np.ones(1)), np.inf
    for support, weights, error in _degrees(omega[used], components):
        if error < 0.7 * lowest and _is_smooth(omega[used][support], weights, max(reach, 1)):
            best, lowest = (used[support], weights), error
        if lowest < ENOUGH or len(support) > len(best[0]) + 10:
            break
    return best


def _degrees(omega: Array, values: Array) -> Iterator[tuple[Array, Array, float]]:
    support: list[int] = []
    misfit = values - values.mean(axis=0)
    for _ in range(min(MOST_DEGREE, (len(omega) + 1) // 2)):
        size = np.linalg.norm(misfit, axis=1)
        size[support] = -1
        support.append(int(size.argmax()))
        others = np.delete(np.arange(len(omega)), support)
        loewner = (values[others, :, None] - values[support].T) / (omega[others, None] - omega[support])[
            :, None
        ]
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
