"""A plain table: an axis, and then each element as Re and Im, or on τ as one real column."""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, is_count
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.errors import InputError
from hybfit.io import axis
from hybfit.io.continuity import is_several_functions
from hybfit.io.layout import Order
from hybfit.io.raw import Raw, Request, decision
from hybfit.io.tables import stacked
from hybfit.io.tables.cells import Cells, paired
from hybfit.io.tables.extra_columns import without_error_bars, without_row_numbers
from hybfit.io.tables.parts import check_header_order, check_order_of_parts
from hybfit.io.tables.real_columns import are_spectra, has_imaginary_columns
from hybfit.io.tables.samples import Samples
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


def _on_imaginary_axis(cells: Cells, request: Request, order: Order | None) -> Raw:
    first_column = header.first_column(cells.notes, cells.names)
    if cells.width > 1 and first_column != "frequency":
        second = cells.values[:, 2] if cells.width > 2 else None
        axis.check_not_time(cells.values[:, 0], cells.values[:, 1], second, request)
    cells = without_error_bars(cells, request)
    samples = Samples.from_pairs(cells, request)
    element = samples.columns[:, 0]
    if samples.own is None and samples.listed is None and not request.axes:
        _check_not_stacked(samples.columns)
    own, counted, warnings = _if_counted(samples.own, first_column, request)
    omega = axis.frequencies(own, element, request, samples.listed)
    axis.check_matsubara(omega, element, request)
    check_header_order(cells, omega, element, request)
    if samples.columns.shape[1] == 1 or request.map is None:
        check_order_of_parts(omega, element, cells.is_imag_first(request))
    source = counted or samples.frequency_decision(omega)
    return samples.raw(omega, order, [source, cells.parts_decision(request)], warnings)


def _check_not_stacked(columns: Array) -> None:
    """For a table without frequencies. Its first and its last element lie on the diagonal."""
    if is_several_functions(columns[:, 0]) or is_several_functions(columns[:, -1]):
        raise InputError(
            "the values jump from row to row, as those of several functions would",
            Remedy.use("to give their order, such as spin,w", axes=...),
            code="ambiguous-input",
        )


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


def _on_real_axis(cells: Cells, request: Request, order: Order | None) -> Raw:
    # Here β chooses the Matsubara frequencies of the transform, and says nothing of the file's own.
    request = replace(request, beta=None)
    if are_spectra(cells, request):
        samples = Samples(cells, cells.values[:, 0], 1j * cells.values[:, 1:], request)
        omega = axis.frequencies(samples.own, samples.columns[:, 0], request, samples.listed)
        parts = decision("parts", "Im alone", "file" if cells.width == 2 else "inferred", "columns")
        return samples.raw(omega, order, [samples.frequency_decision(omega), parts])
    cells = without_error_bars(cells, request)
    samples = Samples.from_pairs(cells, request)
    omega = axis.frequencies(samples.own, samples.columns[:, 0], request, samples.listed)
    check_header_order(cells, omega, samples.columns[:, 0], request)
    return samples.raw(omega, order, [samples.frequency_decision(omega), cells.parts_decision(request)])


def _in_time(cells: Cells, request: Request, order: Order | None) -> Raw:
    cells = without_error_bars(cells, request)
    first = cells.values[:, 0]
    # Without τ, the first column starts and ends on the diagonal of Δ(τ), which is negative.
    has_axis = max(first[0], first[-1]) >= 0 or (request.beta is None and request.omega is None)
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
    samples = Samples(cells, first if has_axis else None, columns, request)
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
