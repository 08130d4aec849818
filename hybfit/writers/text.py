"""Small pieces that the text formats share."""

import json
from collections.abc import Iterable

import numpy as np

from hybfit.arrays import Array


def printable(text: str) -> str:
    """Text on one line, with control characters and undecodable bytes spelled out."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def encoded(lines: Iterable[str]) -> bytes:
    return "".join(line + "\n" for line in lines).encode()


def as_pairs(values: Array) -> Array:
    """Complex columns as Re, Im pairs."""
    return np.ascontiguousarray(values, complex).view(float)


def orbitals_line(names: tuple[str, ...]) -> list[str]:
    """The header line for orbital names, unless they are just the numbers."""
    if names == tuple(map(str, range(len(names)))):
        return []
    return [f"# orbitals: {json.dumps(names)}"]
