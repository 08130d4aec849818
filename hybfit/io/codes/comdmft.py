"""ComDMFT's `delta_mat.dat`: ω, and then the matrix of each impurity, column by column.

The file has no header, and does not say how large the impurities are.
"""

import math
from dataclasses import replace
from functools import cache

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import LIMITS
from hybfit.io.axis import check_matsubara, frequencies, frequency_decision
from hybfit.io.index_order import COLUMN_BY_COLUMN
from hybfit.io.order_guess import is_causal
from hybfit.io.raw import Raw, Request, decision
from hybfit.io.tables.cells import TableFile, paired

NAME = "delta_mat.dat"


def recognises(file: TableFile, request: Request) -> bool:
    if file.name != NAME or request.states_layout or request.columns or request.imag_first or request.axis:
        return False
    cells = file.cells
    if cells.notes or cells.width < 3 or cells.width % 2 == 0:
        return False
    return _sizes(paired(cells.values[:, 1:], imag_first=False)) is not None


def read(file: TableFile, request: Request) -> Raw:
    columns = paired(file.cells.values[:, 1:], imag_first=False)
    omega = frequencies(file.cells.values[:, 0], columns[:, 0], request)
    check_matsubara(omega, columns[:, 0], request)
    sizes = _sizes(columns)
    assert sizes is not None
    matrices, start = [], 0
    for size in sizes:
        matrices.append(_chunk(columns, start, size).swapaxes(1, 2))
        start += size**2
    reading = (
        decision("format", "ComDMFT", "inferred", "axes"),
        decision("axes", ",".join(COLUMN_BY_COLUMN), "inferred", "axes"),
        frequency_decision(omega, "column 1", request),
    )
    raw = Raw("ComDMFT", omega, Blockwise.stacked(matrices), reading=reading)
    if len(sizes) == 1:
        return raw
    blocks = tuple(f"impurity{number}" for number, size in enumerate(sizes, 1) for _ in range(size))
    impurities = decision("impurities", list(sizes), "inferred", "columns")
    return replace(raw, blocks=blocks, reading=(*reading, impurities))


def _chunk(columns: Array, start: int, size: int) -> Array:
    return columns[:, start : start + size**2].reshape(-1, size, size)


def _sizes(columns: Array) -> tuple[int, ...] | None:
    """The number of orbitals of each impurity: the largest causal matrices that use up the columns."""

    @cache
    def sizes_from(start: int, orbitals_left: int) -> tuple[int, ...] | None:
        left = columns.shape[1] - start
        if not left:
            return ()
        for size in range(min(math.isqrt(left), orbitals_left), 0, -1):
            if is_causal(_chunk(columns, start, size), COLUMN_BY_COLUMN, "matsubara"):
                others = sizes_from(start + size**2, orbitals_left - size)
                if others is not None:
                    return (size, *others)
        return None

    return sizes_from(0, LIMITS["orbitals"])
