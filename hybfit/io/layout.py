"""From columns of values to matrices: in a named order, as an upper triangle, or by a map."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, components
from hybfit.core.blockwise import Blockwise, Pattern
from hybfit.core.limits import check_limit, check_stored
from hybfit.core.reading import Decision, Source
from hybfit.errors import InputError
from hybfit.io.auxiliary import read_map
from hybfit.io.index_order import DIAGONAL, ROW_BY_ROW, Axes, arranged, unfolded
from hybfit.io.raw import Request, decision


class Order(NamedTuple):
    """The order of the columns, with w first, and who says so."""

    axes: Axes
    source: Source


class Arrangement(NamedTuple):
    values: Blockwise
    blocks: tuple[str, ...]  # the spin of each orbital, where spin is one of the indices
    decision: Decision


def arrange(columns: Array, request: Request, default: Callable[[], Order]) -> Arrangement:
    """`columns` has shape (points, elements). `default` is asked only if no option gives the layout."""
    if request.map is not None:
        return Arrangement(_mapped(columns, request), (), decision("axes", "by a map", "option", "map"))
    count = columns.shape[1]
    if request.layout == "upper":
        values = placed(columns, _upper_triangle(count))
        return Arrangement(values, (), decision("axes", "upper triangle", "option", "layout"))
    if request.layout == "full" and math.isqrt(count) ** 2 != count:
        raise _misfit(count, "full")
    if request.layout:
        axes = ROW_BY_ROW if request.layout == "full" else DIAGONAL
        made = decision("axes", ",".join(axes), "option", "layout")
    elif request.axes:
        # Rows that stood one below the other have been put side by side, so w comes first.
        axes = ("w", *(name for name in request.axes if name != "w"))
        made = decision("axes", ",".join(request.axes), "option", "axes")
    else:
        axes, source = default() if count > 1 else Order(("w",), "file")
        made = decision("axes", ",".join(axes), source, "axes")
    if axes in (DIAGONAL, ROW_BY_ROW):
        check_limit("orbitals", count if axes == DIAGONAL else math.isqrt(count))
    shaped = unfolded(columns, axes, len(columns), f"{count} elements")
    values, blocks = arranged(shaped, axes, request.first_spin())
    return Arrangement(values, blocks, made)


def _mapped(columns: Array, request: Request) -> Blockwise:
    assert request.map is not None
    table, starred = read_map(request.map)
    if np.abs(table).max() > columns.shape[1]:
        raise InputError(
            f"{spell('map')} refers to column pair {np.abs(table).max()}, but there are only "
            f"{columns.shape[1]}",
            code="invalid-option",
        )
    return placed(columns, table, starred)


def placed(columns: Array, table: Array, starred: Array | None = None) -> Blockwise:
    """The matrix that a map makes of the columns.

    `table` has the number of each element's column from 1, with its sign, or 0. The elements that the mask
    `starred` marks are conjugated.
    """
    check_limit("orbitals", len(table))
    linked = (table != 0) & np.asarray(columns.any(axis=0))[np.abs(table) - 1]
    pattern = Pattern(components(linked | linked.T))
    check_stored(len(columns), len(table), len(pattern.rows))
    entries = table[pattern.rows, pattern.columns]
    values = columns.take(np.abs(entries) - 1, axis=1)
    if starred is not None:
        values = np.where(starred[pattern.rows, pattern.columns], values.conj(), values)
    return Blockwise(pattern, values * np.sign(entries))


def is_triangle(count: int) -> bool:
    size = math.isqrt(2 * count)
    return count == size * (size + 1) // 2


def _upper_triangle(count: int) -> Array:
    """The map of a symmetric matrix whose upper triangle is listed row by row."""
    size = math.isqrt(2 * count)
    check_limit("orbitals", size)
    if not is_triangle(count):
        raise _misfit(count, "upper")
    table = np.zeros((size, size), int)
    table[np.triu_indices(size)] = np.arange(1, count + 1)
    return np.maximum(table, table.T)


def _misfit(count: int, layout: str) -> InputError:
    return InputError(
        f"{count} Re, Im pairs ({2 * count + 1} columns) do not fit {spell('layout', layout)}",
        code="invalid-option",
    )
