"""Text tables with a few conventions of their own: those of EDIpack, ComDMFT, eDMFT and iQIST."""

import re
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, is_count, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_limit
from hybfit.core.results import Notice
from hybfit.errors import InputError, Remedy
from hybfit.io.axis import check_matsubara, frequencies, frequency_decision
from hybfit.io.columns import TableFile, paired
from hybfit.io.indices import COLUMN_BY_COLUMN
from hybfit.io.layout import impurity_sizes, like_diagonal
from hybfit.io.raw import Raw, Request, decision, spin_blocks
from hybfit.io.tables import read_table

# The columns of ω, Re data and Im data in the record of a fit by EDIpack.
EDIPACK_COLUMNS = (0, 3, 1)
# A fit misses its data by less than this share. As Re and Im, such columns would have Re ≈ Im throughout.
CLOSE_FIT = 0.2
# In a file with EDIpack's name, even a poor fit is taken for one.
POOR_FIT = 0.8

_COMDMFT_NAME = re.compile(r"delta_mat(_\d+)*\.dat")

_EDMFT_NAME = re.compile(r"Delta\.(inp|imp)(?![a-z])")
# With one of these numbers of functions, those of a d or f shell, each of eDMFT's is one orbital.
WHOLE_SHELLS = (5, 7, 10, 14)


def read_edipack_fit(file: TableFile, request: Request) -> Raw | None:
    """EDIpack's record of its fit, `fit_delta_*.ed` or `fit_weiss_*.ed`: ω, Im data, Im fit, Re data, Re fit.

    Its other functions are plain tables of ω, Im, Re, which the option `imag_first` reads.
    """
    cells = file.cells
    if cells.width != 5 or cells.is_ordered or request.axis or request.columns or request.states_layout:
        return None
    omega, data, fitted = cells.values[:, 0], cells.values[:, 1::2], cells.values[:, 2::2]
    has_own_name = file.name.startswith(("fit_delta", "fit_weiss")) and file.name.endswith(".ed")
    reaches_the_tail = 0 < 8 * omega[0] < omega[-1] and not is_count(omega)
    if has_own_name and norm(data - fitted) < POOR_FIT * norm(data):
        cells = cells.taken(EDIPACK_COLUMNS, "file")
    elif reaches_the_tail and norm(data - fitted) < CLOSE_FIT * norm(data):
        cells = cells.taken_on_a_guess(EDIPACK_COLUMNS, "EDIpack's own fit of the others")
    else:
        return None
    return read_table(replace(cells, format="EDIpack fit", is_ordered=True), request)


def read_comdmft(file: TableFile, request: Request) -> Raw | None:
    """ComDMFT's `delta_mat.dat`: ω, and then the matrix of each impurity, column by column.

    The file has no header, and does not say how large the impurities are. Real frequencies are written the
    same way, and each iteration leaves a copy such as `delta_mat_1_2.dat`.
    """
    if (
        not _COMDMFT_NAME.fullmatch(file.name)
        or request.states_layout
        or request.columns
        or request.imag_first
    ):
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


def read_edmft(file: TableFile, request: Request) -> Raw | None:
    """eDMFT's `Delta.inp` and `Delta.imp*`: a plain table of the distinct functions on the diagonal."""
    if not _EDMFT_NAME.match(file.name) or request.states_layout or request.block:
        return None
    raw = read_table(file.cells, request)
    is_diagonal = any(made.what == "axes" and made.value in ("w", "w,orbital") for made in raw.reading)
    if not is_diagonal or raw.names or raw.values.size in WHOLE_SHELLS:
        return raw
    warning = Notice.of(
        "shared-entries",
        f"eDMFT writes only the distinct functions, so each of these {raw.values.size} may stand for "
        "several orbitals.",
        Remedy.use("with its table Sigind in a file", map=...),
    )
    return replace(raw, warnings=(*raw.warnings, warning))


def read_iqist(file: TableFile, request: Request) -> Raw | None:
    """iQIST's rows of `index ω Re Im`, with two more columns: error bars, or in older files the other spin.

    The index runs over 1↑ … N↑, 1↓ … N↓.
    """
    if not _is_iqist(file, request):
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


def _is_iqist(file: TableFile, request: Request) -> bool:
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
