"""Stated limits on input. All lie well above real use; past them comes a refusal before any work."""

import numbers
from typing import Any

from hybfit.caller import spell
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
LARGEST = 1e60
SMALLEST = 1e-60
# Beside a fitted offset a far pole stands in for a slope, and its constant spoils the offset, so it
# stays within this many times the highest frequency.
FARTHEST_WITH_OFFSET = 20.0


def check_limit(what: str, count: float) -> None:
    if count > LIMITS[what]:
        shown = f"{int(count):,}" if count < 1e18 else "too many"
        raise InputError(f"{shown} {what}: the limit is {LIMITS[what]:,}", code="limit-exceeded")


def check_stored(frequencies: int, orbitals: int, elements: int) -> None:
    check_limit("orbitals", orbitals)
    check_limit("frequencies", frequencies)
    check_limit("matrix elements", frequencies * elements)


def check_shape(frequencies: int, orbitals: int) -> None:
    """For a full matrix."""
    check_stored(frequencies, orbitals, orbitals**2)


def whole_number(option: str, value: Any, least: int, limit: str | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise _invalid(option, f"a whole number of at least {least}", repr(value))
    if limit:
        check_limit(limit, int(value))
    return int(value)


def real_number(option: str, value: Any, *, above: float | None = None, least: float | None = None) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not -LARGEST <= value <= LARGEST:
        raise _invalid(option, "a finite number", repr(value))
    if above is not None and value <= above:
        raise _invalid(option, f"greater than {above:g}", value)
    if least is not None and value < least:
        raise _invalid(option, f"at least {least:g}", value)
    return float(value)


def _invalid(option: str, expected: str, found: Any) -> InputError:
    return InputError(f"{spell(option)} must be {expected}, not {found}", code="invalid-option")
