"""The memory and the cores of this machine."""

import math
import os
from contextlib import suppress

from hybfit.errors import InputError
from hybfit.remedies import Remedy

# The bytes that are assumed where the system does not say how many it has.
ASSUMED_MEMORY = 16 * 10**9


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
