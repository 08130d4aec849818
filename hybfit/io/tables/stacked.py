"""Tables in which a frequency has several rows, such as one spin below the other."""

import math
from typing import NamedTuple

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.hybridization import ROUNDING
from hybfit.errors import InputError
from hybfit.io.index_order import Axes, Shape, mismatch, possible_shapes, unfolded
from hybfit.io.order_guess import as_choices, is_causal, is_likely, orders
from hybfit.io.raw import Axis, Request, SeveralCandidates
from hybfit.io.tables.cells import Cells

# A column of whole numbers with more distinct values than this is no index of an orbital or a spin.
MOST_LABELS = 32
# Fewer points than this may as well be the corners of a spectrum, which repeat at each step.
LEAST_POINTS = 8


class Runs(NamedTuple):
    """A column that runs `outer` times through its `points`, and stays at each for `inner` rows."""

    outer: int
    points: Array
    inner: int

    @property
    def rows_per_point(self) -> int:
        return self.outer * self.inner


def runs_of(column: Array) -> Runs | None:
    """None if the first value comes again, but the column does not repeat in whole runs."""
    changes = np.flatnonzero(column != column[0])
    inner = int(changes[0]) if len(changes) else 1
    steps = column[::inner]
    returns = np.flatnonzero(steps == steps[0])
    points = steps[: returns[1]] if len(returns) > 1 else steps
    outer = len(steps) // len(points)
    if not np.array_equal(np.tile(points.repeat(inner), outer), column):
        return None
    return Runs(outer, points, inner)


def side_by_side(
    own: Array | None, columns: Array, axes: Axes, points: int | None
) -> tuple[Array | None, Array]:
    """The table with one row for each point, which has the other `axes` in their order.

    `own` is the column of frequencies or times, if there is one. Else `points` is their number, if known.
    """
    subject = f"{len(columns)} rows of {columns.shape[1]} values"
    place = axes.index("w")
    if own is None:
        values = unfolded(columns, axes, points, subject)
    else:
        runs = runs_of(own)
        if runs is None:
            raise InputError(
                f"the first column does not run through the same points each time, as {spell('axes')} "
                "needs: the file looks truncated or mixed up",
                code="invalid-data",
            )
        shape = _shape_of(runs, columns, axes)
        if shape is None:
            raise mismatch(subject, axes, len(runs.points))
        own, values = runs.points, columns.reshape(shape)
    return own, np.moveaxis(values, place, 0).reshape(values.shape[place], -1)


def _shape_of(runs: Runs, columns: Array, axes: Axes) -> Shape | None:
    """The lengths of the `axes`, if those before w account for the runs."""
    for shape in possible_shapes(columns.shape, axes, len(runs.points)):
        if math.prod(shape[: axes.index("w")]) == runs.outer:
            return shape
    return None


def stacked_axes(own: Array | None, columns: Array, axis: Axis) -> Axes | None:
    """For a table whose order no option gives: its order if its rows are stacked, and else None."""
    runs = None if own is None else runs_of(own)
    if runs is None or runs.rows_per_point == 1 or len(runs.points) < 2:
        return None
    if axis == "real" and runs.outer == 1 and len(runs.points) < 2 * LEAST_POINTS:
        return None
    rows = columns.reshape(runs.outer, len(runs.points), runs.inner, -1)
    if np.abs(rows - rows[:1, :, :1]).max() <= ROUNDING * np.abs(rows).max():
        # Rows that merely repeat are merged later.
        return None
    candidates = _causal_orders(runs, columns, axis)
    # Stacked diagonal elements could also be the iterations of a loop, so only a matrix is sure.
    if len(candidates) == 1 and runs.rows_per_point > columns.shape[1] and "row" in candidates[0]:
        return candidates[0]
    if candidates:
        raise SeveralCandidates(
            f"{'τ' if axis == 'tau' else 'ω'} = {runs.points[0]:g} appears {_times(runs.rows_per_point)} "
            "with different values, as does every other point. Keep one set of rows if these are "
            "iterations, or else choose their order:",
            as_choices(candidates),
        )
    return None


def _times(count: int) -> str:
    return "twice" if count == 2 else f"{count} times"


def _causal_orders(runs: Runs, columns: Array, axis: Axis) -> list[Axes]:
    found = []
    for order in orders():
        for place in range(len(order) + 1):
            axes = (*order[:place], "w", *order[place:])
            shape = _shape_of(runs, columns, axes)
            if not shape or 1 in shape or not is_likely(shape, axes):
                continue
            if is_causal(columns.reshape(shape), axes, axis):
                found.append(axes)
    return found


def check_index_columns(cells: Cells, request: Request, axis: Axis) -> None:
    """Refuse columns that number the orbitals or spins of each row, and offer the options that skip them."""
    if request.columns or len(cells.values) < 2 * LEAST_POINTS:
        return
    counts = []
    for column in cells.values.T:
        is_whole = column[0] == round(column[0]) and (column == np.round(column)).all()
        distinct = len(np.unique(column)) if is_whole else len(column)
        counts.append(distinct if distinct <= min(MOST_LABELS, len(column) // LEAST_POINTS) else 0)
    if all(counts):
        return
    # Indices stand before the axis, where some may be constant, or right after it.
    axis_index = counts.index(0)
    first_value = axis_index + 1
    while first_value < cells.width and counts[first_value] > 1:
        first_value += 1
    runs = runs_of(cells.values[:, axis_index])
    if (
        max(counts[:first_value]) < 2
        or first_value == cells.width
        or runs is None
        or runs.rows_per_point == 1
    ):
        return
    values = cells.values[:, first_value:]
    if values.shape[1] % 2 == 0:
        values = np.ascontiguousarray(values).view(complex)
    numbers = [cells.numbers[axis_index], *cells.numbers[first_value:]]
    picked = {"columns": ",".join(map(str, dict.fromkeys(numbers)))}
    orders_left = [request.axes] if request.axes else _causal_orders(runs, values, axis)
    raise SeveralCandidates(
        "some columns number the orbitals or spins of each row, and are no data. Say what they are:",
        [picked | choice for choice in as_choices(orders_left)] or [picked],
    )
