"""ComDMFT's `delta_mat.dat`: ω, and then the matrix of each impurity, column by column.

The file has no header, and does not say how large the impurities are. Real frequencies are written the same
way, and each iteration leaves a copy such as `delta_mat_1_2.dat`.
"""

import re
from dataclasses import replace

import numpy as np

from hybfit.core.blockwise import Blockwise
from hybfit.io.axis import check_matsubara, frequencies, frequency_decision
from hybfit.io.columns import TableFile, paired
from hybfit.io.indices import COLUMN_BY_COLUMN
from hybfit.io.layout import impurity_sizes
from hybfit.io.raw import Raw, Request, decision

_NAME = re.compile(r"delta_mat(_\d+)*\.dat")


def read(file: TableFile, request: Request) -> Raw | None:
    if not _NAME.fullmatch(file.name) or request.states_layout or request.columns or request.imag_first:
        return None
    if request.kind in ("tau", "spectral"):
        return None
    cells = file.cells
    if cells.notes or cells.width < 3 or cells.width % 2 == 0:
        return None
    columns = paired(cells.values[:, 1:], imag_first=False)
    omega, axis = frequencies(cells.values[:, 0], columns[:, 0], request), request.axis or "matsubara"
    if axis == "matsubara":
        check_matsubara(omega, columns[:, 0], request)
    sizes = impurity_sizes(omega if axis == "matsubara" else None, columns, axis)
    if sizes is None:
        return None
    chunks = np.split(columns, np.cumsum(np.square(sizes))[:-1], axis=1)
    parts = [chunk.reshape(-1, size, size).swapaxes(1, 2) for chunk, size in zip(chunks, sizes, strict=True)]
    reading = (
        decision("format", "ComDMFT", "inferred", "axes"),
        decision("axes", ",".join(COLUMN_BY_COLUMN), "inferred", "axes"),
        frequency_decision(omega, "column 1", request),
    )
    raw = Raw("ComDMFT", omega, Blockwise.stacked(parts), axis, reading=reading)
    if len(sizes) == 1:
        return raw
    blocks = tuple(f"impurity{number}" for number, size in enumerate(sizes, 1) for _ in range(size))
    impurities = decision("impurities", list(sizes), "inferred", "columns")
    return replace(raw, blocks=blocks, reading=(*reading, impurities))
