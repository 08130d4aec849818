"""Text in columns: the native format, eDMFT, cluster QMC, EDIpack, iQIST and ALPS."""

import os
import re
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.results import Notice
from hybfit.errors import InputError
from hybfit.io import axis
from hybfit.io.codes import alps, iqist
from hybfit.io.layout import arrange, check_column_order, guess, guess_from_signs, paired
from hybfit.io.raw import Raw, Request
from hybfit.io.source import Source
from hybfit.io.text import header
from hybfit.io.text.cells import Cells, data_cells, without_error_bars
from hybfit.io.text.table import Table, parse_table

# Readers of tables that have a row for each element. Each returns None for a table that is not its own.
BY_ROWS = (alps.read_matrix, iqist.read)
# eDMFT's file holds the distinct functions. With one of these numbers of them, each is one orbital.
_EDMFT, WHOLE_SHELLS = re.compile(r"Delta\.(inp|imp)"), (5, 7, 10, 14)


def read(source: Source, request: Request) -> Raw:
    request.refuse("a text file", "dataset")
    table = parse_table(source.text)
    if header.is_bath(table.notes):
        raise InputError("this is a bath, not Δ: `hybfit eval` turns it into Δ")
    raw = from_table(table, request, source.name)
    distinct = _EDMFT.match(os.path.basename(source.name)) and raw.values.size not in WHOLE_SHELLS
    if distinct and not (request.map or request.layout or request.block or raw.names):
        message = (
            f"eDMFT writes only the distinct functions, so each of these {raw.values.size} may stand for "
            "several orbitals. Put its table Sigind into a file, and give that as --map."
        )
        raw = replace(raw, warnings=(*raw.warnings, Notice("shared-entries", message)))
    return raw


def from_table(table: Table, request: Request, name: str = "") -> Raw:
    cells = data_cells(table, request, name)
    for reader in BY_ROWS:
        if (raw := reader(cells.values, cells.request)) is not None:
            return raw
    cells = _without_row_numbers(cells)
    first = header.axis_name(table.notes, cells.names)
    if request.axis == "tau":
        raw = _in_time(without_error_bars(cells), table.notes)
    else:
        raw = _in_frequency(cells, table.notes, first)
    size = raw.values.size
    spins, space = header.stated_orbital_basis(table.notes, size)
    names = header.orbital_names(table.notes, size)
    return replace(
        raw,
        names=names,
        spins=spins or (() if names else raw.spins),
        space=space,
        holds="delta" if header.names_delta(table.notes) else None,
    )


def _without_row_numbers(cells: Cells) -> Cells:
    """Without a first column that counts the rows, where an axis follows it."""
    values = cells.values
    if (
        values.shape[1] < 3
        or cells.request.columns
        or values[0, 0] not in (0, 1)
        or not axis.is_count(values[:, 0])
    ):
        return cells
    if cells.request.axis == "tau":
        numbered = values[0, 1] == 0 and (np.diff(values[:, 1]) > 0).all()
    else:
        numbered = values.shape[1] % 2 == 0 and not (values[:, 1:] <= 0).all()
    return replace(cells, values=values[:, 1:], names=cells.names[1:]) if numbered else cells


def _in_frequency(cells: Cells, notes: list[str], first: str | None) -> Raw:
    request, is_real = cells.request, cells.request.axis == "real"
    if not is_real and cells.values.shape[1] > 1 and first != "frequency":
        column, *others = cells.values[:, :3].T
        axis.check_not_time(column, others[0], others[1] if len(others) > 1 else None, request)
    cells = without_error_bars(cells)
    values = _with_real_part(cells.values) if is_real and cells.values.shape[1] == 2 else cells.values
    own = values[:, 0] if values.shape[1] % 2 else None
    if values.shape[1] < 2 or (own is None and request.beta is None and request.omega is None):
        raise _no_layout(values)
    columns = paired(values[:, values.shape[1] % 2 :], request)
    stated = "full" if header.states_full(notes, columns.shape[1]) else None
    if is_real:
        points = axis.frequencies(own, columns[:, 0], replace(request, beta=None))
        matrices = arrange(columns, request, lambda: guess_from_signs(columns.imag, request), stated)
        return Raw(f"{cells.format}, Δ(ω)", points, matrices, "real")
    own, warnings = _counted(own, first, request)
    omega = axis.frequencies(own, columns[:, 0], request)
    axis.check_matsubara(omega, columns[:, 0], request)
    if columns.shape[1] == 1 or request.map is None:
        check_column_order(omega, columns[:, 0], request.imag_first)
    shaped = _as_if_delta(omega, columns)
    matrices = arrange(columns, request, lambda: guess(omega, shaped, request), stated)
    return Raw(cells.format, omega, matrices, in_pairs=not cells.is_ordered, warnings=warnings)


def _with_real_part(values: Array) -> Array:
    """On the real axis Im Δ alone is enough."""
    if values[:, 1].sum() > 0.5 * np.abs(values[:, 1]).sum():
        values = values * [1, -1]  # Γ = −Im Δ, as NRG codes have it
    return np.insert(values, 1, 0, axis=1)


def _as_if_delta(omega: Array, columns: Array) -> Array:
    """Without the term ±iω that G₀⁻¹ has on its diagonal, so that a layout is judged as for a Δ."""
    top = np.abs(omega).argmax()
    slope = columns[top].imag / (omega[top] or 1.0)
    grows = (np.abs(np.abs(slope) - 1) < 0.3) & (np.abs(columns.imag).argmax(axis=0) == top)
    return columns - 1j * omega[:, None] * np.sign(slope) * grows if grows[0] else columns


def _counted(
    own: Array | None, first: str | None, request: Request
) -> tuple[Array | None, tuple[Notice, ...]]:
    """The frequencies of a first column that may count the rows."""
    if own is None or not axis.is_count(own):
        return own, ()
    if request.beta is not None:
        return axis.counted_frequencies(own, request.beta), ()
    if request.omega is not None:
        return None, ()
    if first == "count":
        raise InputError(
            "the first column counts the Matsubara frequencies, which leaves β open: give --beta B"
        )
    if first == "frequency" or len(own) < 4:
        return own, ()
    return own, axis.counted_warning(
        "ω", "If it counts Matsubara frequencies, every energy is wrong: give --beta B."
    )


def _no_layout(values: Array) -> InputError:
    if values.shape[1] == 2 and values[0, 0] < 0 < values[-1, 0] and (np.diff(values[:, 0]) > 0).all():
        return InputError("two columns over both signs of ω look like Im Δ on the real axis: use --kind real")
    return InputError(
        f"{values.shape[1]} columns fit no layout: a row is ω, then Re and Im of each element. "
        "If the frequencies are elsewhere, give --beta or --omega; pick columns with --columns"
    )


def _in_time(cells: Cells, notes: list[str]) -> Raw:
    request, values = cells.request, cells.values[:, 1:]
    if not values.shape[1]:
        raise InputError("one column fits no layout: a row is τ, then each element of Δ(τ)")
    tau, warnings = axis.times(cells.values[:, 0], request)
    if (
        tau.min() > 0
        and (np.diff(tau) > 0).all()
        and np.allclose(tau, tau[0] * np.arange(1, 2 * len(tau), 2), 1e-4)
    ):
        raise InputError("the first column holds Matsubara frequencies: leave out --kind tau")
    is_complex = cells.is_ordered or _has_pairs(values, request)
    columns = paired(values, request) if is_complex else values.astype(complex)
    # Steps from 0 with real columns, none of them zero or of another sign, are ALPS's flavours.
    by_steps = cells.values[0, 0] == 0 and axis.is_count(cells.values[:, 0]) and not is_complex
    is_alps = by_steps and (values.sum(axis=0) < -0.9 * np.abs(values).sum(axis=0)).all()
    stated = "diagonal" if is_alps else "full" if header.states_full(notes, columns.shape[1]) else None
    matrices = arrange(columns, request, lambda: guess_from_signs(columns.real, request), stated)
    if is_alps and matrices.size == values.shape[1]:
        return Raw("ALPS", tau, matrices, "tau", spins=alps.spins(matrices.size), warnings=warnings)
    return Raw(f"{cells.format}, Δ(τ)", tau, matrices, "tau", warnings=warnings)


def _has_pairs(values: Array, request: Request) -> bool:
    """Δ(τ) comes in real columns, or in pairs of which the first and the last, on the diagonal, are real."""
    if values.shape[1] % 2:
        return False
    pairs = paired(values, request)
    first, last = pairs[:, 0], pairs[:, -1]
    # Rounding and noise have no steady sign, which a weak second orbital has.
    steady = (first.imag * first.real > 1e-9 * first.real**2).all()
    return bool(
        abs(first.imag.sum()) < 1e-2 * abs(first.real.sum())
        and not steady
        and abs(last.imag.sum()) <= abs(last.real.sum())
    )
