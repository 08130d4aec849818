"""Bare arrays in HDF5, .npy or .npz, with their indices in any order. The native HDF5 format is one."""

import math
import os
import posixpath
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import Spin
from hybfit.errors import InputError
from hybfit.io import axis
from hybfit.io.archives.choice import Candidate, choose
from hybfit.io.archives.numpy_files import Entry, entries
from hybfit.io.array_order import loaded_in_order
from hybfit.io.index_order import DIAGONAL, ROW_BY_ROW, arranged, fits, in_standard_order, possible_shapes
from hybfit.io.names import role, words
from hybfit.io.order_guess import CONVENTIONAL, LEAST_SMOOTH_POINTS, orders_of_shape, places_of_w
from hybfit.io.raw import Axis, Raw, Request, decision
from hybfit.io.source import Source
from hybfit.remedies import Remedy

FREQUENCY_NAMES = ("omega", "iomega", "omegas", "w", "iw", "wn", "iwn", "freq", "freqs", "frequencies")
TIME_NAMES = ("tau",)

# Finds an array of the same file by its path.
Lookup = Callable[[str], Entry | None]


@dataclass(frozen=True, eq=False)
class _Points:
    """The frequencies or times of an array, as far as they are stored."""

    own: Array | None = None  # beside the array
    path: str | None = None  # of those
    listed: Array | None = None  # where the option `omega` says

    @property
    def known(self) -> Array | None:
        return self.own if self.listed is None else self.listed


def read_numpy(source: Source, request: Request) -> Raw:
    arrays = entries(source.content)
    if "" in arrays and _is_table(arrays[""]):
        from hybfit.io.tables.cells import TableFile
        from hybfit.io.text_search import read_file

        table = TableFile("", numeric(arrays[""].load(), "the array"), request)
        return replace(read_file(table, request), format="NumPy table")
    name = request.dataset or ""
    if name and name not in arrays:
        known = ", ".join(arrays) or "an unnamed one"
        raise InputError(f"there is no array {name!r}, only {known}", code="invalid-option")
    if name not in arrays:
        found = [candidate(key, entry) for key, entry in arrays.items() if could_be_data(key, entry, request)]
        name = choose(found, request)
    raw = read(arrays.get, name, request, "NumPy")
    return replace(raw, eta=_broadening(arrays.get("eta"))) if raw.axis == "real" else raw


def _is_table(entry: Entry) -> bool:
    return not entry.is_complex and len(entry.shape) == 2 and 0 not in entry.shape


def _broadening(entry: Entry | None) -> float | None:
    if entry is None or math.prod(entry.shape) != 1:
        return None
    eta = float(numeric(entry.load(), "eta", real=True).item())
    if eta < 0:
        raise InputError(f"eta is {eta:g}, but a broadening cannot be negative", code="invalid-data")
    return eta


def could_be_data(path: str, entry: Entry, request: Request) -> bool:
    """Whether an array's name, type and shape are those of a function, and not of its axis."""
    name = posixpath.basename(path).lower()
    if not entry.shape or name in (*FREQUENCY_NAMES, *TIME_NAMES) or path == str(request.omega).strip("/"):
        return False
    is_named = role(path) == "delta"
    if not (entry.is_complex or name == "delta" or (is_named and (_is_in_time(path) or request.axes))):
        return False
    shape = entry.shape
    if request.axes:
        return fits(shape, request.axes) or is_named or bool(possible_shapes(shape, request.axes, None))
    # One matrix, such as a moment of Δ, is no function of frequency.
    if len(shape) == 2 and shape[0] == shape[1]:
        return False
    if len(shape) == 2:
        return shape[0] > shape[1] or is_named or shape[1] >= max(LEAST_SMOOTH_POINTS, 4 * shape[0])
    if any(fits(shape, axes) for axes in CONVENTIONAL):
        return True
    # Reading an array that is named as Δ brings out what is wrong with its shape.
    return max(shape) >= LEAST_SMOOTH_POINTS and (is_named or bool(places_of_w(shape, None)))


def _is_in_time(path: str) -> bool:
    """Whether the name says τ, as in `Delta_tau` or `hybtau`."""
    return any(word.rstrip("0123456789").endswith("tau") for word in words(posixpath.basename(path)))


def candidate(path: str, entry: Entry) -> Candidate:
    def diagonal() -> Array:
        """The sum of the diagonal, or where the order is open, the first element, which lies on it."""
        values = numeric(entry.load(), path)
        if not values.size:
            return np.zeros(1)
        place = (places_of_w(values.shape, None) or [int(np.argmax(values.shape))])[-1]
        orders = orders_of_shape(values.shape, place)
        if not orders or orders[0] not in CONVENTIONAL:
            return np.moveaxis(values, place, 0).reshape(values.shape[place], -1)[:, 0]
        ordered = in_standard_order(values, orders[0])
        return np.asarray(np.einsum("wstaa->w" if "row" in orders[0] else "wstab->w", ordered))

    return Candidate(path, "tau" if _is_in_time(path) else None, diagonal)


def read(lookup: Lookup, path: str, request: Request, family: str) -> Raw:
    """The array at `path`. `family` is the format of its file."""
    request.refuse("an array", "layout", "map", "imag_first", "columns")
    entry = lookup(path)
    assert entry is not None
    name = path or "the array"
    on_axis: Axis = request.axis or "matsubara"
    if request.kind is None and _is_in_time(path):
        on_axis = "tau"
    points = _stored_points(lookup, path, on_axis, request)
    values, axes, source = loaded_in_order(entry, name, points.known, on_axis, request)
    if values.dtype.kind != "c" and on_axis != "tau" and values.any():
        raise InputError(
            f"{name} is real, but Δ(iω) is complex", Remedy.use("for Δ(τ)", kind="tau"), code="invalid-data"
        )
    spins: tuple[Spin, ...] = ()
    if on_axis == "tau" and values.ndim == 1 and not request.axes:
        values, spins = _as_flavours(values)
        axes, source = DIAGONAL, "inferred"
    if (path, points.path, axes, source) == ("delta", "omega", ROW_BY_ROW, "inferred"):
        # hybfit's own format fixes the order.
        source = "file"
    matrices, blocks = arranged(values, axes, request.first_spin())
    raw = Raw(
        family,
        np.zeros(0),
        matrices,
        on_axis,
        path or None,
        blocks,
        spins=spins,
        spins_source="inferred",
        reading=(decision("axes", ",".join(axes), source, "axes"),),
    )
    return _with_times(raw, points, request) if on_axis == "tau" else _with_frequencies(raw, points, request)


def _stored_points(lookup: Lookup, path: str, on_axis: Axis, request: Request) -> _Points:
    listed = _listed(lookup, request)
    if listed is not None:
        return _Points(listed=listed)
    points = _beside(lookup, path, TIME_NAMES if on_axis == "tau" else FREQUENCY_NAMES)
    if points.own is None and (request.beta is None or on_axis == "real"):
        raise axis.missing_axis(on_axis)
    return points


def _with_times(raw: Raw, points: _Points, request: Request) -> Raw:
    if points.known is None:
        column = np.arange(len(raw.values), dtype=float)
    else:
        column = axis.frequencies(points.own, raw.values.values, replace(request, beta=None), points.listed)
    tau, warnings = axis.times(column, request)
    made = axis.time_decision(column, request)
    return replace(raw, points=tau, warnings=warnings, reading=(*raw.reading, made))


def _with_frequencies(raw: Raw, points: _Points, request: Request) -> Raw:
    if raw.axis == "real":
        # Here β chooses the Matsubara frequencies of the transform, and says nothing of the file's own.
        request = replace(request, beta=None)
    omega = axis.frequencies(points.own, raw.values.diagonal[:, 0], request, points.listed)
    if raw.axis == "matsubara":
        axis.check_matsubara(omega, raw.values.diagonal.sum(axis=1), request)
    made = axis.frequency_decision(omega, points.path, request)
    return replace(raw, points=omega, reading=(*raw.reading, made))


def _as_flavours(values: Array) -> tuple[Array, tuple[Spin, ...]]:
    """One list of Δ(τ) may hold several flavours end to end. The result has a column for each."""
    from hybfit.io.codes import alps

    count = alps.flavours(values)
    check_limit("frequencies", len(values) // count)
    return values.reshape(count, -1).T, alps.spins(count)


def _listed(lookup: Lookup, request: Request) -> Array | None:
    """The list that the option `omega` names, in this file or in one of its own."""
    if request.omega is None:
        return None
    entry = lookup(os.fspath(request.omega))
    if entry is not None:
        return axis.as_frequencies(entry.load(), spell("omega"))
    if not os.path.exists(request.omega):
        raise InputError(
            f"{spell('omega', request.omega)} is neither in this file nor a file itself",
            code="invalid-option",
        )
    return axis.listed_frequencies(request)


def _beside(lookup: Lookup, path: str, names: tuple[str, ...]) -> _Points:
    """The axis that is kept in the same group as the data, or at the root."""
    for folder in (posixpath.dirname(path), ""):
        for name in names:
            axis_path = posixpath.join(folder, name)
            entry = lookup(axis_path)
            if entry is not None and entry.shape:
                return _Points(axis.as_frequencies(entry.load(), name), axis_path)
    return _Points()
