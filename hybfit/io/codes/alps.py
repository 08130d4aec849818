"""ALPS's Δ(τ) by step number: rows `step a b Re Im`, or one real column for each flavour.

Its flavours run 1↑, 1↓, 2↑, 2↓, …
"""

import math
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, is_count, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.orbitals import in_order
from hybfit.core.results import Notice
from hybfit.diagnostics.quantity import distance_in_time
from hybfit.errors import InputError, Remedy
from hybfit.io.axis import with_times
from hybfit.io.columns import Cells, TableFile, has_imaginary_columns, without_error_bars
from hybfit.io.indices import DIAGONAL
from hybfit.io.raw import Raw, Request, decision
from hybfit.io.tables import read_table

# An f shell with both spins, twice over.
MOST_FLAVOURS = 28
# A shorter piece of a list is not taken for a function of its own.
LEAST_STEPS = 8


def read(file: TableFile, request: Request) -> Raw | None:
    if request.axes:
        return None
    size = _size_of_matrix(file.cells.values)
    if size is not None:
        return _from_rows(file.cells.values, size, request)
    if not _has_flavour_columns(file.cells, request):
        return None
    if request.map is not None or request.layout in ("full", "upper"):
        return None
    raw = read_table(replace(file.cells, format="ALPS"), request, DIAGONAL)
    raw = replace(raw, format="ALPS", reading=(decision("format", "ALPS", "inferred", "axes"), *raw.reading))
    return raw if raw.names or raw.spins else with_spins(raw, request)


def with_spins(raw: Raw, request: Request) -> Raw:
    """With interleaved spins, and a warning unless the two of each orbital are alike or the user has said."""
    size = raw.values.size
    if size % 2:
        return raw
    raw = replace(raw, spins=in_order("interleaved", size), spins_source="inferred")
    diagonal = raw.values.diagonal
    if size == 2 or request.spins is not None:
        return raw
    # Noise and a weak field leave the two spins of an orbital closer than two orbitals are.
    halves = norm(diagonal[:, : size // 2] - diagonal[:, size // 2 :])
    if norm(diagonal[:, ::2] - diagonal[:, 1::2]) <= 3 * halves:
        return raw
    notice = Notice.of(
        "convention-assumed",
        "The flavours are taken as 1↑, 1↓, 2↑, 2↓, …, although their two halves are more alike.",
        Remedy.use("if all of one spin come first", spins="up-down"),
        Remedy.use("if not", spins="interleaved"),
    )
    return replace(raw, warnings=(*raw.warnings, notice))


def _size_of_matrix(values: Array) -> int | None:
    """The number of flavours, if the rows are `step a b Re Im` in the order of CT-HYB."""
    if values.shape[1] != 5 or len(values) < 5 or values[0, :3].any() or (values[:, :3] % 1).any():
        return None
    size = math.isqrt(int((values[:, 0] == 0).sum()))
    steps = math.ceil(len(values) / size**2)
    expected = np.indices((steps, size, size)).reshape(3, -1).T
    return size if np.array_equal(values[:, :3], expected[: len(values)]) else None


def _from_rows(values: Array, size: int, request: Request) -> Raw:
    steps, rest = divmod(len(values), size**2)
    if rest:
        raise InputError(
            f"step {steps} lacks some of its {size**2} rows: the file looks truncated", code="unreadable-file"
        )
    request.refuse("ALPS's rows of step, a, b, Re, Im", "layout", "map", "imag_first", "omega")
    if request.kind != "tau" or request.beta is None:
        missing = {"kind": "tau", "beta": ...}
        if request.kind == "tau":
            del missing["kind"]
        if request.beta is not None:
            del missing["beta"]
        raise InputError(
            "these are ALPS's rows of Δ(τ) by step number", Remedy.use(**missing), code="missing-option"
        )
    matrices = Blockwise.compact((values[:, 3] + 1j * values[:, 4]).reshape(steps, size, size))
    reading = (decision("format", "ALPS", "inferred", "axes"), decision("axes", "w,row,col", "file", "axes"))
    raw = with_spins(Raw("ALPS", np.zeros(0), matrices, "tau", reading=reading), request)
    return with_times(raw, None, None, replace(request, binned=bool(request.binned)))


def _has_flavour_columns(cells: Cells, request: Request) -> bool:
    """Whether steps from 0 are followed by real columns, none of them zero or of another sign."""
    steps = cells.values[:, 0]
    if request.axis != "tau" or cells.is_ordered or cells.width < 2 or steps[0] != 0 or not is_count(steps):
        return False
    values = without_error_bars(cells, request).values[:, 1:]
    is_negative = values.sum(axis=0) < -0.9 * np.abs(values).sum(axis=0)
    return bool(is_negative.all()) and not has_imaginary_columns(values, request.imag_first)


def flavours(values: Array) -> int:
    """How many functions of τ lie end to end in one list, as in the HDF5 input of CT-HYB-SEGMENT."""
    counts = [
        count
        for count in range(1, MOST_FLAVOURS + 1)
        if len(values) % count == 0 and len(values) // count >= LEAST_STEPS
    ]
    # One function has its largest values at the ends, and none like them in between.
    sizes = np.abs(values)
    between = sizes[len(sizes) // 30 + 1 : -len(sizes) // 30]
    if len(counts) < 2 or between.max(initial=0) <= 0.5 * min(sizes[0], sizes[-1]):
        return 1

    def worst_misfit(count: int) -> float:
        runs = values.real.reshape(count, -1)
        return max(distance_in_time(np.arange(runs.shape[1], dtype=float), run).misfit for run in runs)

    # Pieces of a function are sums of exponentials too, so the fewest that fit well are the flavours.
    misfits = [worst_misfit(count) for count in counts]
    good = max(3 * min(misfits), 0.02)
    return next(count for count, misfit in zip(counts, misfits, strict=True) if misfit <= good)
