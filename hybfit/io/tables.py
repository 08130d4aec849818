"""A plain table: an axis, and then each element of Δ as Re and Im, or as one real column.

`read_table` takes four steps: it makes complex values of the columns that are data, puts rows that stand one
below the other side by side, finds the frequencies or times, and has `layout` place the elements.
"""

import math
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, is_count
from hybfit.core.reading import Authority, Decision
from hybfit.core.results import Notice
from hybfit.errors import InputError, Remedy
from hybfit.io import axis, layout
from hybfit.io.columns import (
    Cells,
    are_spectra,
    check_header_order,
    check_index_columns,
    check_order_of_parts,
    has_imaginary_columns,
    paired,
    rises_to_its_end,
    without_error_bars,
    without_row_numbers,
)
from hybfit.io.indices import ROW_BY_ROW, Axes
from hybfit.io.names import (
    first_column,
    named_axes,
    names_gamma,
    orbital_names,
    stated_broadening,
    stated_orbital_basis,
    states_matrix,
)
from hybfit.io.raw import Raw, Request, decision, gamma_warning

# Fewer whole numbers in a row may well be frequencies.
LEAST_COUNTED_ROWS = 4


def read_table(cells: Cells, request: Request, usual: Axes = ()) -> Raw:
    """`usual` is the order of the code which wrote the table. It counts if no option or header gives one."""
    on_axis = request.axis or "matsubara"
    check_index_columns(cells, request)
    cells = without_row_numbers(cells, request)
    if on_axis == "matsubara" and cells.width > 1 and first_column(cells.notes, cells.names) != "frequency":
        second = cells.values[:, 2] if cells.width > 2 else None
        axis.check_not_time(cells.values[:, 0], cells.values[:, 1], second, request)

    is_hermitian = on_axis in ("tau", "bosonic") or request.kind == "spectral"
    is_spectrum = on_axis == "real" and not is_hermitian and are_spectra(cells, request)
    if is_spectrum:
        own, columns, parts = _from_spectra(cells, request)
        if parts[-1].what == "sign" and not names_gamma(cells.notes):
            cells = replace(cells, warnings=(*cells.warnings, gamma_warning(in_memory=False)))
    else:
        cells = without_error_bars(cells, request)
        own, columns, parts = _from_hermitian(cells, request) if is_hermitian else _from_pairs(cells, request)

    listed = axis.listed_frequencies(request)
    stacked = (
        request.axes if request.states_layout else layout.order_of_rows(own, columns, request.axis_of_signs)
    )
    if stacked:
        own, columns = layout.side_by_side(own, columns, stacked, None if listed is None else len(listed))

    omega, about_axis, warnings = _frequencies(cells, own, listed, columns, request)
    if not is_hermitian and not is_spectrum:
        check_header_order(cells, omega, columns[:, 0], request)
    if on_axis == "matsubara" and (columns.shape[1] == 1 or request.map is None):
        check_order_of_parts(omega, columns[:, 0], cells.is_imag_first(request))

    if stacked or request.states_layout:
        values, blocks, about_axes = layout.matrices(columns, request, stacked)
    else:
        order = _order(cells, omega if on_axis == "matsubara" else None, columns, request, usual)
        values, blocks, about_axes = layout.matrices(columns, request, *order)
    raw = Raw(
        cells.format + {"matsubara": "", "bosonic": ", U(iν)", "tau": ", Δ(τ)", "real": ", Δ(ω)"}[on_axis],
        omega,
        values,
        on_axis,
        blocks=blocks,
        in_pairs=on_axis == "matsubara" and not cells.is_ordered,
        warnings=cells.warnings + warnings,
        reading=(cells.columns_decision(), about_axes, *about_axis),
        spins_source="inferred",
    )
    if on_axis == "tau":
        raw = axis.with_times(raw, own, listed, request)
    return _with_header(replace(raw, reading=(*raw.reading, *parts)), cells.notes)


def _from_pairs(cells: Cells, request: Request) -> tuple[Array | None, Array, list[Decision]]:
    """The table's own axis, its complex columns, and the decisions. An odd width starts with the axis."""
    has_axis = cells.width % 2 == 1
    gives_axis = request.omega is not None or (request.beta is not None and request.axis != "real")
    if cells.width < 2 or not (has_axis or gives_axis):
        raise _no_layout(cells.values)
    columns = paired(cells.values[:, 1:] if has_axis else cells.values, cells.is_imag_first(request))
    return cells.values[:, 0] if has_axis else None, columns, [cells.parts_decision(request)]


def _from_spectra(cells: Cells, request: Request) -> tuple[Array | None, Array, list[Decision]]:
    """The same for Im Δ alone. NRG codes, such as NRG Ljubljana, store Γ = −Im Δ ≥ 0."""
    spectra = cells.values[:, 1:]
    made = [decision("parts", "Im alone", "file" if cells.width == 2 else "inferred", "columns")]
    if not request.signs and spectra.sum() > 0.5 * np.abs(spectra).sum():
        spectra = -spectra
        made.append(decision("sign", "Γ = −Im Δ", "inferred", "negate"))
    return cells.values[:, 0], 1j * spectra, made


def _from_hermitian(cells: Cells, request: Request) -> tuple[Array | None, Array, list[Decision]]:
    """The same for Δ(τ), U(iν) or a spectral density, which are often real."""
    first = cells.values[:, 0]
    if request.omega is None and (request.beta is None or request.axis == "real"):
        has_axis = True
    elif request.axis == "tau":
        # Without τ, the first column starts and ends on the diagonal of Δ(τ), which has one sign.
        has_axis = bool(max(first[0], first[-1]) >= 0 and (first.min() <= 0 or (np.diff(first) >= 0).all()))
    else:
        has_axis = cells.width > 1 and rises_to_its_end(first)
    own, values = (first, cells.values[:, 1:]) if has_axis else (None, cells.values)
    if not values.shape[1]:
        if request.axis == "tau":
            raise InputError(
                "one column fits no layout: a row is τ, then each element of Δ(τ)", code="invalid-data"
            )
        raise axis.missing_axis(request.axis or "matsubara")
    if has_axis and request.axis == "tau":
        axis.check_centres(first, request)
    is_imag_first = cells.is_imag_first(request)
    if values.shape[1] % 2 == 0 and (cells.is_ordered or has_imaginary_columns(values, is_imag_first)):
        return own, paired(values, is_imag_first), [cells.parts_decision(request)]
    return own, values.astype(complex), [decision("parts", "Re alone", "inferred", "columns")]


def _frequencies(
    cells: Cells, own: Array | None, listed: Array | None, columns: Array, request: Request
) -> tuple[Array, list[Decision], tuple[Notice, ...]]:
    """The frequencies, with the decision and any warning. The table's `own` may only count its rows."""
    if request.axis == "tau":
        return np.zeros(0), [], ()
    stored_in = None if own is None else f"column {cells.numbers[0]}"
    made = None
    warnings: tuple[Notice, ...] = ()
    if request.axis is None and own is None and listed is None and not request.axes:
        _check_not_stacked(columns)
    if request.axis != "real" and own is not None and is_count(own):
        named = first_column(cells.notes, cells.names)
        if request.beta is not None:
            if request.axis == "bosonic" and own[0] == 1 and not (cells.names and cells.names[0] == "n"):
                warnings = (_first_boson_warning(),)
            own = axis.counted_frequencies(own, request.beta, request.axis == "bosonic")
            made = decision(
                "frequencies", f"{axis.formula(request)}, counted by the first column", "option", "beta"
            )
        elif listed is not None:
            own = None
        elif named == "count":
            raise InputError(
                "the first column counts the Matsubara frequencies, which leaves β open",
                Remedy.use(beta=...),
                code="missing-option",
            )
        elif named != "frequency" and len(own) >= LEAST_COUNTED_ROWS:
            made = decision("frequencies", "the whole numbers of the first column", "inferred", "beta")
            warnings = (axis.counted_warning("ω", "Matsubara frequencies"),)
    omega = axis.frequencies(own, columns[:, 0], request, listed)
    if request.axis is None:
        axis.check_matsubara(omega, columns[:, 0], request)
    return omega, [made or axis.frequency_decision(omega, stored_in, request)], warnings


def _first_boson_warning() -> Notice:
    return Notice.of(
        "convention-assumed",
        "The first column counts from 1, and is taken as the n of ν = 2πn/β, so that ν = 0 is left out.",
        Remedy.use("without that column if the first row is at ν = 0", columns=...),
        Remedy.other("name the column n if it is not"),
    )


def _check_not_stacked(columns: Array) -> None:
    """For a table without frequencies. Its first and its last element lie on the diagonal."""
    if axis.is_several_functions(columns[:, 0]) or axis.is_several_functions(columns[:, -1]):
        raise InputError(
            "the values jump from row to row, as those of several functions would",
            Remedy.use("to give their order, such as spin,w", axes=...),
            code="ambiguous-input",
        )


def _order(
    cells: Cells, omega: Array | None, columns: Array, request: Request, usual: Axes
) -> tuple[Axes, Authority]:
    """The order of the columns where no option gives it, and who says so."""
    count = columns.shape[1]
    if count == 1:
        return ("w",), "file"
    if states_matrix(cells.notes, count):
        return ROW_BY_ROW, "file"
    if usual:
        return usual, "inferred"
    if request.kind == "spectral" and cells.width >= 2 * count and math.isqrt(count) ** 2 == count:
        # Only a matrix needs imaginary parts, since a diagonal is real.
        return ROW_BY_ROW, "inferred"
    # One name for each element, without that of the axis.
    named = named_axes(cells.names[cells.width % count :: cells.width // count])
    try:
        guessed = layout.order_of_columns(omega, columns, request.axis_of_signs, request)
    except InputError:
        if named is None:
            raise
        return named, "file"
    # Two indices in a name may also be an orbital and a spin, so the data must agree.
    if named is not None and sorted(named) == sorted(guessed):
        return named, "file"
    return guessed, "inferred"


def _with_header(raw: Raw, notes: list[str]) -> Raw:
    """With what the lines above the table say of the orbitals and of the broadening."""
    spins, space = stated_orbital_basis(notes, raw.values.size)
    names = orbital_names(notes, raw.values.size)
    if spins or names:
        raw = replace(raw, names=names, spins=spins, spins_source="file")
    eta = stated_broadening(notes) if raw.axis == "real" else None
    return replace(raw, space=space, eta=eta, titles=tuple(notes))


def _no_layout(values: Array) -> InputError:
    first = values[:, 0]
    if values.shape[1] == 2 and first[0] < 0 < first[-1] and (np.diff(first) >= 0).all():
        return InputError(
            "two columns over both signs of ω may be Im Δ on the real axis",
            Remedy.use(kind="real"),
            Remedy.use("for the spectral density", kind="spectral"),
            code="missing-option",
        )
    return InputError(
        f"{values.shape[1]} columns fit no layout: a row is ω, then Re and Im of each element",
        Remedy.use(beta=...),
        Remedy.use("if the frequencies are elsewhere", omega=...),
        Remedy.use("to pick some columns", columns=...),
        code="missing-option",
    )
