"""From values whose indices have names, as the option `axes` gives them, to a matrix at each point.

Whatever their order in the file, the result has all orbitals of the first spin, and then those of the second.
"""

import math

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import LIMITS, check_stored
from hybfit.core.orbitals import UP
from hybfit.errors import InputError
from hybfit.io.continuity import is_one_function, roughness
from hybfit.io.raw import spin_blocks
from hybfit.remedies import Remedy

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


def unfolded(values: Array, axes: Axes, points: int | None, subject: str) -> Array:
    """The values of a table, or of an array with fewer indices, with one index for each name."""
    shapes = possible_shapes(values.shape, axes, points)
    if len(shapes) > 1:
        shapes = [shape for shape in shapes if shape[axes.index("w")] > 1]
    if not shapes:
        raise mismatch(subject, axes, points)
    # The last index of the file, such as a row of a table, likely holds as many whole indices as it can.
    place = axes.index("w")
    shapes.sort(key=lambda shape: (_indices_within(shape, values.shape[-1]), shape[place]), reverse=True)
    # Nothing is plainer than a row for each frequency, with all other indices within it.
    is_plain = place == 0 and shapes[0][0] == len(values) and values[0].size > 1
    if len(shapes) == 1 or is_plain:
        return values.reshape(shapes[0])
    return values.reshape(_shape_of_functions(values, shapes, place, subject))


def _shape_of_functions(values: Array, shapes: list[Shape], place: int, subject: str) -> Shape:
    """The first of the `shapes` in which the first element is one function along the index at `place`."""
    elements = {}
    for shape in shapes:
        stride = math.prod(shape[place + 1 :])
        elements[shape] = values.reshape(-1)[: shape[place] * stride : stride]
    possible = [shape for shape in shapes if is_one_function(elements[shape])]
    if not possible:
        raise InputError(
            f"the values do not show where the frequencies end within {subject}",
            Remedy.use("with a list of them", omega=...),
            code="ambiguous-input",
        )
    chosen = possible[0]
    if place == 0:
        # Orbitals that are much alike pass for one function at a wrong stride too, but for a rougher one.
        for shape in possible[1:]:
            if roughness(elements[shape]) < 0.5 * roughness(elements[chosen]):
                chosen = shape
    return chosen


def mismatch(subject: str, axes: Axes, points: int | None) -> InputError:
    on_points = "" if points is None else f" on {points} points"
    return InputError(
        f"{spell('axes', ','.join(axes))} does not fit {subject}{on_points}: row and col must have one "
        "length, and spin has length 2",
        code="invalid-option",
    )


def _indices_within(shape: Shape, length: int) -> int:
    """How many of the last indices make up `length` values."""
    return max(len(shape) - start for start in range(len(shape) + 1) if math.prod(shape[start:]) == length)
