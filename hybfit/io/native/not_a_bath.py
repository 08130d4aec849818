"""Telling a table of Δ from a bath table that does not name its columns. Both are rows of numbers."""

import re

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.grids import describe_grid
from hybfit.errors import InputError
from hybfit.io.files import as_pairs
from hybfit.remedies import Remedy

# Fewer rows can be evenly spaced and of one sign by chance.
LEAST_ROWS = 8
# The rising energies of a bath are an uneven grid too, so that is evidence only in a longer table.
LEAST_ROWS_IF_UNEVEN = 32
# Matsubara frequencies may have been printed with few digits.
MATSUBARA_RTOL = 1e-3
# Over the second half of a table, ω Im Δ changes by less than this share if it has reached its tail.
TAIL_RTOL = 0.02
# Codes put at most this many columns of indices in front of the frequency.
MOST_INDEX_COLUMNS = 5

# Some name the energy of a site ω too, so the name counts only in front of a real or an imaginary part.
_NAMES_OF_A_FUNCTION = re.compile(
    r"\W*(omega|ω|tau|τ)\b|\W*(i?(w|ω|omega)_?n?|freq\w*)\W+(re|im)(al|ag)?(?-i:(?![a-z]))", re.IGNORECASE
)


def refuse_a_function(values: Array, notes: list[str]) -> None:
    """Raise an error if the rows are the points of a grid, and not sites."""
    evidence = _evidence(values, notes)
    if evidence:
        raise InputError(
            f"this is Δ on a grid, not a bath: {evidence}",
            Remedy.other("fit it to get a bath"),
            Remedy.other("put the line `# epsilon V_1 …` above the rows if they are sites after all"),
            code="invalid-data",
        )


def _evidence(values: Array, notes: list[str]) -> str | None:
    if any(map(_NAMES_OF_A_FUNCTION.match, notes)):
        return "its header names a frequency or a time"
    if len(values) < LEAST_ROWS:
        return None
    columns = (as_pairs(values) if np.iscomplexobj(values) else values).T
    if any(map(_holds_matsubara_frequencies, columns[: MOST_INDEX_COLUMNS + 1])):
        return "a column holds Matsubara frequencies"
    if len(values) >= LEAST_ROWS_IF_UNEVEN and any(map(_has_a_matsubara_tail, columns)):
        return "a column falls off as 1/ω does on Matsubara frequencies"
    if _is_a_grid(columns[0]) and _has_a_causal_column(columns[0], columns[1:]):
        return "its first column is a grid, and another has the sign of Im Δ throughout"
    return None


def _holds_matsubara_frequencies(column: Array) -> bool:
    """Whether the smallest sizes are 1, 3, 5, … times π/β."""
    sizes, odd = np.unique(np.abs(column))[:LEAST_ROWS], 2 * np.arange(LEAST_ROWS) + 1
    if len(sizes) < LEAST_ROWS or not np.allclose(sizes, sizes[0] * odd, rtol=MATSUBARA_RTOL, atol=0):
        return False
    unit = sizes[-1] / odd[-1]
    # A band that is cut into equal parts has such energies too. One that starts at 0 has round steps.
    if (column > 0).all():
        return not _is_round(unit)
    return _is_round(np.pi / unit)


def _is_round(value: float) -> bool:
    return bool(np.isclose(value, float(f"{value:.3g}"), rtol=1e-6, atol=0))


def _has_a_matsubara_tail(column: Array) -> bool:
    """For tables without a column of frequencies."""
    tail = (column * (2 * np.arange(len(column)) + 1))[len(column) // 2 :]
    return bool(np.ptp(tail) < TAIL_RTOL * np.abs(tail).max())


def _is_a_grid(column: Array) -> bool:
    steps = np.diff(column)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    return len(column) >= LEAST_ROWS_IF_UNEVEN or describe_grid(np.sort(column)) != "uneven"


def _has_a_causal_column(grid: Array, columns: Array) -> bool:
    """Whether a column is negative for all ω > 0, as Im Δ and Δ(τ) are.

    Couplings can be so too. But then they are constant, or those of another orbital with the opposite sign.
    """
    columns = columns[:, grid > 0]
    for column in columns:
        if len(column) < LEAST_ROWS // 2 or (column > 0).any() or not np.ptp(column):
            continue
        if not np.isclose(columns, -column, atol=0).all(axis=1).any():
            return True
    return False
