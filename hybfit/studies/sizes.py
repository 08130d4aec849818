"""Lists and ranges of sizes: `2,3,4`, `2:10`, `4:24:4`, ends included."""

import re
from collections.abc import Iterable
from typing import Any

from hybfit.errors import InputError
from hybfit.fitting.options import Options, check_size

_PART = re.compile(r"\s*(\d{1,9})(?::(\d{1,9})(?::(\d{1,9}))?)?\s*", re.ASCII)


def check_sizes(options: Options, **given: Any) -> tuple[str, list[int]]:
    """The one option that was given, and its sizes, rising."""
    mode, _ = check_size(options, **{name: None if value is None else 1 for name, value in given.items()})
    value = given[mode]
    parts = (
        _parsed(mode, value)
        if isinstance(value, str)
        else [value if isinstance(value, Iterable) else [value]]
    )
    sizes = sorted({check_size(options, **{mode: size})[1] for part in parts for size in part})
    if not sizes:
        raise InputError(f"--{mode} lists no size")
    return mode, sizes


def _parsed(mode: str, text: str) -> list[Iterable[int]]:
    ranges: list[Iterable[int]] = []
    for part in text.split(","):
        match = _PART.fullmatch(part)
        if not match or int(match[2] or match[1]) < int(match[1]) or not int(match[3] or 1):
            raise InputError(f"--{mode} {text}: expected sizes such as 4, 2,3,4, 2:10 or 4:24:4")
        ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1)))
    return ranges
