"""Which columns of a table are data, and which part of a number each holds.

The option `columns` says so, or else the header, or else the numbers. Columns that hold no data are the
numbers of the rows, the indices of orbitals, and error bars.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, is_count
from hybfit.core.reading import Authority, Decision
from hybfit.core.results import Notice
from hybfit.diagnostics.data import upper_range
from hybfit.errors import InputError, Remedy
from hybfit.io.axis import are_odd_multiples
from hybfit.io.layout import as_choices, causal_orders, like_diagonal, rising_half, runs_of
from hybfit.io.names import (
    axis_column,
    column_names,
    column_order,
    mentions_imaginary_first,
    named_parts,
    names_error_bar,
)
from hybfit.io.parsing import Table, missing_column, parse_table
from hybfit.io.raw import Request, SeveralCandidates, decision

# Error bars are smaller than this share of the largest value.
SMALL_ERRORS = 0.2
# A warning names no more columns than this.
MOST_NAMED = 12

# After the axis, columns with error bars repeat in one of these groups.
ERROR_GROUPS = (("re", "im", "error", "error"), ("re", "error", "im", "error"), ("re", "im", "error"))
ERROR_GROUPS_IN_TIME = (("value", "error"),)
# Fewer rows say too little about what a column is.
LEAST_ROWS = 4

# A column of whole numbers with more distinct values than this is no index of an orbital or a spin.
MOST_LABELS = 32
# An index has at least this many rows for each of its values.
ROWS_PER_LABEL = 8

# At the ends of its window, a spectrum is down to this share of its peak. Re Δ falls far more slowly.
VANISHED_SHARE = 0.01
# Rounding may give a spectrum values of the wrong sign, up to this share of its peak.
WRONG_SIGN_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Cells:
    """The real columns of a table that are taken as data: any axis, and then the values."""

    values: Array  # rows × columns
    numbers: list[int]  # of each column in the file, from 1
    names: list[str]  # of each column, or none
    notes: list[str]  # the lines above the table
    format: str = "text"
    source: Authority = "file"  # who chose these columns
    is_ordered: bool = False  # whether the file itself has settled that Re comes before Im
    warnings: tuple[Notice, ...] = ()

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def taken(self, indices: Sequence[int], source: Authority) -> "Cells":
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
        is_named = named_parts(" ".join(self.names) or " ".join(self.notes[-1:]))[:2] == ["re", "im"]
        source: Authority = "file" if self.is_ordered or is_named else "inferred"
        return decision("parts", "Re, Im", source, "imag_first")


@dataclass(frozen=True, eq=False)
class TableFile:
    """A text file, or an array that holds a table. It is parsed once, when it is first needed."""

    path: str
    content: str | Array
    request: Request
    # The tables of this content by the columns that were picked, which trials of other options share.
    parsed: dict[tuple[int, ...], Table]

    @property
    def name(self) -> str:
        """Without its folder, and without the ending that gzip adds."""
        return os.path.basename(self.path).removesuffix(".gz")

    @cached_property
    def table(self) -> Table:
        """Only the columns that the user picked, if any."""
        columns = self.request.columns
        if isinstance(self.content, str):
            if columns not in self.parsed:
                self.parsed[columns] = parse_table(self.content, columns)
            return self.parsed[columns]
        width = self.content.shape[1]
        if columns and max(columns) > width:
            raise missing_column(columns, width)
        return Table(self.content[:, np.array(columns) - 1] if columns else self.content, [], width)

    @cached_property
    def cells(self) -> Cells:
        return _data_cells(self.table, self.request)


def _data_cells(table: Table, request: Request) -> Cells:
    """The columns that are data, as far as the options and the header tell."""
    values = table.values
    names = column_names(table.notes, table.width)
    if request.columns:
        names = [names[number - 1] for number in request.columns] if names else []
        cells = Cells(values, list(request.columns), names, table.notes, source="option")
    else:
        is_large_enough = len(values) > 1 and values.shape[1] > 2
        if is_large_enough and _is_numbering(values[0]) and not _is_numbering(values[1]):
            # A data frame writes the numbers of its columns as a header.
            values = values[1:]
        cells = _without_named_errors(Cells(values, list(range(1, values.shape[1] + 1)), names, table.notes))
    if cells.values.dtype.kind == "c":
        request.refuse("numbers that are written as complex", "imag_first")
        return _as_pairs(cells)
    order = None if request.columns else column_order(cells.names)
    if order and order != sorted(order):
        return replace(cells.taken(order, "file"), is_ordered=True)
    first = 0 if request.columns else axis_column(cells.names)
    # Anywhere else, the columns before the axis are numbers of rows or orbitals.
    if first and first == cells.width - 1:
        return cells.taken([first, *(index for index in range(cells.width) if index != first)], "file")
    return cells


def paired(values: Array, imag_first: bool) -> Array:
    """Complex columns from pairs of real ones."""
    first, second = values[:, ::2], values[:, 1::2]
    return second + 1j * first if imag_first else first + 1j * second


def _is_numbering(row: Array) -> bool:
    return not row.imag.any() and row[0] in (0, 1) and is_count(row.real)


def _without_named_errors(cells: Cells) -> Cells:
    """Without the columns that are named as error bars, if they also look so: small, and never negative."""
    named = [index for index, name in enumerate(cells.names) if names_error_bar(name)]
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


def without_row_numbers(cells: Cells, request: Request) -> Cells:
    """Without a first column that counts the rows, where an axis follows it."""
    first = cells.values[:, 0]
    if request.columns or cells.width < 3 or first[0] not in (0, 1) or not is_count(first):
        return cells
    second = cells.values[:, 1]
    if request.axis == "tau":
        axis_follows = (second[0] == 0 and (np.diff(second) > 0).all()) or are_odd_multiples(second)
    elif request.axis == "bosonic":
        # The frequencies are in proportion to their numbers, or lie one step below them.
        steps = np.diff(second)
        axis_follows = steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3)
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


def rises_to_its_end(column: Array) -> bool:
    """Whether a column rises to its end as frequencies do, whereas U(iν) and a spectrum level off."""
    steps = np.diff(column)
    steps = steps[steps != 0]
    return bool(len(steps) and (steps[-8:] > 0).all() and steps[-1] > 0.5 * np.median(np.abs(steps)))


def without_error_bars(cells: Cells, request: Request) -> Cells:
    """Columns that are small and never negative, beside values whose diagonal is, can only be error bars."""
    if request.columns or request.states_layout or len(cells.values) < LEAST_ROWS:
        return cells
    if request.axis == "bosonic" or request.kind == "spectral":
        # Here the values themselves may be small and positive.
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


def check_index_columns(cells: Cells, request: Request) -> None:
    """Refuse columns that number the orbitals or spins of each row, and offer the options that skip them."""
    if request.columns or len(cells.values) < 2 * ROWS_PER_LABEL:
        return
    counts = []
    for column in cells.values.T:
        is_whole = column[0] == round(column[0]) and (column == np.round(column)).all()
        distinct = len(np.unique(column)) if is_whole else len(column)
        counts.append(distinct if distinct <= min(MOST_LABELS, len(column) // ROWS_PER_LABEL) else 0)
    if all(counts):
        return
    # Indices stand before the axis, where some may be constant, or right after it.
    axis_index = counts.index(0)
    first_value = axis_index + 1
    while first_value < cells.width and counts[first_value] > 1:
        first_value += 1
    runs = runs_of(cells.values[:, axis_index])
    has_indices_and_values = max(counts[:first_value]) > 1 and first_value < cells.width
    if not has_indices_and_values or runs is None or runs.rows_per_point == 1:
        return
    values = cells.values[:, first_value:]
    if values.shape[1] % 2 == 0:
        values = np.ascontiguousarray(values).view(complex)
    numbers = [cells.numbers[axis_index], *cells.numbers[first_value:]]
    picked = {"columns": ",".join(map(str, dict.fromkeys(numbers)))}
    orders = [request.axes] if request.axes else list(causal_orders(values, request.axis_of_signs, runs))
    raise SeveralCandidates(
        "some columns number the orbitals or spins of each row, and are no data. Say what they are:",
        [picked | choice for choice in as_choices(orders)] or [picked],
    )


def has_imaginary_columns(values: Array, imag_first: bool) -> bool:
    """Whether Hermitian matrices have pairs of columns. Then the first and the last pair are real."""
    if values.shape[1] % 2:
        return False
    pairs = paired(values, imag_first)
    first, last = pairs[:, 0], pairs[:, -1]
    # Rounding and noise have no steady sign, which a weak second orbital has.
    has_steady_sign = (first.imag * first.real > 1e-9 * first.real**2).all()
    is_first_real = abs(first.imag.sum()) < 1e-2 * abs(first.real.sum()) and not has_steady_sign
    return bool(is_first_real and abs(last.imag.sum()) <= abs(last.real.sum()))


def are_spectra(cells: Cells, request: Request) -> bool:
    """Whether each column after the real frequency is the Im Δ of one element, and none is a real part."""
    if cells.is_ordered or cells.width < 2 or not _is_axis(cells.values[:, 0], request):
        return False
    if cells.width == 2:
        return True
    named = [named_parts(name) for name in cells.names[1:]]
    if any(named):
        return all(parts == ["im"] for parts in named)
    spectra = cells.values[:, 1:]
    peaks = np.abs(spectra).max(axis=0)
    signed = spectra * np.sign(spectra.sum())
    if not peaks.all() or (signed.min(axis=0) < -WRONG_SIGN_SHARE * peaks).any():
        return False
    if spectra.shape[1] % 2:
        return True
    # With a constant, Re Δ may keep one sign too, but then it does not vanish at both ends.
    ends = [cells.values[:, 0].argmin(), cells.values[:, 0].argmax()]
    if (np.abs(spectra[ends]) < VANISHED_SHARE * peaks).all():
        return True
    return "orbital" in request.axes and not _could_be_real_part(*cells.values[:, :3].T)


def _could_be_real_part(omega: Array, real: Array, imaginary: Array) -> bool:
    """Whether `real` rises where the spectrum is large, as the Kramers-Kronig relation has it."""
    order = np.argsort(omega, kind="stable")
    steps = np.diff(real[order])
    weights = np.abs(imaginary[order][1:] + imaginary[order][:-1])
    return bool(steps @ weights > 0.2 * (np.abs(steps) @ weights))


def _is_axis(column: Array, request: Request) -> bool:
    """Where the frequencies are listed elsewhere, the first column is one of them only if it is in order."""
    steps = np.diff(column)
    return request.omega is None or bool((steps > 0).all() or (steps < 0).all())


def check_header_order(cells: Cells, omega: Array, element: Array, request: Request) -> None:
    """Refuse a header that names Im before Re, unless the numbers show that Re comes first."""
    if cells.is_ordered or request.imag_first or request.columns:
        return
    if not mentions_imaginary_first(cells.notes, cells.width):
        return
    if request.axis == "real":
        is_re_first = element.imag.max() <= 0 < element.real.max()
    else:
        is_re_first = like_diagonal(omega, element[:, None])[0] and _has_smaller_real_tail(omega, element)
    if not is_re_first:
        raise InputError("the header names Im before Re", Remedy.use(imag_first=True), code="ambiguous-input")


def _has_smaller_real_tail(omega: Array, element: Array) -> bool:
    """Whether Re changes less than Im over the upper half of the frequencies: as 1/ω², and not as 1/ω."""
    _, rising = rising_half(omega, element[:, None])
    upper = rising[len(rising) // 2 :, 0]
    return bool(np.ptp(upper.real) < np.ptp(upper.imag))


def check_order_of_parts(omega: Array, element: Array, imag_first: bool) -> None:
    """A real part that falls as 1/ω, above a smaller imaginary part, is the imaginary part."""
    omega, rising = rising_half(omega, element[:, None])
    if len(omega) < 4:
        return
    top = upper_range(omega)
    tail = rising[top, 0] * omega[top]
    is_steady = np.ptp(tail.real) < 0.3 * np.abs(tail.real).max() and omega[top[0]] > 2 * omega[top[-1]]
    if is_steady and (np.abs(tail.real) > 2 * np.abs(tail.imag)).all():
        raise InputError(
            "the real part falls as 1/ω, as only the imaginary part can",
            Remedy.leave_out("imag_first")
            if imag_first
            else Remedy.use("if the columns are ω, Im, Re", imag_first=True),
            code="invalid-data",
        )
