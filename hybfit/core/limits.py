"""Stated limits on input. All lie well above real use; past them comes a refusal before any work."""

import numbers
from typing import Any

from hybfit.errors import InputError

LIMITS = {
    "orbitals": 128,
    "frequencies": 1_000_000,
    "matrix elements": 32_000_000,  # frequencies × the elements of the blocks
    "poles": 100,
    "sites": 2048,
    "starts": 1_000_000,
    "jobs": 1024,
    "bytes": 512 * 2**20,
}
# Squares and products of numbers outside this range overflow or vanish.
LARGEST, SMALLEST = 1e60, 1e-60
# Beside a fitted offset a far pole stands in for a slope, and its constant spoils the offset, so it
# stays within this many times the highest frequency.
FARTHEST_WITH_OFFSET = 20.0


def check_limit(what: str, count: float) -> None:
    if count > LIMITS[what]:
        shown = f"{int(count):,}" if count < 1e18 else "too many"
        raise InputError(f"{shown} {what}: the limit is {LIMITS[what]:,}")


def check_stored(frequencies: int, orbitals: int, elements: int) -> None:
    check_limit("orbitals", orbitals)
    check_limit("frequencies", frequencies)
    check_limit("matrix elements", frequencies * elements)


def check_shape(frequencies: int, orbitals: int) -> None:
    """For a full matrix."""
    check_stored(frequencies, orbitals, orbitals**2)


def whole_number(option: str, value: Any, least: int, limit: str | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"--{option} must be a whole number of at least {least}, not {value!r}")
    if limit:
        check_limit(limit, int(value))
    return int(value)


def real_number(option: str, value: Any, *, above: float | None = None, least: float | None = None) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not -LARGEST <= float(value) <= LARGEST
    ):
        raise InputError(f"--{option} must be a finite number, not {value!r}")
    number = float(value)
    if above is not None and number <= above:
        raise InputError(f"--{option} must be greater than {above:g}, not {value}")
    if least is not None and number < least:
        raise InputError(f"--{option} must be at least {least:g}, not {value}")
    return number
