"""EDIpack's input file, which says what a file of replicas leaves open: the mode and the number of spins."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatch

from hybfit.io.codes.edipack.layout import MODES

# The driver chooses the name. EDIpack saves what it has really used as used.NAME, so those files come first.
NAME_PATTERNS = (("used.*",), ("*.conf", "*.in", "input*"))
# Only this many files are looked at.
MOST_FILES = 50
# An input file has some 20,000 characters. No more than this many are read.
MOST_CHARACTERS = 100_000


def parse_settings(text: str) -> dict[str, str]:
    """Each NAME=value outside the comments, with the name in upper case and the value in lower case."""
    found = re.findall(r"\b(\w{1,30})[ \t]*=[ \t]*['\"]?(\w+)", re.sub(r"!.*", "", text))
    return {name.upper(): value.lower() for name, value in reversed(found)}


def stated_beside(restart: str, bath_type: str, nbath: int, size: int) -> set[tuple[str, int]]:
    """The values of (ED_MODE, NSPIN) in those input files beside `restart` that describe such a bath."""
    if restart == "-" or restart.startswith("/dev/"):
        return set()
    for patterns in NAME_PATTERNS:
        inputs = map(parse_settings, _texts(os.path.dirname(restart) or ".", patterns))
        found = {_mode_and_spins(settings, bath_type, nbath, size) for settings in inputs}
        if stated := {answer for answer in found if answer is not None}:
            return stated
    return set()


def _texts(folder: str, patterns: tuple[str, ...]) -> Iterator[str]:
    try:
        names = sorted(os.listdir(folder))
    except OSError:
        return
    names = [name for name in names if any(fnmatch(name.lower(), pattern) for pattern in patterns)]
    for name in names[:MOST_FILES]:
        path = os.path.join(folder, name)
        if os.path.isfile(path):
            with suppress(OSError), open(path, encoding="utf-8", errors="replace") as file:
                yield re.sub(r"(?m)^\s*#.*", "", file.read(MOST_CHARACTERS))


def _mode_and_spins(
    settings: dict[str, str], bath_type: str, nbath: int, size: int
) -> tuple[str, int] | None:
    """None for the input of some other bath. What the input leaves out has EDIpack's default."""
    mode, nspin = settings.get("ED_MODE", "normal"), settings.get("NSPIN", "1")
    if settings.get("BATH_TYPE") != bath_type or mode not in MODES or nspin not in ("1", "2"):
        return None
    norb, left_over = divmod(size, 2 if mode == "superc" else int(nspin))
    if left_over or settings.get("NORB", "1") != str(norb) or settings.get("NBATH", str(nbath)) != str(nbath):
        return None
    return mode, int(nspin)
