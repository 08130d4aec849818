"""A plain table: an axis, and then each element as Re and Im, or on τ as one real column."""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, is_count
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.diagnostics.data import upper_range
from hybfit.errors import InputError
from hybfit.io import axis
from hybfit.io.continuity import is_several_functions
from hybfit.io.layout import Arrangement, Order, arrange
from hybfit.io.layout_guess import guess_by_signs, guess_on_imaginary_axis, like_diagonal, rising_half
from hybfit.io.raw import Axis, Raw, Request, decision
from hybfit.io.tables import stacked
from hybfit.io.tables.cells import Cells, paired
from hybfit.io.tables.extra_columns import without_error_bars, without_row_numbers
from hybfit.io.tables.real_columns import are_spectra, has_imaginary_columns
from hybfit.io.text import header
from hybfit.remedies import Remedy

# Fewer whole numbers in a row may well be frequencies.
LEAST_COUNTED_ROWS = 4


def read_table(cells: Cells, request: Request, order: Order | None = None) -> Raw:
    """`order` is that of the code which wrote the table. It counts if no option and no header gives one."""
    stacked.check_index_columns(cells, request, request.axis or "matsubara")
    cells = without_row_numbers(cells, request)
    if request.axis == "tau":
        raw = _in_time(cells, request, order)
    elif request.axis == "real":
        raw = _on_real_axis(cells, request, order)
    else:
        raw = _on_imaginary_axis(cells, request, order)
    return with_header(raw, cells.notes)


def with_header(raw: Raw, notes: list[str]) -> Raw:
    """With what the lines above the table say of the orbitals and of the broadening."""
    spins, space = header.stated_orbital_basis(notes, raw.values.size)
    names = header.orbital_names(notes, raw.values.size)
    if spins or names:
        raw = replace(raw, names=names, spins=spins, spins_source="file")
    eta = header.stated_broadening(notes) if raw.axis == "real" else None
    return replace(raw, space=space, eta=eta, titles=tuple(notes))


class _Samples:
    """The complex values of a table, with one row for each point.

    `own` is the table's own column of frequencies or times, and `listed` that of the option `omega`.
    """

    def __init__(self, cells: Cells, own: Array | None, columns: Array, request: Request) -> None:
        self.cells = cells
        self.axis: Axis = request.axis or "matsubara"
        self.listed = axis.listed_frequencies(request)
        self.stacked_axes = None if request.states_layout else stacked.stacked_axes(own, columns, self.axis)
        self.request = replace(request, axes=self.stacked_axes) if self.stacked_axes else request
        if self.request.axes:
            points = None if self.listed is None else len(self.listed)
            own, columns = stacked.side_by_side(own, columns, self.request.axes, points)
        self.own = own
        self.columns = columns

    def raw(
        self, points: Array, order: Order | None, decisions: list[Decision], warnings: tuple[Notice, ...] = ()
    ) -> Raw:
        values, blocks, made = self._arranged(points, order)
        if self.stacked_axes:
            made = replace(made, source="inferred")
        suffix = {"matsubara": "", "tau": ", Δ(τ)", "real": ", Δ(ω)"}[self.axis]
        return Raw(
            self.cells.format + suffix,
            points,
            values,
            self.axis,
            blocks=blocks,
            in_pairs=self.axis == "matsubara" and not self.cells.is_ordered,
            warnings=self.cells.warnings + warnings,
            reading=(self.cells.columns_decision(), made, *decisions),
            spins_source="inferred",
        )

    def _arranged(self, points: Array, order: Order | None) -> Arrangement:
        def default() -> Order:
            count = self.columns.shape[1]
            names = self.cells.names[self.cells.width % count :]
            stated = header.stated_axes(self.cells.notes, names[:: max(len(names) // count, 1)], count)
            if stated:
                return Order(stated, "file")
            if order:
                return order
            if self.axis == "matsubara":
                return guess_on_imaginary_axis(points, self.columns, self.request)
            return guess_by_signs(self.columns, self.axis, self.request)

        return arrange(self.columns, self.request, default)


def _pairs(cells: Cells, request: Request) -> _Samples:
    """An odd number of columns starts with the frequency."""
    has_axis = cells.width % 2 == 1
    if cells.width < 2 or not (has_axis or request.beta is not None or request.omega is not None):
        raise _no_layout(cells.values)
    own = cells.values[:, 0] if has_axis else None
    columns = paired(cells.values[:, 1:] if has_axis else cells.values, cells.is_imag_first(request))
    return _Samples(cells, own, columns, request)


def _no_layout(values: Array) -> InputError:
    first = values[:, 0]
    if values.shape[1] == 2 and first[0] < 0 < first[-1] and (np.diff(first) >= 0).all():
        return InputError(
            "two columns over both signs of ω look like Im Δ on the real axis",
            Remedy.use(kind="real"),
            code="missing-option",
        )
    return InputError(
        f"{values.shape[1]} columns fit no layout: a row is ω, then Re and Im of each element",
        Remedy.use(beta=...),
        Remedy.use("if the frequencies are elsewhere", omega=...),
        Remedy.use("to pick some columns", columns=...),
        code="missing-option",
    )


def _on_imaginary_axis(cells: Cells, request: Request, order: Order | None) -> Raw:
    first_column = header.first_column(cells.notes, cells.names)
    if cells.width > 1 and first_column != "frequency":
        second = cells.values[:, 2] if cells.width > 2 else None
        axis.check_not_time(cells.values[:, 0], cells.values[:, 1], second, request)
    cells = without_error_bars(cells, request)
    samples = _pairs(cells, request)
    element = samples.columns[:, 0]
    if samples.own is None and samples.listed is None and not request.axes:
        _check_not_stacked(samples.columns)
    own, counted, warnings = _if_counted(samples.own, first_column, request)
    omega = axis.frequencies(own, element, request, samples.listed)
    axis.check_matsubara(omega, element, request)
    _check_header_order(cells, omega, element, request)
    if samples.columns.shape[1] == 1 or request.map is None:
        check_order_of_parts(omega, element, cells.is_imag_first(request))
    source = counted or axis.frequency_decision(omega, _axis_column(cells, samples.own), request)
    return samples.raw(omega, order, [source, cells.parts_decision(request)], warnings)


def _check_not_stacked(columns: Array) -> None:
    """For a table without frequencies. Its first and its last element lie on the diagonal."""
    if is_several_functions(columns[:, 0]) or is_several_functions(columns[:, -1]):
        raise InputError(
            "the values jump from row to row, as those of several functions would",
            Remedy.use("to give their order, such as spin,w", axes=...),
            code="ambiguous-input",
        )


def _axis_column(cells: Cells, own: Array | None) -> str | None:
    return None if own is None else f"column {cells.numbers[0]}"


def _if_counted(
    own: Array | None, first_column: header.FirstColumn | None, request: Request
) -> tuple[Array | None, Decision | None, tuple[Notice, ...]]:
    """The frequencies of a first column that may count the rows, and the decision if it does or may."""
    if own is None or not is_count(own):
        return own, None, ()
    if request.beta is not None:
        made = decision("frequencies", "(2n+1)π/β, counted by the first column", "option", "beta")
        return axis.counted_frequencies(own, request.beta), made, ()
    if request.omega is not None:
        return None, None, ()
    if first_column == "count":
        raise InputError(
            "the first column counts the Matsubara frequencies, which leaves β open",
            Remedy.use(beta=...),
            code="missing-option",
        )
    if first_column == "frequency" or len(own) < LEAST_COUNTED_ROWS:
        return own, None, ()
    made = decision("frequencies", "the whole numbers of the first column", "inferred", "beta")
    return own, made, (axis.counted_warning("ω", "Matsubara frequencies"),)


def _check_header_order(cells: Cells, omega: Array, element: Array, request: Request) -> None:
    """Refuse a header that names Im before Re, unless the numbers show that Re comes first."""
    if cells.is_ordered or request.imag_first or request.columns:
        return
    if not header.mentions_imaginary_first(cells.notes, cells.width):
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


def _on_real_axis(cells: Cells, request: Request, order: Order | None) -> Raw:
    # Here β chooses the Matsubara frequencies of the transform, and says nothing of the file's own.
    request = replace(request, beta=None)
    is_spectra = are_spectra(cells, request)
    if is_spectra:
        samples = _Samples(cells, cells.values[:, 0], 1j * cells.values[:, 1:], request)
        parts = decision("parts", "Im alone", "file" if cells.width == 2 else "inferred", "columns")
        order = order or (Order(("w", "orbital"), "inferred") if cells.width in (3, 4) else None)
    else:
        cells = without_error_bars(cells, request)
        samples = _pairs(cells, request)
        parts = cells.parts_decision(request)
    omega = axis.frequencies(samples.own, samples.columns[:, 0], request, samples.listed)
    if not is_spectra:
        _check_header_order(cells, omega, samples.columns[:, 0], request)
    source_of_axis = axis.frequency_decision(omega, _axis_column(cells, samples.own), request)
    return samples.raw(omega, order, [source_of_axis, parts])


def _in_time(cells: Cells, request: Request, order: Order | None) -> Raw:
    cells = without_error_bars(cells, request)
    first = cells.values[:, 0]
    # τ ends above where it starts and is never negative, whereas the diagonal of Δ(τ) is.
    has_axis = first.max() > 0 or (request.beta is None and request.omega is None)
    values = cells.values[:, 1:] if has_axis else cells.values
    if not values.shape[1]:
        raise InputError(
            "one column fits no layout: a row is τ, then each element of Δ(τ)", code="invalid-data"
        )
    is_imag_first = cells.is_imag_first(request)
    is_complex = values.shape[1] % 2 == 0 and (
        cells.is_ordered or has_imaginary_columns(values, is_imag_first)
    )
    columns = paired(values, is_imag_first) if is_complex else values.astype(complex)
    samples = _Samples(cells, first if has_axis else None, columns, request)
    own = samples.own
    if samples.listed is not None:
        own = axis.frequencies(None, samples.columns, replace(request, beta=None), samples.listed)
    if own is None:
        own = np.arange(len(samples.columns), dtype=float)
    tau, warnings = axis.times(own, request)
    if tau[0] > 0 and np.allclose(tau, tau[0] * np.arange(1, 2 * len(tau), 2), axis.PRINTED_RTOL):
        raise InputError(
            "the first column holds Matsubara frequencies",
            Remedy.leave_out("kind", "tau"),
            code="conflicting-options",
        )
    parts = (
        cells.parts_decision(request) if is_complex else decision("parts", "Re alone", "inferred", "columns")
    )
    return samples.raw(tau, order, [axis.time_decision(own, request), parts], warnings)
