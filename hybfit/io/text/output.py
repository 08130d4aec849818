"""Small pieces that the text formats share."""

import json
from collections.abc import Iterable

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.orbitals import ORBITAL, Orbitals


def printable(text: str) -> str:
    """Text on one line, with control characters and undecodable bytes spelled out."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def encoded(lines: Iterable[str]) -> bytes:
    """The content of a text file with these lines."""
    return "".join(line + "\n" for line in lines).encode()


def as_pairs(values: Array) -> Array:
    """Each column as two real ones, Re and Im."""
    return np.ascontiguousarray(values, complex).view(float)


def has_names(orbital_basis: Orbitals) -> bool:
    """Whether the orbitals have other names than their numbers."""
    return orbital_basis.names != tuple(map(str, range(len(orbital_basis))))


def orbital_basis_lines(orbital_basis: Orbitals) -> list[str]:
    """The header lines for the names, the spins and the space, where they say anything."""
    lines = []
    if has_names(orbital_basis):
        lines.append(f"# orbitals: {json.dumps(orbital_basis.names)}")
    if orbital_basis.space != ORBITAL:
        lines.append(f"# spins: {json.dumps(orbital_basis.spins)}")
        lines.append(f"# space: {orbital_basis.space}")
    return lines
