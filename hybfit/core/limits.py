"""The stated limits on input, and the memory and cores of this machine.

The limits lie well above real use. Past them comes a refusal before any work.
"""

import math
import numbers
import os
from contextlib import suppress
from typing import Any

from hybfit.caller import spell
from hybfit.errors import InputError, Remedy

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
# The bytes that are assumed where the system does not say how many it has.
ASSUMED_MEMORY = 16 * 10**9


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


def check_memory(need: float, what: str, *remedies: Remedy) -> None:
    """Refuse work that needs more bytes than there are."""
    if need > memory():
        raise InputError(lack_of_memory(need, what), *remedies, code="limit-exceeded")


def lack_of_memory(need: float, what: str) -> str:
    """The words in which `what` is refused."""
    exponent = math.log10(need) - 9
    gigabytes = f"{need / 1e9:,.0f}" if exponent < 6 else f"10^{exponent:.0f}"
    return f"{what} would need about {gigabytes} GB of memory, and this machine has {memory() / 1e9:.0f} GB"


def cores() -> int:
    """The cores that this process may use, and no more than OMP_NUM_THREADS."""
    count = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal() and int(limit) > 0:
        return min(count, int(limit))
    return count


def memory() -> int:
    """The machine's memory in bytes, or the share of it that a container or a limit leaves."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError), open(path) as file:
            limits.append(int(file.read()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=ASSUMED_MEMORY)
