"""Δ(iω_n) = ∫₀^β exp(iω_n τ) Δ(τ) dτ, with an estimate of its error.

A level ε decays within 1/|ε| of either end, which a coarse grid samples with a point or two. So a sum of
exponentials is fitted to the data and transformed exactly. What it leaves over is integrated as a cubic
spline, so that nothing is smoothed away. The exponentials reach no further than the data need, and the
change that a longer reach brings is the estimate.
"""

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import log_spaced_indices, matsubara
from hybfit.core.limits import check_limit
from hybfit.errors import InputError
from hybfit.io.raw import Request

MOST_FREQUENCIES = 1025
GAUSS_NODES = 6
# A level that falls by exp(−8) within the first step is at the edge of what samples can tell.
STEEPEST = 8.0
# The factor between successive reaches, and levels for each factor of e within one.
REACH_RATIO, LEVELS_PER_E = 1.8, 7
# The reach of the fit that gives the estimate, over that of the fit that is used.
LONGER = 1.15
# Times from each end to which the exponentials are fitted, and times at which they are evaluated at once.
FITTED, CHUNK = 400, 20_000


def kernel(time: Array, levels: Array) -> Array:
    """Δ(τ) of a unit weight at each level; `time` is τ/β and `levels` is βε."""
    return -np.exp(-time[:, None] * levels - np.logaddexp(0, -levels))


def check_sign(values: Blockwise, conjugate: bool, request: Request) -> None:
    """Δ(τ) ≤ 0 on the diagonal, and the transform of conj Δ is −Δ(β − τ)."""
    trace = values.diagonal.real.sum(axis=1) * (-1 if conjugate else 1)
    if trace.sum() <= 0.5 * np.abs(trace).sum():
        return
    given = [f"--{name}" for name in ("negate", "conjugate") if getattr(request, name)]
    if len(given) == 1:
        raise InputError(f"the diagonal has the sign of Δ(τ) ≤ 0 as it stands: leave out {given[0]}")
    raise InputError(
        "the diagonal is positive, but Δ(τ) ≤ 0. Use only --negate if the file holds −Δ(τ), or only "
        "--conjugate if it holds −Δ(β − τ). The two give mirrored energies, and the data cannot tell which"
    )


def to_matsubara(tau: Array, values: Blockwise, beta: float | None) -> tuple[Array, Blockwise, Array]:
    time, samples, beta = _checked(tau, values.values, beta)
    spline = _Spline(time)
    best, further = (_transformed(time, samples, spline, *each) for each in _exponentials(time, samples))
    doubt = beta * np.linalg.norm(best - further, axis=1)
    return matsubara(beta, len(best)), values.like(beta * best), doubt


def _checked(tau: Array, samples: Array, beta: float | None) -> tuple[Array, Array, float]:
    """Rising times from 0 to 1, their samples, and β."""
    check_limit("frequencies", len(tau))
    order = np.argsort(tau, kind="stable")
    tau, samples = tau[order], samples[order]
    if len(np.unique(tau)) < 5 or abs(tau[0]) > 1e-9 * tau[-1] or tau[-1] < 1e-30:
        raise InputError("Δ(τ) needs at least 5 distinct points from τ = 0 to τ = β")
    if beta is not None and abs(tau[-1] - beta) > 1e-5 * beta:
        raise InputError(f"τ ends at {tau[-1]:g}, not at --beta {beta:g}: Δ(τ) must include both 0 and β")
    time, even = tau / tau[-1], np.linspace(0, 1, len(tau))
    # An even grid that was printed with few digits is put back exactly.
    if np.abs(time - even).max() < min(0.01 * even[1] + 1e-5, 0.6 * even[1]):
        return even, samples, float(beta or tau[-1])
    # Times that print alike are one time, as long as their values are alike too.
    first = np.flatnonzero(np.diff(time, prepend=-1) > 1e-14)
    counts = np.diff(first, append=len(time))
    means = np.add.reduceat(samples, first) / counts[:, None]
    if np.abs(means.repeat(counts, axis=0) - samples).max() > 0.02 * np.abs(samples).max():
        raise InputError("some τ appear twice with different values: keep one set of rows")
    return time[first], means, float(beta or tau[-1])


def _exponentials(time: Array, samples: Array) -> list[tuple[Array, Array]]:
    """Levels and weights of the shortest reach that follows the data to their noise, and of one beside it."""
    half = log_spaced_indices(len(time) // 2 + 1, FITTED)
    used = np.union1d(np.union1d(half, len(time) - 1 - half), np.arange(0, len(time), len(time) // 100 + 1))
    reaches = [STEEPEST / min(time[1], 1 - time[-2])]
    while reaches[0] > max(0.03 * len(time), 8):
        reaches.insert(0, reaches[0] / REACH_RATIO)
    fits = [_fitted(time[used], samples[used], reach) for reach in reaches]
    floor = max(min(left for left, _, _ in fits), 1e-14 * norm(samples[used]) / len(used) ** 0.5)
    first = next(index for index, fit in enumerate(fits) if fit[0] <= 3 * floor)
    other = reaches[first] * (LONGER if first < len(fits) - 1 else 1 / REACH_RATIO)
    return [fits[first][1:], _fitted(time[used], samples[used], other)[1:]]


def _fitted(time: Array, samples: Array, reach: float) -> tuple[float, Array, Array]:
    """The misfit for each spare sample, the levels and their weights.

    Components under the noise are left out.
    """
    side = np.arcsinh(reach)
    levels = np.sinh(np.linspace(-side, side, int(2 * LEVELS_PER_E * side)))
    left, singular, right = np.linalg.svd(kernel(time, levels), full_matrices=False)
    count = min(int((singular > 1e-14 * singular[0]).sum()), 3 * len(time) // 4)
    along = left[:, :count].T @ samples
    noise = norm(samples - left[:, :count] @ along) / (len(time) - count) ** 0.5
    sizes = np.linalg.norm(along, axis=1)
    # True weights are positive and sum to −Δ(0) − Δ(β). Larger ones cancel each other, and only follow noise.
    tame = np.sqrt(np.cumsum((sizes / singular[:count]) ** 2)) <= norm(samples[0] + samples[-1])
    count = 1 + int(np.flatnonzero(tame & (sizes >= 4 * noise)).max(initial=0))
    noise = max(noise, norm(sizes[count:]) / len(time) ** 0.5)
    return noise, levels, right[:count].T @ (along[:count] / singular[:count, None])


def _transformed(time: Array, samples: Array, spline: "_Spline", levels: Array, weights: Array) -> Array:
    parts = np.array_split(time, len(time) // CHUNK + 1)
    rest = samples - np.concatenate([kernel(part, levels) @ weights for part in parts])
    return spline.transform(rest) + 1 / (1j * spline.phases[:, None] - levels) @ weights


class _Spline:
    """The transform of a cubic spline, by Gauss's rule on even steps and a fast Fourier transform."""

    def __init__(self, time: Array) -> None:
        self.time = time
        is_even = np.array_equal(time, np.linspace(0, 1, len(time)))
        self.steps = len(time) - 1 if is_even else max(8 * len(time), 16384)
        self.phases = (2 * np.arange(min(MOST_FREQUENCIES, max(self.steps // 4, 2))) + 1) * np.pi

    def transform(self, samples: Array) -> Array:
        from scipy.interpolate import CubicSpline

        spline, left = CubicSpline(self.time, samples), np.arange(self.steps) / self.steps
        total = np.zeros((len(self.phases), samples.shape[1]), complex)
        for node, weight in zip(*np.polynomial.legendre.leggauss(GAUSS_NODES), strict=True):
            shift = (node + 1) / (2 * self.steps)
            sums = np.fft.ifft(spline(left + shift) * np.exp(1j * np.pi * left)[:, None], axis=0)
            total += 0.5 * weight * np.exp(1j * self.phases * shift)[:, None] * sums[: len(self.phases)]
        return total
