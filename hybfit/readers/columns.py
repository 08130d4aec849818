"""Text in columns: the native format, eDMFT, cluster QMC, EDIpack and iQIST."""

from dataclasses import replace

import numpy as np

from hybfit.arrays import Array
from hybfit.errors import InputError
from hybfit.readers import header
from hybfit.readers.axis import frequencies
from hybfit.readers.layout import arrange, check_column_order, diagonal_like
from hybfit.readers.raw import Raw, Request, spin_names
from hybfit.readers.source import Source
from hybfit.readers.tau import to_matsubara
from hybfit.readers.text import Table, parse_table


def read(source: Source, request: Request) -> Raw:
    request.refuse("a text file", "dataset")
    table = parse_table(source.text)
    if header.is_bath(table.notes):
        raise InputError("this is a bath, not Δ: `hybfit eval` turns it into Δ")
    return from_table(table, request)


def from_table(table: Table, request: Request) -> Raw:
    values = table.values
    if len(values) > 1 and values.shape[1] > 2 and _counts(values[0]) and not _counts(values[1]):
        values = values[1:]  # the column numbers that data frames write as a header
    if values.dtype.kind == "c":
        request.refuse("numbers that are written as complex", "imag_first")
        values = _as_pairs(values, has_axis=values.shape[1] > 1 and _is_axis(values[:, 0]))
    elif (order := header.column_order(table.notes, values.shape[1])) and order != sorted(order):
        values, request = values[:, order], replace(request, imag_first=False)
    elif not request.imag_first and header.mentions_imaginary_first(table.notes, values.shape[1]):
        raise InputError("the header names Im before Re: use --imag-first")
    if request.kind == "tau":
        omega, columns = to_matsubara(values[:, 0], _in_time(values[:, 1:], request), request.beta)
        return Raw("text, Δ(τ)", omega, [("", arrange(omega, columns, request))])
    if values.shape[1] in (4, 6) and (runs := _indexed_runs(values)) is not None:
        return _iqist(runs, request)
    if values.shape[1] % 2 == 0 and values.shape[1] > 2 and _counts(values[:, 0]):
        values = values[:, 1:]  # row numbers
    own = values[:, 0] if values.shape[1] % 2 else None
    if values.shape[1] < 2 or (own is None and request.beta is None and request.omega is None):
        raise InputError(
            f"{values.shape[1]} columns fit no layout: a row is ω, then Re and Im of each element. "
            "If the frequencies are elsewhere, give --beta or --omega"
        )
    columns = _paired(values[:, values.shape[1] % 2 :], request)
    if own is not None and request.beta is not None and _counts(own, first=own[0]) and len(own) > 1:
        own = (2 * own + 1) * np.pi / request.beta
    omega = frequencies(own, columns[:, 0], request)
    if columns.shape[1] == 1 or request.map is None:
        check_column_order(omega, columns[:, :1, None], request.imag_first)
    delta = arrange(
        omega, columns, request, "full" if header.states_full(table.notes, columns.shape[1]) else None
    )
    return Raw("text", omega, [("", delta)], orbitals=header.orbital_names(table.notes, delta.shape[-1]))


def _counts(values: Array, first: float | None = None) -> bool:
    """Whether the values count up from 0 or 1."""
    start_ok = values[0] in (0, 1) if first is None else first == round(first)
    return bool(start_ok and (np.diff(values) == 1).all())


def _is_axis(column: Array) -> bool:
    """Whether a complex column is ω, or iω in order."""
    part = column.imag
    if not part.any():
        return True
    return not column.real.any() and bool((np.diff(part) > 0).all() and part[-1] > abs(part[len(part) // 2]))


def _as_pairs(values: Array, has_axis: bool) -> Array:
    pairs = np.ascontiguousarray(values[:, int(has_axis) :]).view(float)
    return np.column_stack([values[:, 0].real + values[:, 0].imag, pairs]) if has_axis else pairs


def _paired(values: Array, request: Request) -> Array:
    first, second = values[:, ::2], values[:, 1::2]
    return second + 1j * first if request.imag_first else first + 1j * second


def _in_time(values: Array, request: Request) -> Array:
    """Δ(τ) comes in real columns, or in pairs of which the first, a diagonal element, is real."""
    if not values.shape[1]:
        raise InputError("one column fits no layout: a row is τ, then each element of Δ(τ)")
    if values.shape[1] % 2 == 0:
        pairs = _paired(values, request)
        if abs(pairs[:, 0].imag.sum()) < 1e-2 * abs(pairs[:, 0].real.sum()) and not _is_real_matrix(values):
            return pairs
    return values.astype(complex)


def _is_real_matrix(values: Array) -> bool:
    """Four columns (a, 0, 0, d) are a real 2 × 2 matrix, since as pairs their last would be imaginary."""
    return bool(abs(values[:, -1].sum()) > abs(values[:, -2].sum()))


def _indexed_runs(values: Array) -> Array | None:
    """The rows of each orbital index, if the first column is one; shape (orbitals, frequencies, cells)."""
    index = values[:, 0]
    labels = sorted(set(index.tolist()))
    if len(labels) == len(index) or labels != list(range(int(labels[0]), int(labels[0]) + len(labels))):
        return None
    runs = [values[index == label, 1:] for label in labels]
    for label, run in zip(labels, runs, strict=True):
        if run.shape != runs[0].shape or not np.allclose(run[:, 0], runs[0][:, 0], rtol=1e-6, atol=0):
            raise InputError(
                f"orbital {label:g} has other frequencies ({len(run)}) than the first ({len(runs[0])}): "
                "the file looks truncated or mixed up"
            )
    return np.array(runs)


def _iqist(runs: Array, request: Request) -> Raw:
    request.refuse("an iQIST file", "layout", "map")
    first = _paired(runs[:, :, 1:3].swapaxes(0, 1).reshape(runs.shape[1], -1), request)
    omega = frequencies(runs[0, :, 0], first[:, 0], request)
    spins = [first]
    # Error bars are never negative, whereas the other spin has Im Δ < 0.
    if (runs[:, :, 3:] < 0).any():
        second = _paired(runs[:, :, 3:].swapaxes(0, 1).reshape(runs.shape[1], -1), request)
        if not diagonal_like(omega, second).any():
            raise InputError("columns 5 and 6 are neither error bars nor the other spin's Δ: remove them")
        spins.append(second)
    names = spin_names(2) if len(spins) == 2 else [""]
    diagonal = Request(layout="diagonal")
    return Raw(
        "iQIST",
        omega,
        [(name, arrange(omega, each, diagonal)) for name, each in zip(names, spins, strict=True)],
    )
