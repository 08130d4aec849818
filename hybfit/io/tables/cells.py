"""Which columns of a table are data, and in which order: by the option `columns`, or by their names."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, is_count
from hybfit.core.reading import Decision, Source
from hybfit.core.results import Notice
from hybfit.io.raw import Request, decision
from hybfit.io.text import header
from hybfit.io.text.table import Table, missing_column, parse_table
from hybfit.remedies import Remedy

# Error bars are smaller than this share of the largest value.
SMALL_ERRORS = 0.2
# A warning names no more columns than this.
MOST_NAMED = 12


@dataclass(frozen=True, eq=False)
class Cells:
    """The real columns of a table that are taken as data: any axis, and then the values."""

    values: Array  # rows × columns
    numbers: list[int]  # of each column in the file, from 1
    names: list[str]  # of each column, or none
    notes: list[str]  # the lines above the table
    format: str = "text"
    source: Source = "file"  # who chose these columns
    is_ordered: bool = False  # whether the file itself has settled that Re comes before Im
    warnings: tuple[Notice, ...] = ()

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def taken(self, indices: Sequence[int], source: Source) -> "Cells":
        """With only these columns, in this order."""
        return replace(
            self,
            values=self.values[:, indices],
            numbers=[self.numbers[index] for index in indices],
            names=[self.names[index] for index in indices] if self.names else [],
            source=self.source if source == "file" else source,
        )

    def taken_on_a_guess(self, indices: Sequence[int], others_are: str) -> "Cells":
        """The same, with a warning that names the other columns."""
        dropped = [self._label(index) for index in range(self.width) if index not in indices]
        listed = ", ".join(dropped[:MOST_NAMED]) + (", …" if len(dropped) > MOST_NAMED else "")
        finding = f"Columns {listed} look like {others_are}, and were left out."
        if len(dropped) == 1:
            finding = f"Column {listed} looks like {others_are}, and was left out."
        kept = self.taken(indices, "inferred")
        warning = Notice.of(
            "columns-dropped",
            finding,
            Remedy.use("if that is right", columns=",".join(map(str, dict.fromkeys(kept.numbers)))),
            Remedy.other("list the right ones there if it is not"),
        )
        return replace(kept, warnings=(*self.warnings, warning))

    def _label(self, index: int) -> str:
        return f"{self.numbers[index]} ({self.names[index][:30]})" if self.names else str(self.numbers[index])

    def is_imag_first(self, request: Request) -> bool:
        return request.imag_first and not self.is_ordered

    def columns_decision(self) -> Decision:
        return decision("columns", list(dict.fromkeys(self.numbers)), self.source, "columns")

    def parts_decision(self, request: Request) -> Decision:
        """On the order of Re and Im in each pair of columns."""
        if self.is_imag_first(request):
            return decision("parts", "Im, Re", "option", "imag_first")
        is_named = header.parts(" ".join(self.names) or " ".join(self.notes[-1:]))[:2] == ["re", "im"]
        return decision(
            "parts", "Re, Im", "file" if self.is_ordered or is_named else "inferred", "imag_first"
        )


@dataclass(frozen=True, eq=False)
class TableFile:
    """A text file, or an array that holds a table. It is parsed once, when it is first needed."""

    path: str
    content: str | Array
    request: Request

    @property
    def name(self) -> str:
        """Without its folder, and without the ending that gzip adds."""
        return os.path.basename(self.path).removesuffix(".gz")

    @cached_property
    def table(self) -> Table:
        """Only the columns that the user picked, if any."""
        columns = self.request.columns
        if isinstance(self.content, str):
            return parse_table(self.content, columns)
        width = self.content.shape[1]
        if columns and max(columns) > width:
            raise missing_column(columns, width)
        return Table(self.content[:, np.array(columns) - 1] if columns else self.content, [], [], width)

    @cached_property
    def cells(self) -> Cells:
        return data_cells(self.table, self.request)


def data_cells(table: Table, request: Request) -> Cells:
    """The columns that are data, as far as the options and the header tell."""
    values = table.values
    names = header.column_names(table.notes, table.width or values.shape[1])
    if request.columns:
        names = [names[number - 1] for number in request.columns] if names else []
        cells = Cells(values, list(request.columns), names, table.notes, source="option")
    else:
        if (
            len(values) > 1
            and values.shape[1] > 2
            and _is_numbering(values[0])
            and not _is_numbering(values[1])
        ):
            # A data frame writes the numbers of its columns as a header.
            values = values[1:]
        cells = _without_named_errors(Cells(values, list(range(1, values.shape[1] + 1)), names, table.notes))
    if cells.values.dtype.kind == "c":
        request.refuse("numbers that are written as complex", "imag_first")
        return _as_pairs(cells)
    order = None if request.columns else header.column_order(cells.names)
    if order and order != sorted(order):
        return replace(cells.taken(order, "file"), is_ordered=True)
    return cells


def paired(values: Array, imag_first: bool) -> Array:
    """Complex columns from pairs of real ones."""
    first, second = values[:, ::2], values[:, 1::2]
    return second + 1j * first if imag_first else first + 1j * second


def _is_numbering(row: Array) -> bool:
    return not row.imag.any() and row[0] in (0, 1) and is_count(row.real)


def _without_named_errors(cells: Cells) -> Cells:
    """Without the columns that are named as error bars, if they also look so: small, and never negative."""
    named = [index for index, name in enumerate(cells.names) if header.names_error_bar(name)]
    kept = [index for index in range(cells.width) if index not in named]
    if not named or len(kept) < 2:
        return cells
    errors = cells.values[:, named]
    largest = np.abs(cells.values[:, kept[1:]]).max()
    is_small = np.median(np.abs(errors), axis=0).max() <= SMALL_ERRORS * largest
    if errors.real.min() < 0 or errors.imag.min() < 0 or not is_small:
        return cells
    return replace(cells.taken(kept, "file"), format=f"{cells.format} without its error bars")


def _as_pairs(cells: Cells) -> Cells:
    """Real columns from complex ones, of which the first may be ω, or iω in rising order."""
    first = cells.values[:, 0]
    is_rising = (np.diff(first.imag) > 0).all() and first.imag[-1] > abs(first.imag[len(first) // 2])
    is_axis = not first.imag.any() or (not first.real.any() and is_rising)
    start = 1 if cells.width > 1 and is_axis else 0
    values = np.ascontiguousarray(cells.values[:, start:]).view(float)
    if start:
        values = np.column_stack([first.real + first.imag, values])
    # Both parts of a number come from one column of the file.
    origins = [*range(start), *np.arange(start, cells.width).repeat(2).tolist()]
    return replace(cells.taken(origins, "file"), values=values, is_ordered=True)
