"""The small files that options name: maps, weights, frequencies and generators of symmetries."""

import re

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.limits import LIMITS, check_limit
from hybfit.errors import InputError, about
from hybfit.io.parsing import parse_rows, parse_table
from hybfit.io.source import Path, opened
from hybfit.symmetry.operations import as_generator


def read_map(path: Path) -> tuple[Array, Array]:
    """An N × N table of 1-based column-pair numbers, and which of them end in `*` for the conjugate.

    0 is a zero element, and a negative number a change of sign.
    """
    with opened(path) as source:
        # A star becomes an imaginary part, so that the table is parsed as any other.
        table = parse_table(re.sub(r"(?<=\d)\*(?![\w*])", "+1j", source.text)).values
        if table.shape[0] != table.shape[1]:
            raise InputError(
                f"a map must be a square table, not {table.shape[0]} rows of {table.shape[1]}",
                code="invalid-data",
            )
        starred = table.imag == 1
        is_whole = (table - 1j * starred == np.round(table.real)).all()
        if not is_whole or np.abs(table).max() > LIMITS["orbitals"] ** 2:
            raise InputError(
                "a map must hold whole numbers, those of the Re, Im pairs from 1", code="invalid-data"
            )
        return table.real.astype(int), starred


def read_list(path: Path) -> Array:
    """Numbers in one row or one column, perhaps after a column that counts the rows."""
    with opened(path) as source:
        if source.is_numpy:
            return source.array()
        table = parse_table(source.text).values
        if len(table) > 1 and table.shape[1] == 2 and (np.diff(table[:, 0]) == 1).all():
            table = table[:, 1:]
        if min(table.shape) > 1:
            raise InputError(
                f"expected one number for each frequency, not {table.shape[1]} columns", code="invalid-data"
            )
        return table.ravel()


def read_generators(path: Path) -> list[Array]:
    """Unitary matrices one below the other, or signed permutations such as `2 -1 3`, one to a line."""
    with opened(path) as source:
        rows, lines, _ = parse_rows(source.text)
        size = len(rows[0])
        check_limit("orbitals", size)
        generators = []
        start = 0
        while start < len(rows):
            with about(f"line {lines[start]}"):
                # No row of a unitary matrix has an element above 1, and every permutation of two or more has.
                is_permutation = np.abs(numeric(rows[start], "the row")).max() > 1.5
                count = 1 if is_permutation else size
                own_rows = rows[start : start + count]
                if len(own_rows) != count or any(len(row) != size for row in own_rows):
                    raise InputError(f"expected {count} rows of {size} numbers", code="invalid-data")
                matrix = numeric(own_rows, "the matrix")
                generators.append(as_generator(matrix if count == size else matrix[0]))
            start += count
        return generators
