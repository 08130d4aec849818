"""From imaginary time to Matsubara frequencies: samples of Δ(τ), and its Legendre and DLR coefficients.

For samples, Δ(iω_n) = ∫₀^β exp(iω_n τ) Δ(τ) dτ. A level ε decays within 1/|ε| of either end, which a coarse
grid samples with a point or two. So a sum of exponentials is fitted to the data and transformed exactly. What
it leaves over is integrated as a cubic spline, so that nothing is smoothed away. The levels of the
exponentials reach no further than the data need, and the change that a longer reach brings is the estimate of
the error.

Within this module a `time` is τ/β, a level is βε, and `samples` have the shape (times, stored elements).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import matsubara
from hybfit.core.limits import check_limit, check_stored
from hybfit.diagnostics.data import vanishing_in_time
from hybfit.diagnostics.quantity import densest_at_ends
from hybfit.errors import InputError, Remedy
from hybfit.io.raw import Raw, Request, repeated_rows, sign_remedy

# The transform gives at most this many frequencies, which is the default of TRIQS.
MOST_FREQUENCIES = 1025
# This many Gauss nodes in each step integrate a cubic times the phase to rounding.
GAUSS_NODES = 6
# A level that falls by exp(−8) within the first step is at the edge of what samples can tell.
STEEPEST = 8.0
# Each reach that is tried is this many times the last.
REACH_RATIO = 1.8
# With this many levels for each factor of e, any level between them is a sum of theirs.
LEVELS_PER_E = 7
# The fit that gives the estimate of the error reaches this many times as far as the one that is used.
LONGER_REACH = 1.15
# The exponentials are fitted to this many times from each end, which lie densest at the ends.
FITTED_TIMES = 400
# They are evaluated at this many times at once, which bounds the memory.
TIMES_AT_ONCE = 20_000
# For the same reason, a spline is evaluated at no more than this many values at once.
VALUES_AT_ONCE = 2_000_000

# The powers of i.
_PHASES = np.array([1, 1j, -1, -1j])

# A DLR basis is evaluated on at least and at most so many Matsubara frequencies, the tail among them.
DLR_FREQUENCIES = (200, 20_000)


class _Exponentials(NamedTuple):
    """A sum of exponentials that was fitted to the samples."""

    levels: Array
    weights: Array  # of shape (levels, stored elements)
    noise: float  # the misfit for each spare sample


def kernel(time: Array, levels: Array) -> Array:
    """Δ(τ) of a unit weight at each level, of shape (times, levels). `time` is τ/β and `levels` is βε."""
    return -np.exp(-time[:, None] * levels - np.logaddexp(0, -levels))


def from_tau(raw: Raw, request: Request) -> Raw:
    """The transform of the values as they stand. Any conjugation is left to the caller."""
    values = vanishing_in_time(raw.points, raw.values) or raw.values
    _check_sign(values, raw, request)
    time, samples, beta = _in_order(raw.points, values.values, request.beta)
    spline = _Spline(time)
    check_stored(len(spline.phases), values.size, samples.shape[1])
    used, further = (_transformed(samples, spline, fit) for fit in _exponentials(time, samples))
    return replace(
        raw,
        points=matsubara(beta, len(used)),
        values=values.like(beta * used),
        transform_error=beta * np.linalg.norm(used - further, axis=1),
        reading=(*raw.reading, request.decision("beta", beta, "beta", otherwise="file")),
    )


def _check_sign(values: Blockwise, raw: Raw, request: Request) -> None:
    """Δ(τ) ≤ 0 on the diagonal. The transform of conj Δ is −Δ(β − τ), which has the other sign."""
    trace = values.diagonal.real.sum(axis=1)
    if raw.conjugated or request.conjugate:
        trace = -trace
    if trace.sum() <= 0.5 * np.abs(trace).sum():
        return
    given = request.signs
    if len(given) == 1:
        raise InputError(
            "the diagonal has the sign of Δ(τ) ≤ 0 as it stands",
            Remedy.leave_out(given[0]),
            code="conflicting-options",
        )
    cause = (
        "the diagonal is positive, but Δ(τ) ≤ 0. −Δ(τ) and −Δ(β − τ) give mirrored energies, and the data "
        "cannot tell which they are"
    )
    if given:
        remedies = [
            Remedy.leave_out("conjugate", note="if they are −Δ(τ)"),
            Remedy.leave_out("negate", note="if they are −Δ(β − τ)"),
        ]
    else:
        remedies = [
            sign_remedy(raw, "if they are −Δ(τ)", "negate"),
            Remedy.use("if they are −Δ(β − τ)", conjugate=True),
        ]
    raise InputError(cause, *remedies, code="invalid-data")


def _in_order(tau: Array, samples: Array, beta: float | None) -> tuple[Array, Array, float]:
    """Rising times within 0 and 1, their samples, and β."""
    check_limit("frequencies", len(tau))
    order = np.argsort(tau, kind="stable")
    tau, samples = tau[order], samples[order]
    # Equal bins have their values at the centres, or at the left edges so that β itself is left out.
    for shift in (0.5, 0.0):
        time = (np.arange(len(tau)) + shift) / len(tau)
        end = beta or (tau[0] + tau[-1] if shift else 0)
        if len(tau) >= 5 and np.abs(tau - end * time).max() < 0.1 * end / len(tau):
            return time, samples, float(end)
    if len(np.unique(tau)) < 5 or abs(tau[0]) > 1e-9 * tau[-1] or tau[-1] < 1e-30:
        raise InputError("Δ(τ) needs at least 5 distinct points from τ = 0 to τ = β", code="invalid-data")
    if beta is not None and abs(tau[-1] - beta) > 1e-5 * beta:
        raise InputError(
            f"τ ends at {tau[-1]:g}, not at {spell('beta', beta)}: Δ(τ) must include both 0 and β",
            code="invalid-data",
        )
    beta = float(beta or tau[-1])
    time, even = tau / tau[-1], np.linspace(0, 1, len(tau))
    # An even grid that was printed with few digits is put back exactly.
    if np.abs(time - even).max() < min(0.01 * even[1] + 1e-5, 0.6 * even[1]):
        return even, samples, beta
    # Times that print alike are one time, as long as their values are alike too.
    first = np.flatnonzero(np.diff(time, prepend=-1) > 1e-14)
    counts = np.diff(first, append=len(time))
    means = np.add.reduceat(samples, first) / counts[:, None]
    if np.abs(means.repeat(counts, axis=0) - samples).max() > 0.02 * np.abs(samples).max():
        raise repeated_rows("some τ appear")
    return time[first], means, beta


def _exponentials(time: Array, samples: Array) -> tuple[_Exponentials, _Exponentials]:
    """The fit of the shortest reach that follows the data to their noise, and one of a reach beside it."""
    used = densest_at_ends(len(time), from_each_end=FITTED_TIMES, evenly=100)
    reaches = [STEEPEST / min(time[1], 1 - time[-2])]
    while reaches[0] > max(0.03 * len(time), 8):
        reaches.insert(0, reaches[0] / REACH_RATIO)
    fits = [_fitted(time[used], samples[used], reach) for reach in reaches]
    rounding = 1e-14 * norm(samples[used]) / len(used) ** 0.5
    least_noise = max(min(fit.noise for fit in fits), rounding)
    shortest = next(index for index, fit in enumerate(fits) if fit.noise <= 3 * least_noise)
    factor = LONGER_REACH if shortest < len(fits) - 1 else 1 / REACH_RATIO
    return fits[shortest], _fitted(time[used], samples[used], reaches[shortest] * factor)


def _fitted(time: Array, samples: Array, reach: float) -> _Exponentials:
    """Levels within ±`reach`, by least squares without the singular components that lie under the noise."""
    edge = np.arcsinh(reach)
    levels = np.sinh(np.linspace(-edge, edge, int(2 * LEVELS_PER_E * edge)))
    left, singular, right = np.linalg.svd(kernel(time, levels), full_matrices=False)
    rank = min(int((singular > 1e-14 * singular[0]).sum()), 3 * len(time) // 4)
    components = left[:, :rank].T @ samples
    noise = norm(samples - left[:, :rank] @ components) / (len(time) - rank) ** 0.5
    sizes = np.linalg.norm(components, axis=1)
    # True weights are positive and sum to −Δ(0) − Δ(β). Larger ones cancel each other, and only follow noise.
    is_small_enough = np.sqrt(np.cumsum((sizes / singular[:rank]) ** 2)) <= norm(samples[0] + samples[-1])
    kept = 1 + int(np.flatnonzero(is_small_enough & (sizes >= 4 * noise)).max(initial=0))
    noise = max(noise, norm(sizes[kept:]) / len(time) ** 0.5)
    return _Exponentials(levels, right[:kept].T @ (components[:kept] / singular[:kept, None]), noise)


def _transformed(samples: Array, spline: "_Spline", fit: _Exponentials) -> Array:
    """Δ(iω_n)/β, of shape (frequencies, stored elements)."""
    batches = np.array_split(spline.time, len(spline.time) // TIMES_AT_ONCE + 1)
    rest = samples - np.concatenate([kernel(batch, fit.levels) @ fit.weights for batch in batches])
    return spline.transform(rest) + 1 / (1j * spline.phases[:, None] - fit.levels) @ fit.weights


class _Spline:
    """The transform of a cubic spline, by Gauss's rule on even steps and a fast Fourier transform."""

    def __init__(self, time: Array) -> None:
        self.time = time
        is_even = np.array_equal(time, np.linspace(0, 1, len(time)))
        self.steps = len(time) - 1 if is_even else max(8 * len(time), 16384)
        resolved = len(time) if time[-1] < 1 else self.steps
        count = min(MOST_FREQUENCIES, max(resolved // 4, 2))
        self.phases = (2 * np.arange(count) + 1) * np.pi  # βω_n

    def transform(self, samples: Array) -> Array:
        width = max(VALUES_AT_ONCE // self.steps, 1)
        starts = range(0, samples.shape[1], width)
        return np.hstack([self._transform_columns(samples[:, start : start + width]) for start in starts])

    def _transform_columns(self, samples: Array) -> Array:
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(self.time, samples)
        step_starts = np.arange(self.steps) / self.steps
        total = np.zeros((len(self.phases), samples.shape[1]), complex)
        for node, weight in zip(*np.polynomial.legendre.leggauss(GAUSS_NODES), strict=True):
            shift = (node + 1) / (2 * self.steps)
            # The factor exp(iπt) turns the odd multiples of π into the even ones of a discrete transform.
            sums = np.fft.ifft(
                spline(step_starts + shift) * np.exp(1j * np.pi * step_starts)[:, None], axis=0
            )
            total += 0.5 * weight * np.exp(1j * self.phases * shift)[:, None] * sums[: len(self.phases)]
        return total


# Legendre coefficients, as Boehnke et al. (2011) and TRIQS define them. With
# Δ(τ) = Σ_l √(2l + 1) P_l(2τ/β − 1) Δ_l / β, the transform is Δ(iω_n) = Σ_l T_nl Δ_l, where
# T_nl = (−1)ⁿ i^(l + 1) √(2l + 1) j_l((2n + 1) π/2), and j_l is the spherical Bessel function.


def from_legendre(beta: float, coefficients: Blockwise) -> tuple[Array, Blockwise, Array]:
    """The frequencies, the function on them, and the estimated norm of the error that the cut-off leaves."""
    from scipy.special import spherical_jn

    check_stored(MOST_FREQUENCIES, coefficients.size, max(coefficients.values.shape[1], len(coefficients)))
    numbers, orders = np.arange(MOST_FREQUENCIES)[:, None], np.arange(len(coefficients))
    x = np.linspace(-1, 1, MOST_FREQUENCIES)
    polynomials = np.polynomial.legendre.legvander(x, orders[-1]) * np.sqrt(2 * orders + 1) / beta
    if vanishing_in_time(beta * (x + 1) / 2, coefficients.like(polynomials @ coefficients.values)):
        coefficients = coefficients.like(np.zeros_like(coefficients.values))
    bessel = spherical_jn(orders, (2 * numbers + 1) * np.pi / 2)
    matrix = _PHASES[(2 * numbers + orders + 1) % 4] * np.sqrt(2 * orders + 1) * bessel
    # The orders that are missing count about as much as the last even and the last odd one.
    error = np.linalg.norm(matrix[:, -2:] @ coefficients.values[-2:], axis=1)
    return matsubara(beta, MOST_FREQUENCIES), coefficients.like(matrix @ coefficients.values), error


def legendre_of_levels(levels: Array, count: int, beta: float) -> Array:
    """The first `count` coefficients of a unit weight at each level βε, of shape (count, levels)."""
    from scipy.special import ive

    orders = np.arange(count)[:, None]
    # The modified spherical Bessel function i_l(x), scaled by exp(−x), is finite for x → 0.
    half = np.maximum(np.abs(levels) / 2, 1e-100)
    scaled_bessel = np.sqrt(np.pi / (2 * half)) * ive(orders + 0.5, half)
    parity = np.where(levels > 0, -1.0, 1.0) ** orders
    return -beta * np.sqrt(2 * orders + 1) * parity * scaled_bessel / (1 + np.exp(-2 * half))


# The discrete Lehmann representation (Kaye, Chen and Parcollet, 2022): Δ(iω) = Σ_k c_k / (iω − ε_k).
# The coefficients c_k have both signs, so they are no bath, only a compact form of the function.


def dlr_frequencies(beta: float, levels: Array) -> Array:
    """The Matsubara frequencies up to twice the cutoff of the basis."""
    count = np.clip(np.abs(levels).max() / np.pi, *DLR_FREQUENCIES)
    return matsubara(beta, int(count))


def from_dlr(energies: Array, coefficients: Blockwise, omega: Array) -> Blockwise:
    """The function at the points iω."""
    check_stored(len(omega), coefficients.size, max(coefficients.values.shape[1], len(energies)))
    return coefficients.like(1 / (1j * omega[:, None] - energies) @ coefficients.values)


def dlr_of_times(levels: Array, times: Array, values: Blockwise) -> Blockwise:
    """The coefficients of a function that is given at the `times` τ/β. A negative time t stands for 1 + t."""
    check_limit("matrix elements", len(times) * len(levels))
    # K(1 + t, βε) = K(−t, −βε), which keeps the digits of times close to β.
    matrix = np.where(times[:, None] < 0, kernel(np.abs(times), -levels), kernel(np.abs(times), levels))
    return values.like(np.linalg.lstsq(matrix, values.values, rcond=1e-15)[0])


def dlr_multiplicities(beta: float, nodes: Array) -> Array:
    """For each node ω, of either sign, the number of positive Matsubara frequencies that lie nearest to |ω|.

    With these weights, a sum over the nodes stands for the sum over all frequencies. Beyond the last node N
    a misfit falls as 1/ω, so all later frequencies together count as much as N more at that node.
    """
    # The n of (2n + 1)π/β, or of 2πn/β for bosons.
    numbers = np.floor(np.abs(nodes) * beta / (2 * np.pi) + 0.25)
    distinct, place = np.unique(numbers, return_inverse=True)
    borders = np.concatenate([[-0.5], (distinct[1:] + distinct[:-1]) / 2, [2 * distinct[-1] + 0.5]])
    return np.diff(borders)[place]


def dlr_of_levels(energies: Array, levels: Array, beta: float, nodes: Array | None) -> Array:
    """The coefficients of a unit weight at each energy, of shape (levels, energies)."""
    if nodes is None:
        positive = dlr_frequencies(beta, levels)
        nodes = np.concatenate([-positive, positive])
    z = 1j * nodes[:, None]
    return np.linalg.lstsq(1 / (z - levels / beta), 1 / (z - energies), rcond=1e-15)[0]
