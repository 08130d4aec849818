"""The inner loops, compiled by numba. They release the interpreter's lock, and each takes a range of rows.

A set of determinants is a sparse matrix: a row is a string of one spin, a column one of the other, and
`starts` and `columns` are its compressed rows. The hops of strings are such matrices too. Nothing is hashed:
one row at a time is spread over an array of all columns.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from hybfit.core.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])
# A sparse matrix in compressed rows: the start of each row, the columns, and the values.
Rows = tuple[Array, Array, Array]

# The marks of a determinant in `score_outside`.
UNSEEN = 0
OUTSIDE = 1
INSIDE = 2


def compiled(function: Function) -> Function:
    try:
        return numba.njit(nogil=True, cache=True, fastmath=True)(function)
    except RuntimeError:
        # No folder for the cache can be written.
        return numba.njit(nogil=True, fastmath=True)(function)


@compiled
def link(first: int, last: int, space: Rows, hops: Rows, ends: Array, targets: Array, values: Array) -> None:
    """H's elements from hops along the rows of `space`, whose values number the determinants.

    `ends` has the next free place of each determinant in `targets` and `values`. With no `targets` it only
    counts.
    """
    starts, columns, numbers = space
    hop_starts, hop_targets, amplitudes = hops
    present = np.full(len(hop_starts), -1, np.int32)
    for row in range(first, last):
        if starts[row + 1] - starts[row] < 2:
            continue
        for place in range(starts[row], starts[row + 1]):
            present[columns[place]] = numbers[place]
        for place in range(starts[row], starts[row + 1]):
            end = ends[numbers[place]]
            for hop in range(hop_starts[columns[place]], hop_starts[columns[place] + 1]):
                other = present[hop_targets[hop]]
                if other >= 0:
                    if len(targets):
                        targets[end], values[end] = other, amplitudes[hop]
                    end += 1
            ends[numbers[place]] = end
        for place in range(starts[row], starts[row + 1]):
            present[columns[place]] = -1


@compiled
def multiply(first: int, last: int, matrix: Rows, diagonal: Array, vector: Array, out: Array) -> None:
    """Rows `first` to `last` of (diagonal + matrix) @ vector. Unsigned indices spare numba a check."""
    starts, columns, values = matrix
    for row in range(first, last):
        total = diagonal[row] * vector[row]
        for place in range(starts[row], starts[row + 1]):
            total += values[place] * vector[np.uint32(columns[place])]
        out[row] = total


@compiled
def multiply_four(first: int, last: int, matrix: Rows, diagonal: Array, vectors: Array, out: Array) -> None:
    """`multiply` for four `vectors` in columns, into four rows. Reading the matrix once saves most time."""
    starts, columns, values = matrix
    for row in range(first, last):
        total0 = diagonal[row] * vectors[row, 0]
        total1 = diagonal[row] * vectors[row, 1]
        total2 = diagonal[row] * vectors[row, 2]
        total3 = diagonal[row] * vectors[row, 3]
        for place in range(starts[row], starts[row + 1]):
            value, column = values[place], np.uint32(columns[place])
            total0 += value * vectors[column, 0]
            total1 += value * vectors[column, 1]
            total2 += value * vectors[column, 2]
            total3 += value * vectors[column, 3]
        out[0, row], out[1, row], out[2, row], out[3, row] = total0, total1, total2, total3


@compiled
def score_outside(
    rows: Array,
    own_rows: Array,
    space: Rows,
    up_hops: Rows,
    down_hops: Rows,
    own_columns: Array,
    up_levels: tuple[Array, Array],
    down_levels: tuple[Array, Array],
    interaction: Array,
    energy: float,
    least_gap: float,
    least_score: float,
    found: tuple[Array, Array, Array],
) -> tuple[int, int, float]:
    """Score the determinants one hop outside `space` by their squared first-order amplitudes in its vectors.

    `rows` and the columns number the strings within one hop. `own_rows` has the row in `space` of each, or
    −1, and `own_columns` has the column of each of those in `space`. `up_hops` lead into each row, and
    `down_hops` out of each column of `space`. The levels are each string's energy and its bits on the
    cluster, and `interaction` is U times the number of bits in each integer below 2¹⁶.

    The row, column and score of each determinant above `least_score` go to `found`, until that is full.
    Returns the number of rows done, the number of determinants found, and the second-order gain in energy.
    """
    starts, columns, vectors = space
    up_starts, up_sources, up_amplitudes = up_hops
    down_starts, down_targets, down_amplitudes = down_hops
    up_energies, up_bits = up_levels
    down_energies, down_bits = down_levels
    found_rows, found_columns, found_scores = found
    width = vectors.shape[1]
    count, second_order = 0, 0.0
    # For the row at hand: H times the vectors in each column, its mark, and a list of the marked columns.
    images = np.zeros((len(down_energies), width))
    marks = np.zeros(len(down_energies), np.uint8)
    marked = np.empty(len(down_energies), np.int32)
    for done in range(len(rows)):
        if count + len(marked) > len(found_rows):
            return done, count, second_order
        row, filled = rows[done], 0
        own = own_rows[row]
        if own >= 0:
            for place in range(starts[own], starts[own + 1]):
                marked[filled] = own_columns[columns[place]]
                marks[marked[filled]] = INSIDE
                filled += 1
            for place in range(starts[own], starts[own + 1]):
                for hop in range(down_starts[columns[place]], down_starts[columns[place] + 1]):
                    column = down_targets[hop]
                    if marks[column] == UNSEEN:
                        marks[column], marked[filled] = OUTSIDE, column
                        filled += 1
                    for k in range(width):
                        images[column, k] += down_amplitudes[hop] * vectors[place, k]
        for hop in range(up_starts[row], up_starts[row + 1]):
            source, amplitude = up_sources[hop], up_amplitudes[hop]
            for place in range(starts[source], starts[source + 1]):
                column = own_columns[columns[place]]
                if marks[column] == UNSEEN:
                    marks[column], marked[filled] = OUTSIDE, column
                    filled += 1
                for k in range(width):
                    images[column, k] += amplitude * vectors[place, k]
        for index in range(filled):
            column, square = marked[index], 0.0
            for k in range(width):
                square += images[column, k] ** 2
                images[column, k] = 0.0
            if marks[column] == OUTSIDE:
                gap = up_energies[row] + down_energies[column] - energy
                doubles = up_bits[row] & down_bits[column]
                while doubles:
                    gap += interaction[doubles & np.uint64(0xFFFF)]
                    doubles >>= np.uint64(16)
                gap = max(gap, least_gap)
                second_order += square / gap
                if square > least_score * gap * gap:
                    found_rows[count], found_columns[count] = row, column
                    found_scores[count] = square / (gap * gap)
                    count += 1
            marks[column] = UNSEEN
    return len(rows), count, second_order
