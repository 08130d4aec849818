"""Lists and ranges of sizes: `2,3,4`, `2:10`, `4:24:4`, ends included."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from hybfit.caller import spell
from hybfit.errors import InputError
from hybfit.fitting.options import Options, check_size

_RANGE = re.compile(r"\s*(\d{1,9})(?::(\d{1,9})(?::(\d{1,9}))?)?\s*", re.ASCII)


def check_sizes(options: Options, **given: Any) -> tuple[str, list[int]]:
    """The one option that was given, and its sizes, rising."""
    # The size 1 stands in for each list, to find out which option was given.
    option, _ = check_size(options, **{name: None if value is None else 1 for name, value in given.items()})
    sizes = {check_size(options, **{option: size})[1] for size in _listed(option, given[option])}
    if not sizes:
        raise InputError(f"{spell(option)} lists no size", code="invalid-option")
    return option, sorted(sizes)


def _listed(option: str, given: Any) -> Iterator[Any]:
    if isinstance(given, str):
        for part in given.split(","):
            yield from _range(part, spell(option, given))
    elif isinstance(given, Iterable):
        yield from given
    else:
        yield given


def _range(text: str, subject: str) -> range:
    """From FIRST, FIRST:LAST or FIRST:LAST:STEP."""
    if match := _RANGE.fullmatch(text):
        first, last, step = int(match[1]), int(match[2] or match[1]), int(match[3] or 1)
        if first <= last and step > 0:
            return range(first, last + 1, step)
    raise InputError(f"{subject}: expected sizes such as 4, 2,3,4, 2:10 or 4:24:4", code="invalid-option")
