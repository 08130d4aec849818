"""iQIST's rows of `index ω Re Im`, with two more columns: error bars, or in older files the other spin.

The index runs over 1↑ … N↑, 1↓ … N↓.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_limit
from hybfit.errors import InputError, Remedy
from hybfit.io.axis import frequencies, frequency_decision
from hybfit.io.columns import TableFile, paired
from hybfit.io.layout import like_diagonal
from hybfit.io.raw import Raw, Request, decision, spin_blocks


def read(file: TableFile, request: Request) -> Raw | None:
    if not _is_own(file, request):
        return None
    request.refuse("an iQIST file", "layout", "map")
    cells = file.cells
    runs = _runs(cells.values)
    columns = _as_columns(runs[:, :, 1:3], request)
    omega = frequencies(runs[0, :, 0], columns[:, 0], request)
    # Error bars are never negative, whereas the other spin has Im Δ < 0.
    if (runs[:, :, 3:] < 0).any():
        other_spin = _as_columns(runs[:, :, 3:], request)
        if not like_diagonal(omega, other_spin).any():
            raise InputError(
                "columns 5 and 6 are neither error bars nor the other spin's Δ",
                Remedy.use("to leave them out", columns="1,2,3,4"),
                code="invalid-data",
            )
        columns = np.hstack([columns, other_spin])
    elif cells.width == 6:
        cells = cells.taken(range(4), "inferred")
    size = columns.shape[1]
    return Raw(
        "iQIST",
        omega,
        Blockwise.from_diagonal(columns),
        blocks=() if size % 2 else spin_blocks(2, size // 2, request.first_spin()),
        spins_source="inferred",
        in_pairs=True,
        reading=(
            decision("format", "iQIST", "inferred", "axes"),
            cells.columns_decision(),
            decision("axes", "orbital,w", "file", "axes"),
            frequency_decision(omega, f"column {cells.numbers[1]}", request),
            cells.parts_decision(request),
        ),
        titles=tuple(cells.notes),
    )


def _is_own(file: TableFile, request: Request) -> bool:
    """Whether the first column numbers the orbitals, and the second runs through frequencies for each."""
    values = file.cells.values
    if values.shape[1] not in (4, 6) or request.axis is not None or request.axes:
        return False
    labels = np.unique(values[:, 0])
    if len(labels) == len(values) or labels[0] not in (0, 1) or (np.diff(labels) != 1).any():
        return False
    omega = values[values[:, 0] == labels[0], 1]
    # Without frequencies, a Re Δ of zeros would pass for the index. Im Δ rises too, but only towards 0.
    is_rising = len(omega) > 1 and (np.diff(omega) > 0).all()
    return bool(is_rising and omega[-1] > 0)


def _runs(values: Array) -> Array:
    """The rows of each index without that column, in the shape (orbitals, frequencies, columns)."""
    labels = np.unique(values[:, 0])
    check_limit("orbitals", len(labels))
    runs = [values[values[:, 0] == label, 1:] for label in labels]
    for label, run in zip(labels, runs, strict=True):
        if run.shape != runs[0].shape or not np.allclose(run[:, 0], runs[0][:, 0], rtol=1e-6, atol=0):
            raise InputError(
                f"orbital {label:g} has other frequencies ({len(run)}) than the first ({len(runs[0])}): "
                "the file looks truncated or mixed up",
                code="unreadable-file",
            )
    return np.array(runs)


def _as_columns(pairs: Array, request: Request) -> Array:
    """From the shape (orbitals, frequencies, 2) to complex values of shape (frequencies, orbitals)."""
    return paired(pairs.swapaxes(0, 1).reshape(pairs.shape[1], -1), request.imag_first)
