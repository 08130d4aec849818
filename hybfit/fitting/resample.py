"""Δ on another grid, through a rational function with real poles.

Such a function has no pole near the imaginary axis to spoil noisy data. Poles are added until the data
are met to rounding or nothing more is gained; what is then left over is interpolated linearly.
"""

import numpy as np

from hybfit.arrays import Array, norm
from hybfit.fitting.problem import Problem
from hybfit.fitting.relaxed import descend
from hybfit.fitting.search import PoleSearch
from hybfit.fitting.symmetry import Symmetry

MOST_POLES = 40


def resample(omega: Array, delta: Array, grid: Array, offset: bool) -> Array:
    right = np.minimum(np.searchsorted(omega, grid * (1 - 1e-12)), len(omega) - 1)
    if np.allclose(omega[right], grid, rtol=1e-12, atol=0):
        return delta[right]
    if len(omega) < 2:
        return np.repeat(delta, len(grid), axis=0)
    model, rest = _rational(omega, delta, grid, offset)
    right = np.maximum(right, 1)
    share = np.clip((grid - omega[right - 1]) / (omega[right] - omega[right - 1]), 0, 1)[:, None, None]
    return model + (1 - share) * rest[right - 1] + share * rest[right]


def _rational(omega: Array, delta: Array, grid: Array, offset: bool) -> tuple[Array, Array]:
    """The function on `grid`, and the data less the function on `omega`."""
    # Δ(0) is a limit that few codes take well, and no real pole gives it an imaginary part.
    used = slice(int(omega[0] == 0 and norm(delta[0] - delta[0].conj().T) > 1e-11 * norm(delta[0])), None)
    problem = Problem.build(
        omega[used], delta[used], np.ones(len(omega[used])), real=False, offset=offset, symmetry=Symmetry()
    )
    poles = _poles(problem) * problem.frequency_unit

    def kernel(points: Array) -> Array:
        terms = np.abs(poles + 1j * problem.frequency_unit) / (1j * points[:, None] - poles)
        return np.hstack([terms, np.ones((len(points), int(offset)))])

    # Both signs of ω together make the residues Hermitian.
    known, values = kernel(omega[used]), delta[used]
    both = np.concatenate([values, values.conj().mT]).reshape(2 * len(values), -1)
    residues = np.linalg.lstsq(np.vstack([known, known.conj()]), both, rcond=1e-14)[0]
    rest = np.zeros_like(delta)
    rest[used] = values - (known @ residues).reshape(values.shape)
    model = (kernel(grid) @ residues).reshape(len(grid), *delta.shape[1:])
    if used.start:
        model[grid == 0] = delta[0]
    return model, rest


def _poles(problem: Problem) -> Array:
    search = PoleSearch(problem, maxiter=100)
    best, lowest = np.ones(1), np.inf
    for count in range(1, min(MOST_POLES, problem.most_poles, problem.samples) + 1):
        candidates, costs = descend(problem, search.grow(count)[0][:2], 1e-3, 100)
        if costs[0] < 0.5 * lowest:
            best, lowest = candidates[0], costs[0]
        if lowest < 1e-26 or count > len(best) + 2:
            break
    return best
