"""Columns without a name that hold no data: the numbers of the rows, and error bars."""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, is_count
from hybfit.io.raw import Request
from hybfit.io.tables.cells import SMALL_ERRORS, Cells

# After the axis, columns with error bars repeat in one of these groups.
ERROR_GROUPS = (("re", "im", "error", "error"), ("re", "error", "im", "error"), ("re", "im", "error"))
ERROR_GROUPS_IN_TIME = (("value", "error"),)
# Fewer rows say too little about what a column is.
LEAST_ROWS = 4


def without_row_numbers(cells: Cells, request: Request) -> Cells:
    """Without a first column that counts the rows, where an axis follows it."""
    first = cells.values[:, 0]
    if request.columns or cells.width < 3 or first[0] not in (0, 1) or not is_count(first):
        return cells
    second = cells.values[:, 1]
    if request.axis == "tau":
        axis_follows = second[0] == 0 and (np.diff(second) > 0).all()
    else:
        axis_follows = cells.width % 2 == 0 and _could_be_frequencies(second)
    return cells.taken(range(1, cells.width), "inferred") if axis_follows else cells


def _could_be_frequencies(column: Array) -> bool:
    """Whether a column is other than Re Δ, which levels off towards the last rows."""
    steps = np.abs(np.diff(column))
    quarter = len(steps) // 4 + 1
    levels_off = steps[-quarter:].mean() <= 0.2 * steps[:quarter].mean()
    # So does a logarithmic grid that runs downwards, but its ratios stay the same.
    is_geometric = column.min() > 0 and np.ptp(np.diff(np.log(column))) < 1e-3 < np.ptp(np.log(column))
    return bool(is_geometric or not levels_off)


def without_error_bars(cells: Cells, request: Request) -> Cells:
    """Columns that are small and never negative, beside values whose diagonal is, can only be error bars."""
    if request.columns or request.states_layout or len(cells.values) < LEAST_ROWS:
        return cells
    steps = np.diff(cells.values[:, 0])
    if (steps < 0).any() or not steps.any():
        return cells
    values = cells.values[:, 1:]
    negative_role = "re" if cells.is_imag_first(request) else "im"
    for group in ERROR_GROUPS_IN_TIME if request.axis == "tau" else ERROR_GROUPS:
        if not values.shape[1] or values.shape[1] % len(group):
            continue
        is_error = np.resize(np.array(group) == "error", values.shape[1])
        diagonal = values[:, 0 if request.axis == "tau" else group.index(negative_role)]
        if _are_error_bars(values[:, is_error], values) and diagonal.sum() < -0.5 * np.abs(diagonal).sum():
            kept = [0, *(1 + np.flatnonzero(~is_error)).tolist()]
            cells = cells.taken_on_a_guess(kept, "error bars")
            return replace(cells, format=f"{cells.format} without its error bars")
    return cells


def _are_error_bars(columns: Array, values: Array) -> bool:
    is_small = columns.max() < SMALL_ERRORS * np.abs(values).max()
    return bool(is_small and columns.min() >= 0 and columns.any(axis=0).all())
