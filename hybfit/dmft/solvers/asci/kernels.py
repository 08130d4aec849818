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

F = TypeVar("F", bound=Callable[..., Any])
Rows = tuple[Array, Array, Array]  # starts, columns, values


def compiled(function: F) -> F:
    try:
        return numba.njit(nogil=True, cache=True, fastmath=True)(function)
    except RuntimeError:  # no folder for the cache can be written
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
    starts, columns, values = matrix
    for row in range(first, last):
        total = diagonal[row] * vector[row]
        for place in range(starts[row], starts[row + 1]):
            total += values[place] * vector[np.uint32(columns[place])]
        out[row] = total


@compiled
def multiply_four(first: int, last: int, matrix: Rows, diagonal: Array, vectors: Array, out: Array) -> None:
    """`vectors` has four columns, and `out` four rows. The matrix, which sets the time, is read once."""
    starts, columns, values = matrix
    for row in range(first, last):
        own = diagonal[row]
        a, b, c, d = (
            own * vectors[row, 0],
            own * vectors[row, 1],
            own * vectors[row, 2],
            own * vectors[row, 3],
        )
        for place in range(starts[row], starts[row + 1]):
            value, column = values[place], np.uint32(columns[place])
            a += value * vectors[column, 0]
            b += value * vectors[column, 1]
            c += value * vectors[column, 2]
            d += value * vectors[column, 3]
        out[0, row], out[1, row], out[2, row], out[3, row] = a, b, c, d


@compiled
def survey(
    rows: Array, own_rows: Array, space: Rows, into_rows: Rows, along_rows: Rows, own_columns: Array,
    up: tuple[Array, Array], down: tuple[Array, Array], doubles: Array, energy: float, nearest: float,
    least: float, found: tuple[Array, Array, Array],
) -> tuple[int, int, float]:  # fmt: skip
    """Score the determinants one hop outside `space` by their squared first-order amplitudes in its vectors.

    `rows` and the columns number the strings within one hop; `own_rows` and `own_columns` relate them to
    those of `space`. `up` and `down` have their energies and their bits on the cluster. Scores above `least`
    go to `found` until it is full. Returns the rows done, the number found, and the second-order energy.
    """
    starts, columns, vectors = space
    width, count, second_order = vectors.shape[1], 0, 0.0
    sums = np.zeros((len(down[0]), width))
    state = np.zeros(len(down[0]), np.uint8)  # 1 if touched, 2 if in the space
    touched = np.empty(len(down[0]), np.int32)
    for done in range(len(rows)):
        if count + len(touched) > len(found[0]):
            return done, count, second_order
        row, filled = rows[done], 0
        own = own_rows[row]
        if own >= 0:
            for place in range(starts[own], starts[own + 1]):
                touched[filled] = own_columns[columns[place]]
                state[touched[filled]] = 2
                filled += 1
            for place in range(starts[own], starts[own + 1]):
                for hop in range(along_rows[0][columns[place]], along_rows[0][columns[place] + 1]):
                    column = along_rows[1][hop]
                    if state[column] == 0:
                        state[column], touched[filled] = 1, column
                        filled += 1
                    for k in range(width):
                        sums[column, k] += along_rows[2][hop] * vectors[place, k]
        for hop in range(into_rows[0][row], into_rows[0][row + 1]):
            source, amplitude = into_rows[1][hop], into_rows[2][hop]
            for place in range(starts[source], starts[source + 1]):
                column = own_columns[columns[place]]
                if state[column] == 0:
                    state[column], touched[filled] = 1, column
                    filled += 1
                for k in range(width):
                    sums[column, k] += amplitude * vectors[place, k]
        for index in range(filled):
            column, square = touched[index], 0.0
            for k in range(width):
                square += sums[column, k] ** 2
                sums[column, k] = 0.0
            if state[column] == 1:
                both, gap = up[1][row] & down[1][column], up[0][row] + down[0][column] - energy
                while both:
                    gap += doubles[both & np.uint64(0xFFFF)]
                    both >>= np.uint64(16)
                gap = max(gap, nearest)
                second_order += square / gap
                if square > least * gap * gap:
                    found[0][count], found[1][count], found[2][count] = row, column, square / (gap * gap)
                    count += 1
            state[column] = 0
    return len(rows), count, second_order
