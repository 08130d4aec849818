"""Which columns of a table are data, and in which order: by --columns, by their names, or by their look."""

import os
from dataclasses import dataclass, replace

import numpy as np

from hybfit.core.arrays import Array, is_count, norm
from hybfit.errors import InputError
from hybfit.io.raw import Request
from hybfit.io.text import header
from hybfit.io.text.table import Table

# Error bars without a name are smaller than this share of the largest value.
SMALL_ERRORS = 0.2
# After the axis, columns repeat in one of these groups of Re, Im and error bars; for Δ(τ), of its value.
ERROR_GROUPS, ERROR_GROUPS_IN_TIME = ("riee", "reie", "rie"), ("ie",)


@dataclass(frozen=True, eq=False)
class Cells:
    values: Array  # real: any axis, then the values
    request: Request  # without --imag-first, where the order of Re and Im has been settled
    names: list[str]
    format: str = "text"
    is_ordered: bool = False


def data_cells(table: Table, request: Request, name: str) -> Cells:
    values = table.values
    if len(values) > 1 and values.shape[1] > 2 and _numbers(values[0]) and not _numbers(values[1]):
        values = values[1:]  # the column numbers that data frames write as a header
    cells = Cells(values, request, header.column_names(table.notes, values.shape[1]))
    if request.columns:
        if max(request.columns) > values.shape[1]:
            raise InputError(
                f"--columns names column {max(request.columns)}, but there are {values.shape[1]}"
            )
        cells = _taken(cells, [number - 1 for number in request.columns])
    elif errors := header.error_columns(cells.names):
        cells = _without(cells, errors)
    if cells.values.dtype.kind == "c":
        request.refuse("numbers that are written as complex", "imag_first")
        return replace(cells, values=_as_pairs(cells.values), is_ordered=True)
    if request.columns:
        return cells
    if (order := header.column_order(cells.names)) and order != sorted(order):
        return _ordered(_taken(cells, order))
    if _is_edipack_fit(cells.values, os.path.basename(name), request):
        return _ordered(replace(_taken(cells, [0, 3, 1]), format="EDIpack fit"))
    if not request.imag_first and header.mentions_imaginary_first(table.notes, values.shape[1]):
        raise InputError("the header names Im before Re: use --imag-first")
    return cells


def without_error_bars(cells: Cells) -> Cells:
    """Columns that are small and never negative, beside values whose diagonal is, can only be error bars."""
    request, values = cells.request, cells.values[:, 1:]
    if (
        request.columns
        or request.map
        or request.layout
        or len(values) < 4
        or (np.diff(cells.values[:, 0]) < 0).any()
    ):
        return cells
    for group in ERROR_GROUPS_IN_TIME if request.axis == "tau" else ERROR_GROUPS:
        if not values.shape[1] or values.shape[1] % len(group):
            continue
        group = group.translate(str.maketrans("ri", "ir")) if request.imag_first and "r" in group else group
        roles = np.array(list(group * (values.shape[1] // len(group))))
        errors, signed = values[:, roles == "e"], values[:, group.index("i")]
        small = errors.max() < SMALL_ERRORS * np.abs(values).max()
        if (
            errors.min() >= 0
            and errors.any(axis=0).all()
            and small
            and signed.sum() < -0.5 * np.abs(signed).sum()
        ):
            return _without(cells, (1 + np.flatnonzero(roles == "e")).tolist())
    return cells


def _numbers(values: Array) -> bool:
    return not values.imag.any() and values[0] in (0, 1) and is_count(values.real)


def _taken(cells: Cells, order: list[int]) -> Cells:
    names = [cells.names[index] for index in order] if cells.names else []
    return replace(cells, values=cells.values[:, order], names=names)


def _without(cells: Cells, errors: list[int]) -> Cells:
    kept = [index for index in range(cells.values.shape[1]) if index not in errors]
    if not kept:
        raise InputError("the header names every column as an error bar: pick the data with --columns")
    return replace(_taken(cells, kept), format=f"{cells.format} without its error bars")


def _ordered(cells: Cells) -> Cells:
    return replace(cells, request=replace(cells.request, imag_first=False), is_ordered=True)


def _as_pairs(values: Array) -> Array:
    """Real columns from complex ones, of which the first may be ω, or iω in order."""
    first, part = values[:, 0], values[:, 0].imag
    rising = bool((np.diff(part) > 0).all() and part[-1] > abs(part[len(part) // 2]))
    has_axis = values.shape[1] > 1 and (not part.any() or (not first.real.any() and rising))
    pairs = np.ascontiguousarray(values[:, int(has_axis) :]).view(float)
    return np.column_stack([first.real + first.imag, pairs]) if has_axis else pairs


def _is_edipack_fit(values: Array, name: str, request: Request) -> bool:
    """ω, Im data, Im fit, Re data, Re fit. As Re, Im pairs these would have Re ≈ Im throughout."""
    if values.shape[1] != 5 or request.axis or request.map or request.layout:
        return False
    if name.startswith(("fit_delta", "fit_weiss")) and name.endswith((".ed", ".ed.gz")):
        return True
    omega, data, fitted = values[:, 0], values[:, 1::2], values[:, 2::2]
    return bool(
        0 < 8 * omega[0] < omega[-1] and not is_count(omega) and norm(data - fitted) < 0.2 * norm(data)
    )
