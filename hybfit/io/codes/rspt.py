"""RSPt: Re Δ and Im Δ on the real axis, in the two files `real-hyb-*.dat` and `imag-hyb-*.dat`.

The files state neither their unit, which is Ry by default, nor their broadening. Sums over the orbitals may
come before the elements. The lines after `# indexmap` give each element its column, from 1. Spin down comes
first.
"""

import os
import re
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.orbitals import in_order
from hybfit.errors import InputError, Remedy
from hybfit.io.axis import frequencies, frequency_decision
from hybfit.io.columns import Cells, TableFile
from hybfit.io.indices import placed
from hybfit.io.names import words
from hybfit.io.parsing import Table, parse_table
from hybfit.io.raw import Raw, Request, decision
from hybfit.io.source import opened
from hybfit.io.tables import read_table

_NAME = re.compile(r"(real|imag)-(hyb|sig)-")
_OTHER_PART = {"real": "imag", "imag": "real"}


def read(file: TableFile, request: Request) -> Raw | None:
    if not _is_own(file):
        return None
    request.refuse("RSPt's files, which have Re and Im apart", "imag_first")
    if file.table.values.dtype.kind == "c" or file.table.values.shape[1] < 2:
        raise InputError(
            "expected an energy and real numbers in each row, as RSPt writes", code="invalid-data"
        )
    columns, files = _both_parts(file, request)
    energies = file.table.values[:, 0]
    if request.columns or request.states_layout:
        raw = _as_plain_table(energies, columns[:, 1:], request)
    else:
        omega = frequencies(energies, columns[:, 0], replace(request, kind="real"))
        values, layout = _elements(columns, file.table.notes)
        made = (decision("axes", layout, "file", "axes"), frequency_decision(omega, "column 1", request))
        spins = in_order("down-up", values.size) if values.size % 2 == 0 else ()
        raw = Raw("RSPt", omega, values, spins=spins, reading=made)
    if not files and norm(raw.values.hermitian_part().values) > 1e-6 * norm(raw.values.values):
        raise _lacks(file, "this Δ has complex couplings, so Im alone is not enough")
    parts = decision("parts", "Re and Im from two files" if files else "Im alone", "file", None)
    unit = decision("unit", "Ry, unless RSPt's input says otherwise", "inferred", None)
    reading = (*(made for made in raw.reading if made.what != "parts"), parts, unit)
    return replace(raw, format="RSPt", axis="real", files=files, spins_source="inferred", reading=reading)


def _is_own(file: TableFile) -> bool:
    if not isinstance(file.content, str):
        return False
    notes = file.table.notes
    if _index_map_lines(notes) is not None:
        return True
    if not _NAME.match(file.name):
        return False
    return os.path.isfile(_other_file(file)) or any("orbitals" in words(note) for note in notes[:1])


def _other_file(file: TableFile) -> str:
    folder, name = os.path.split(file.path)
    return os.path.join(folder, _OTHER_PART[name[:4]] + name[4:])


def _both_parts(file: TableFile, request: Request) -> tuple[Array, tuple[str, ...]]:
    """Re + i Im of every column, and the other file if there is one. Im alone will do."""
    own = file.table
    if not _NAME.match(file.name):
        # A file that was renamed or piped in has Im Δ if its last column, on the diagonal, is negative.
        if own.values[:, -1].max() > 1e-3 * np.abs(own.values[:, -1]).max():
            raise InputError(
                "this looks like the real part of an RSPt function, which needs the imaginary one",
                Remedy.other("keep RSPt's names real-hyb-* and imag-hyb-*, in one folder"),
                code="invalid-data",
            )
        return 1j * own.values, ()
    path = _other_file(file)
    is_imaginary = file.name.startswith("imag")
    if not os.path.isfile(path):
        if is_imaginary:
            return 1j * own.values, ()
        raise _lacks(file, "this is only the real part of Δ")
    with opened(path) as source:
        other = parse_table(source.text, request.columns)
        _check_alike(own, other)
    real, imaginary = (other, own) if is_imaginary else (own, other)
    return real.values + 1j * imaginary.values, (path,)


def _lacks(file: TableFile, cause: str) -> InputError:
    other = os.path.basename(_other_file(file)) if _NAME.match(file.name) else "its real-hyb-* file"
    return InputError(cause, Remedy.other(f"put {other} into the same folder"), code="unreadable-file")


def _check_alike(own: Table, other: Table) -> None:
    is_alike = (
        own.values.shape == other.values.shape
        and other.values.dtype.kind != "c"
        and np.allclose(own.values[:, 0], other.values[:, 0], rtol=1e-6, atol=1e-12)
        and _index_map_lines(own.notes) == _index_map_lines(other.notes)
    )
    if not is_alike:
        raise InputError(
            "its energies or columns differ from those of the other part: the two files are not of one run",
            code="invalid-data",
        )


def _as_plain_table(energies: Array, columns: Array, request: Request) -> Raw:
    """For columns that the user has picked or placed."""
    values = np.column_stack([energies, np.ascontiguousarray(columns).view(float)])
    first, *others = request.columns or range(1, columns.shape[1] + 2)
    numbers = [first, *np.repeat(others, 2).tolist()]
    cells = Cells(values, numbers, [], [], source="option" if request.columns else "file", is_ordered=True)
    return read_table(cells, replace(request, kind="real"))


def _index_map_lines(notes: list[str]) -> list[list[str]] | None:
    for index, note in enumerate(notes):
        if note.strip("# \t") == "indexmap":
            return [line.strip("#").split() for line in notes[index + 1 :]]
    return None


def _elements(columns: Array, notes: list[str]) -> tuple[Blockwise, str]:
    """The matrix without the sums, and in words how its elements were found."""
    lines = _index_map_lines(notes)
    if lines is None:
        return Blockwise.from_diagonal(columns[:, _first_orbital(notes, columns.shape[1]) :]), "w,orbital"
    is_square = lines and all(len(line) == len(lines) for line in lines)
    if not is_square or not all(re.fullmatch(r"[0-9]{1,6}", cell) for line in lines for cell in line):
        raise InputError("the indexmap must be a square table of column numbers", code="unreadable-file")
    table = np.array(lines, int)
    if table.max() > columns.shape[1] or (table == 1).any():
        raise InputError(
            f"the indexmap must name columns from 2 to {columns.shape[1]}, or 0 for a zero element",
            code="unreadable-file",
        )
    return placed(columns, table), "by the indexmap"


def _first_orbital(notes: list[str], width: int) -> int:
    """Without an indexmap, the diagonal starts under the label `orbitals`, or after the last label."""
    labels = re.split(r"\s{2,}|\s*[,\t]\s*", notes[0].strip("# \t").lower()) if notes else ["energy"]
    first = labels.index("orbitals") if "orbitals" in labels else len(labels)
    if not 0 < first < width:
        raise InputError(
            "the file has only sums, and no column for each orbital",
            Remedy.use("to fit a sum as one orbital", columns="1,2"),
            code="invalid-data",
        )
    return first
