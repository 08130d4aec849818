"""Frequency grids and weights, from the short forms that the options take."""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.limits import LARGEST, SMALLEST, check_limit, real_number
from hybfit.errors import InputError, Remedy, about

_FORMS = "linear:FIRST:LAST:POINTS, log:FIRST:LAST:POINTS or matsubara:BETA:LARGEST"
_REAL_FORM = "real:FIRST:LAST:POINTS:ETA"
_POWER = re.compile(r"1(?:/[wω](?:(?:\^|\*\*)([-+]?(?:\d+\.?\d*|\.\d+)))?)?")
# With a higher power of 1/ω, the weights would span more than floating point can add up.
LARGEST_POWER = 10
# Frequencies that were printed with few digits still count as a regular grid within this share.
REGULAR_RTOL = 1e-4
# An even grid that starts more steps from 0 would match some Matsubara frequencies by chance.
MOST_SKIPPED = 20


def matsubara(beta: float, count: int, first: int = 0) -> Array:
    """(2n + 1) π / β for `count` values of n from `first` on."""
    check_limit("frequencies", count)
    return (2 * np.arange(first, first + count) + 1) * np.pi / beta


def parse_grid(spec: str | ArrayLike, is_bosonic: bool = False) -> Array:
    """Rising frequencies ω ≥ 0, from a description or from a list of them."""
    if isinstance(spec, str):
        with about(spell("grid", spec)):
            grid = _described(spec, is_bosonic)
    else:
        grid = numeric(spec, "grid", real=True)
        check_limit("frequencies", grid.size)
    if grid.ndim != 1 or not len(grid) or grid[0] < 0 or (np.diff(grid) <= 0).any():
        raise InputError(
            f"{spell('grid')} must be a rising list of distinct frequencies, none of them negative",
            code="invalid-option",
        )
    return grid


def is_real_grid(spec: str) -> bool:
    return spec.strip().lower().startswith("real:")


def parse_real_grid(spec: str) -> tuple[Array, float]:
    """The real frequencies and the broadening η of `real:FIRST:LAST:POINTS:ETA`."""
    with about(spell("grid", spec)):
        numbers = _numbers_in(spec)
        if len(numbers) != 4:
            raise InputError(f"a grid on the real axis is {_REAL_FORM}", code="invalid-option")
        first, last, points, eta = numbers
        if first >= last:
            raise InputError("the first frequency must lie below the last", code="invalid-option")
        if eta < SMALLEST:
            raise InputError(
                "ETA must be positive, since the spectrum of a bath consists of sharp peaks",
                code="invalid-option",
            )
        omega = np.linspace(first, last, _point_count(points))
        if (np.diff(omega) <= 0).any():
            raise InputError("the frequencies lie too close to be told apart", code="invalid-option")
    return omega, eta


def _described(spec: str, is_bosonic: bool) -> Array:
    if is_real_grid(spec):
        raise InputError(
            f"real frequencies are only for evaluating a bath, and here a grid is {_FORMS}",
            Remedy.use("to choose among the real frequencies of the data", window=...),
            code="invalid-option",
        )
    kind, numbers = spec.strip().lower().partition(":")[0], _numbers_in(spec)
    if kind == "matsubara" and len(numbers) == 2:
        fermionic = _matsubara_up_to(*numbers)
        if not is_bosonic:
            return fermionic
        # A largest frequency that is itself on the grid must not be lost to rounding.
        step = 2 * fermionic[0]
        return step * np.arange(int(numbers[1] / step * (1 + 1e-12)) + 1)
    if kind not in ("linear", "log") or len(numbers) != 3:
        raise InputError(f"a grid is {_FORMS}", code="invalid-option")
    first, last, points = numbers
    count = _point_count(points)
    if not 0 <= first < last:
        raise InputError("the first frequency must be at least 0 and below the last", code="invalid-option")
    if kind == "linear":
        return np.linspace(first, last, count)
    if first == 0:
        raise InputError("a log grid must start above 0", code="invalid-option")
    return np.geomspace(first, last, count)


def _numbers_in(spec: str) -> list[float]:
    """The fields after the kind of grid, or none if one of them is not a finite number."""
    try:
        numbers = [float(field) for field in spec.split(":")[1:]]
    except ValueError:
        return []
    return numbers if all(abs(number) <= LARGEST for number in numbers) else []


def _point_count(points: float) -> int:
    if points != int(points) or points < 2:
        raise InputError("the number of points must be a whole number of at least 2", code="invalid-option")
    check_limit("frequencies", points)
    return int(points)


def _matsubara_up_to(beta: float, largest: float) -> Array:
    if beta <= 0 or largest * beta < np.pi:
        raise InputError("β must be positive, and the largest frequency at least π/β", code="invalid-option")
    # A `largest` that is itself a Matsubara frequency must not be lost to rounding.
    return matsubara(beta, int((largest * beta / np.pi * (1 + 1e-12) + 1) / 2))


def parse_interval(option: str, given: Any) -> tuple[float, float]:
    """From `LO:HI`, or from a pair of numbers."""
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(
            f"{spell(option, given)}: expected LO:HI, such as -10:10", code="invalid-option"
        ) from None
    if real_number(option, low) >= real_number(option, high):
        raise InputError(f"{spell(option, given)}: LO must lie below HI", code="invalid-option")
    return low, high


def is_weight_formula(spec: str) -> bool:
    return bool(_POWER.fullmatch(spec.replace(" ", "")))


def weight_power(spec: str) -> float:
    """P in the formula `1`, `1/w` or `1/w^P`."""
    match = _POWER.fullmatch(spec.replace(" ", ""))
    assert match
    if match[0] == "1":
        return 0.0
    if match[1] is None:
        return 1.0
    return float(match[1])


def formula_weights(spec: str, omega: Array) -> Array:
    """g(ω), up to a factor."""
    power = weight_power(spec)
    if abs(power) > LARGEST_POWER:
        raise InputError(
            f"{spell('weight', spec)}: the power must lie between −{LARGEST_POWER} and {LARGEST_POWER}",
            code="invalid-option",
        )
    if power > 0 and omega[0] == 0:
        raise InputError(
            f"{spell('weight', spec)} is infinite at ω = 0",
            Remedy.use("to leave that point out", wmin=float(f"{omega[1] / 2:g}")),
            code="conflicting-options",
        )
    return (omega / omega[-1]) ** -power


def describe_grid(omega: Array, is_bosonic: bool = False) -> str:
    """The kind of grid, in words."""
    if is_bosonic and len(omega) > 2 and describe_grid(omega) == "linear":
        step = np.ptp(omega) / (len(omega) - 1)
        if abs(omega[0] / step - round(omega[0] / step)) < REGULAR_RTOL * MOST_SKIPPED:
            return f"bosonic Matsubara, β = {2 * np.pi / step:.5g}"
    if len(omega) > 2 and omega[0] > 0:
        # The lowest Matsubara frequencies may have been left out.
        skipped = np.floor(omega[0] * (len(omega) - 1) / (omega[-1] - omega[0]))
        odd = 2 * (skipped + np.arange(len(omega))) + 1
        if skipped < MOST_SKIPPED and np.allclose(
            omega / odd, omega[-1] / odd[-1], rtol=REGULAR_RTOL, atol=0
        ):
            return f"Matsubara, β = {np.pi * odd[-1] / omega[-1]:.5g}"
        if np.allclose(omega, np.geomspace(omega[0], omega[-1], len(omega)), rtol=REGULAR_RTOL, atol=0):
            return "logarithmic"
    even = np.allclose(omega, np.linspace(omega[0], omega[-1], len(omega)), rtol=REGULAR_RTOL, atol=0)
    return "linear" if even else "uneven"


def log_spaced_indices(count: int, most: int) -> Array:
    """At most `most` indices below `count`, dense at the low end."""
    return np.array(sorted({round(count ** (step / (most - 1))) - 1 for step in range(most)}))
