"""From values whose indices have names, or whose columns have a map, to a matrix at each point.

Nothing is decided here: that is the job of `layout`. Whatever their order in the file, the result has all
orbitals of the first spin, and then those of the second.
"""

import math

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, components
from hybfit.core.blockwise import Blockwise, Pattern
from hybfit.core.limits import LIMITS, check_limit, check_stored
from hybfit.core.orbitals import UP
from hybfit.errors import InputError
from hybfit.io.raw import spin_blocks

Axes = tuple[str, ...]
Shape = tuple[int, ...]

DIAGONAL: Axes = ("w", "orbital")
ROW_BY_ROW: Axes = ("w", "row", "col")
COLUMN_BY_COLUMN: Axes = ("w", "col", "row")


def arranged(values: Array, axes: Axes, first_spin: str = UP) -> tuple[Blockwise, tuple[str, ...]]:
    """The matrices, and the block (the spin) of each orbital. `values` has one index for each name."""
    ordered = in_standard_order(values, axes)
    points, spins, _, orbitals = ordered.shape[:4]
    is_matrix = "row" in axes
    blocks = spin_blocks(spins, orbitals, first_spin) if "spin" in axes else ()
    if axes.count("spin") < 2:
        if not is_matrix:
            return Blockwise.from_diagonal(np.ascontiguousarray(ordered.reshape(points, -1), complex)), blocks
        parts = [np.ascontiguousarray(ordered[:, spin, 0], complex) for spin in range(spins)]
        return (Blockwise.stacked(parts) if "spin" in axes else Blockwise.compact(parts[0])), blocks
    if not is_matrix:
        # Each orbital has a matrix in spin of its own.
        parts = [ordered[:, :, :, orbital, 0].astype(complex) for orbital in range(orbitals)]
        groups = [orbital + orbitals * np.arange(spins) for orbital in range(orbitals)]
        return Blockwise.stacked(parts, groups), blocks
    size = spins * orbitals
    matrices = ordered.transpose(0, 1, 3, 2, 4).reshape(points, size, size)
    return Blockwise.compact(np.ascontiguousarray(matrices, complex)), blocks


def in_standard_order(values: Array, axes: Axes) -> Array:
    """A view with the five indices w, spin of the row, spin of the column, row (or orbital) and col.

    Those that `axes` lacks have length 1.
    """
    spins = [index for index, name in enumerate(axes) if name == "spin"]
    if "row" in axes and axes.index("col") < axes.index("row"):
        # The first spin goes with whichever of the two comes first.
        spins.reverse()
    places = {name: index for index, name in enumerate(axes)}
    row_spin, column_spin = [*spins, None, None][:2]
    order = [places["w"], row_spin, column_spin, places.get("row", places.get("orbital")), places.get("col")]
    missing = tuple(position for position, index in enumerate(order) if index is None)
    return np.expand_dims(values.transpose([index for index in order if index is not None]), missing)


def fits(shape: Shape, axes: Axes) -> bool:
    """Whether an array of this shape can have these indices, one for each of its own."""
    if len(shape) != len(axes) or 0 in shape:
        return False
    spins = {length for length, name in zip(shape, axes, strict=True) if name == "spin"}
    orbitals = {length for length, name in zip(shape, axes, strict=True) if name in ("row", "col")}
    return len(orbitals) <= 1 and (axes.count("spin") < 2 or spins in ({1}, {2}))


def check_size(shape: Shape, axes: Axes) -> None:
    """Refuse what is too large, as far as the shape alone tells. Zeros may yet split a matrix into blocks."""
    lengths = dict(zip(axes, shape, strict=True))
    orbitals = lengths.get("spin", 1) * lengths.get("row", lengths.get("orbital", 1))
    is_stored_whole = axes.count("spin") == 1
    check_stored(lengths["w"], orbitals, math.prod(shape) // lengths["w"] if is_stored_whole else orbitals)


def possible_shapes(stored: Shape, axes: Axes, points: int | None) -> list[Shape]:
    """The lengths that the named indices can have, where the file runs several of them together.

    A spin index then has length 2. `points` is the length of w, if it is known.
    """
    total = math.prod(stored)
    has_orbitals = "row" in axes or "orbital" in axes
    shapes = []
    for orbitals in range(1, LIMITS["orbitals"] + 1) if has_orbitals else [1]:
        lengths = {"w": 1, "spin": 2, "row": orbitals, "col": orbitals, "orbital": orbitals}
        lengths["w"], rest = divmod(total, math.prod(lengths[name] for name in axes))
        shape = tuple(lengths[name] for name in axes)
        if total and not rest and points in (None, lengths["w"]) and _strides(stored) <= _strides(shape):
            shapes.append(shape)
    return shapes


def _strides(shape: Shape) -> set[int]:
    return {math.prod(shape[start:]) for start in range(len(shape) + 1)}


def mismatch(subject: str, axes: Axes, points: int | None) -> InputError:
    on_points = "" if points is None else f" on {points} points"
    return InputError(
        f"{spell('axes', ','.join(axes))} does not fit {subject}{on_points}: row and col must have one "
        "length, and spin has length 2",
        code="invalid-option",
    )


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


def upper_triangle_map(count: int) -> Array:
    """The map of a symmetric matrix whose upper triangle is listed row by row."""
    size = math.isqrt(2 * count)
    check_limit("orbitals", size)
    table = np.zeros((size, size), int)
    table[np.triu_indices(size)] = np.arange(1, count + 1)
    return np.maximum(table, table.T)
