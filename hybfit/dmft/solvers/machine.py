"""What this machine can hold."""

import math
import os
from contextlib import suppress

from hybfit.errors import InputError


def check_memory(need: float, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than there are."""
    if need > (have := memory()):
        exponent = math.log10(need) - 9
        shown = f"{need / 1e9:,.0f}" if exponent < 6 else f"10^{exponent:.0f}"
        raise InputError(
            f"{what} would need about {shown} GB of memory, and this machine has {have / 1e9:.0f} GB: "
            f"{remedy}"
        )


def cores() -> int:
    """Those that this process may use, and no more than OMP_NUM_THREADS."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(count, int(limit)) if limit.isdecimal() and int(limit) else count


def memory() -> int:
    """The machine's memory in bytes, or a container's share of it. 16 GB where the system does not say."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError), open(path) as file:
            limits.append(int(file.read()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((each for each in limits if each > 0), default=16 * 10**9)
