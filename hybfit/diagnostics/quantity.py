"""Which quantity data are, judged by whether a bath could have made them.

The test is a fit of non-negative weights on a fixed logarithmic grid of levels, to each diagonal element. It
needs no start and takes milliseconds. A plain fit makes it only once a cheap sign has raised doubt, since it
loads scipy.optimize.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from hybfit.caller import spell_all
from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import log_spaced_indices
from hybfit.core.hybridization import WEISS_KINDS, Origin, is_constant
from hybfit.core.limits import SMALLEST
from hybfit.core.results import Notice
from hybfit.diagnostics.data import constant, total_weight
from hybfit.errors import InputError, Remedy

# A reading that no bath follows better than this is nonsense. Noisy QMC data stay well under it.
NONSENSE = 0.25
# Beyond their noise, data may miss every bath by this share, as those of a smoothed QMC run do.
TOLERATED = 0.1
# Readings whose misfits differ by less than this factor are equally good.
AS_GOOD = 3.0
# So are all readings with a misfit under this.
CLEAN = 1e-3
# The test fits at most this many points, which keeps it to milliseconds.
MOST_POINTS = 120
# It has this many levels on each side of zero.
LEVELS = 60
# Noise may grow along the axis, so it is measured on stretches of this many points.
STRETCH = 16
# A weight this close to the unit matrix is a Green's function's.
UNIT_WEIGHT_ATOL = 0.01
# One that misses 1 by less than this, and by its uncertainty, bears out a name that says so.
NAMED_WEIGHT_ATOL = 0.05
# A constant under this share of the largest value is no Hartree term.
LEAST_HARTREE = 0.02

CHECK_QUANTITY = Remedy.other("check which quantity and which columns they are")
# What it says of the data if one of these options, or kinds, makes a bath of them.
_MEANINGS = {
    "conjugate": "the data are conj Δ",
    "negate": "the data are −Δ",
    "imag_first": "the columns are Im, Re",
    "inverse-weiss": "the data are G₀⁻¹",
}


class Distance(NamedTuple):
    """How far data lie from the nearest bath, and how much of that is noise, as shares of their norm."""

    misfit: float
    noise: float = 0.0

    def is_within(self, tolerated: float = TOLERATED) -> bool:
        return self.misfit <= min(max(tolerated, 2 * self.noise), NONSENSE)


def distance_in_frequency(omega: Array, values: Array, reach: float = 3.0) -> Distance:
    """For diagonal elements on rising ω > 0, with any constant. Levels go to `reach` times the last ω."""
    used = log_spaced_indices(len(omega), MOST_POINTS)
    omega = np.maximum(omega / omega[-1], SMALLEST)
    levels = np.geomspace(omega[0] / 10, reach, LEVELS)
    kernel = 1 / (1j * omega[used, None] - np.concatenate([-levels, levels]))

    def without_constant(function: Array) -> Array:
        return np.concatenate([function.real - function.real.mean(axis=0), function.imag])

    return nonnegative_fit(without_constant(kernel), without_constant(values[used]))


def distance_in_time(tau: Array, values: Array) -> Distance:
    """The same for real columns on rising τ from 0 to β, of either sign."""
    used = densest_at_ends(len(tau), from_each_end=MOST_POINTS // 2, evenly=40)
    time, rates = tau[used, None] / tau[-1], np.geomspace(0.3, 30 * len(tau), LEVELS)
    kernel = np.hstack([np.exp(-time * rates), np.exp((time - 1) * rates)]) / (1 + np.exp(-np.tile(rates, 2)))
    return nonnegative_fit(kernel, values[used] * np.sign(values.sum()))


def densest_at_ends(count: int, from_each_end: int, evenly: int) -> Array:
    """Some indices of `count` times, most of them near 0 and β, where Δ(τ) is steep."""
    near_start = log_spaced_indices(count // 2 + 1, from_each_end)
    near_ends = np.union1d(near_start, count - 1 - near_start)
    return np.union1d(near_ends, np.arange(0, count, count // evenly + 1))


def distance_of_bosons(nu: Array, values: Array) -> Distance:
    """The same for U(iν) = U∞ − Σ 2Ω g² / (ν² + Ω²) on rising ν ≥ 0."""
    used = log_spaced_indices(len(nu), MOST_POINTS)
    nu = nu / nu[-1]
    modes = np.geomspace(max(nu[nu > 0][0], SMALLEST) / 30, 30, 2 * LEVELS)
    kernel = -1 / (nu[used, None] ** 2 + modes**2)
    varying = values[used].real - values[used].real.mean(axis=0)
    without_constant = np.concatenate([kernel - kernel.mean(axis=0), np.zeros_like(kernel)])
    return nonnegative_fit(without_constant, np.concatenate([varying, values[used].imag]))


def nonnegative_fit(kernel: Array, values: Array) -> Distance:
    """From the least ‖kernel · weights − values‖ over weights ≥ 0, for each column. Both arrays are real."""
    from scipy.optimize import nnls

    size = norm(values)
    if not SMALLEST < size < np.inf:
        return Distance(np.inf)
    kernel = kernel / (np.linalg.norm(kernel, axis=0) + SMALLEST)
    columns = (values / size).reshape(len(values), -1).T
    rest = np.array(
        [kernel @ nnls(kernel, each, maxiter=100 * kernel.shape[1])[0] - each for each in columns]
    )
    if len(values) < 2 * STRETCH:
        return Distance(norm(rest))
    # A misfit is smooth, but the second difference of noise has a median square of 2.7 times its variance.
    stretches = np.array_split(np.diff(rest, 2) ** 2, len(values) // STRETCH, axis=1)
    variance = sum(np.median(stretch, axis=1).sum() * stretch.shape[1] for stretch in stretches) / 2.7
    return Distance(norm(rest), float(variance**0.5))


def check_fittable(omega: Array, delta: Blockwise, origin: Origin) -> None:
    """Refuse data that no bath resembles. A Δ that vanishes passes, since the empty bath is its fit."""
    positive = omega > 0
    if not positive.any():
        raise InputError("there is no frequency other than ω = 0", code="invalid-data")
    if omega[positive][0] < max(1e-14 * omega[-1], SMALLEST):
        raise InputError(
            f"the frequencies run from {omega[positive][0]:g} to {omega[-1]:g}, too wide a range",
            Remedy.use(wmin=...),
            Remedy.use("to narrow it", wmax=...),
            code="invalid-data",
        )
    if is_constant(delta):
        return
    omega, mean = omega[positive], delta.diagonal[positive].sum(axis=1) / delta.size
    if np.abs(mean.imag).max() < max(SMALLEST, 1e-12 * np.ptp(mean.real)):
        raise InputError(
            "Im Δ is zero at every frequency, as for no bath",
            Remedy.other("check the columns or the dataset"),
            code="invalid-data",
        )
    # The high frequencies may hold nothing but noise, so the low ones count most.
    weighted = mean.imag / omega
    if weighted[weighted > 0].sum() > 0.9 * np.abs(weighted).sum():
        cause = "Im Δ > 0 throughout, but a bath has Im Δ < 0 at positive frequencies"
    elif _grows_like_omega(omega, mean) and distance_in_frequency(omega, mean).misfit > CLEAN:
        cause = "Im Δ grows like ω, where that of a bath falls as 1/ω"
    else:
        return
    as_read = mean
    if origin.kind == "inverse-weiss":
        as_read = 1j * omega - mean
    elif origin.kind == "weiss":
        as_read = 1 / (1j * omega - mean)
    raise misread(cause, omega, as_read, origin)


def _grows_like_omega(omega: Array, values: Array) -> bool:
    """Whether Im has the slope of G₀⁻¹, or twice that, over the upper half of the range."""
    middle = int(np.searchsorted(omega, omega[-1] / 2))
    if middle > len(omega) - 3 or omega[middle] == omega[-1]:
        return False
    slope = abs(values[-1].imag - values[middle].imag) / (omega[-1] - omega[middle])
    return bool(0.8 < slope < 2.2 and abs(values[-1].imag) > 1.5 * abs(values[middle].imag))


@dataclass(frozen=True)
class _Reading:
    """Another way to read the data, by the options that it adds and those that it leaves out."""

    added: dict[str, str | bool]
    removed: dict[str, str | bool]
    distance: Distance

    @property
    def effort(self) -> tuple[int, int]:
        """The plainest reading adds the fewest options, and then leaves out the fewest."""
        return len(self.added), len(self.removed)


def misread(cause: str, omega: Array, values: Array, origin: Origin) -> InputError:
    """The error for data that are no bath, with the plainest options that make one of them as remedies.

    `values` is a diagonal element as it was read, at rising ω > 0.
    """
    readings = _other_readings(omega, values, origin)
    best = min((reading.distance.misfit for reading in readings), default=0)
    allowed = max(AS_GOOD * best, CLEAN)
    good = [each for each in readings if each.distance.misfit <= allowed and each.distance.is_within()]
    if not good:
        return InputError(
            f"{cause}. No option makes a bath of these data", CHECK_QUANTITY, code="invalid-data"
        )
    least = min(reading.effort for reading in good)
    remedies = [_remedy(reading, origin) for reading in good if reading.effort == least]
    return InputError(cause, *remedies, code="invalid-data")


def _other_readings(omega: Array, values: Array, origin: Origin) -> list[_Reading]:
    """Each other choice of the signs and the kind, unless it is plainly wrong."""
    given = {"conjugate": False, "negate": False} if origin.changes is None else origin.changes
    own_kind = str(origin.kind) if origin.kind in WEISS_KINDS else "delta"
    # The changes are undone in the reverse of the order in which a reader makes them.
    for option in reversed(given):
        if given[option]:
            values = _changed(values, option)
    readings = []
    kinds = dict.fromkeys([own_kind, "delta", "inverse-weiss"])
    for switches, kind in product(product((False, True), repeat=len(given)), kinds):
        chosen = [option for option, is_on in zip(given, switches, strict=True) if is_on]
        added: dict[str, str | bool] = {option: True for option in chosen if not given[option]}
        removed: dict[str, str | bool] = {
            option: True for option in given if given[option] and option not in chosen
        }
        if kind != own_kind and kind == "delta":
            removed["kind"] = own_kind
        elif kind != own_kind:
            added["kind"] = kind
        changed = values
        for option in chosen:
            changed = _changed(changed, option)
        delta = _as_delta(omega, changed, kind)
        if (added or removed) and delta is not None:
            readings.append(_Reading(added, removed, distance_in_frequency(omega, delta)))
    return readings


def _changed(values: Array, option: str) -> Array:
    """What an option does to the values. Doing it twice gives them back."""
    if option == "negate":
        return -values
    if option == "imag_first":
        return 1j * values.conj()
    return values.conj()


def _as_delta(omega: Array, values: Array, kind: str) -> Array | None:
    """Δ from values of this kind, or None if their high frequencies rule that out."""
    if kind == "delta":
        delta = values
    else:
        if kind == "weiss" and not values.all():
            return None
        inverse = 1 / values if kind == "weiss" else values
        if inverse[-1].imag < 0.9 * omega[-1]:
            return None
        delta = 1j * omega - inverse
    return None if _grows_like_omega(omega, delta) else delta


def _remedy(reading: _Reading, origin: Origin) -> Remedy:
    if not reading.added:
        return reading_remedy(Remedy("leave out", reading.removed))
    last_option, value = list(reading.added.items())[-1]
    meaning = _MEANINGS[value if isinstance(value, str) else last_option]
    if origin.kind in WEISS_KINDS:
        meaning = meaning.replace("Δ", "G₀")
    note = f"if {meaning}"
    if reading.removed:
        note = f"and leave out {spell_all(reading.removed)} {note}"
    return reading_remedy(Remedy("use", reading.added, note), in_memory=origin.changes is None)


def reading_remedy(remedy: Remedy, in_memory: bool = False) -> Remedy:
    """A remedy with options of reading, in a form that is also of use to a caller who lacks them.

    Data `in_memory` have no options for their signs, so the user is asked to change the values.
    """
    signs = [option for option in remedy.options if option in ("conjugate", "negate")]
    if in_memory and signs:
        others = {option: value for option, value in remedy.options.items() if option not in signs}
        also = f" and use {spell_all(others)}" if others else ""
        return Remedy.other(f"{' and '.join(signs)} the values{also} {remedy.note}".rstrip())
    if remedy.is_open():
        return remedy
    # The data were read in an earlier call, whose options the present one does not know.
    return Remedy.other(f"read the file again and {remedy}")


def looks_like(quantity: str, omega: Array, delta: Blockwise) -> bool | None:
    """Whether data are the "green", "weiss" or "sigma" that they are named as, or None if they cannot tell.

    G and G₀ have unit weight. Σ mostly has a constant, the Hartree term, and without it just the form of a Δ.
    """
    if omega[-1] == 0:
        return None
    if quantity == "sigma":
        limit = constant(omega, delta)
        return True if limit.sure and norm(limit.value) > LEAST_HARTREE * np.abs(delta.values).max() else None
    weight = total_weight(omega, delta)
    if not weight.sure:
        return None
    weights, uncertainty = weight.value.diagonal().real, NAMED_WEIGHT_ATOL + 5 * weight.doubt
    if (abs(weights - 1) < uncertainty).all():
        return True
    # A sum of Green's functions has a whole number as its weight.
    distance = abs(weights - np.maximum(np.round(weights), 1))
    return False if (distance[weights > uncertainty] > uncertainty).any() else None


def green_warning(omega: Array, delta: Blockwise) -> list[Notice]:
    """The warning for data that nothing names as Δ, if they have the unit weight of a Green's function."""
    # The last frequency alone rules out most data, and at once.
    rough_weights = -omega[-1] * delta.diagonal[-1].imag
    if abs(rough_weights.mean() - 1) > 0.5 or np.abs(rough_weights).min() < UNIT_WEIGHT_ATOL:
        return []
    weight = total_weight(omega, delta)
    distance = np.abs(weight.value - np.eye(delta.size)).max()
    if not weight.sure or distance > UNIT_WEIGHT_ATOL + min(weight.doubt, 0.03):
        return []
    notice = Notice.of(
        "looks-like-green",
        "The data fall as 1/(iω) with unit weight, as a Green's function does.",
        Remedy.use("if they are G₀", kind="weiss"),
        Remedy.use("if they are Δ, as on a Bethe lattice with t = 1", kind="delta"),
    )
    return [notice]
