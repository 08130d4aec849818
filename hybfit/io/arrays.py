"""One bare array in HDF5, .npy or .npz, with its indices in any order. The native HDF5 format is one."""

import math
import os
import posixpath
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.limits import LIMITS, check_limit, check_stored
from hybfit.core.reading import Authority
from hybfit.errors import InputError, Remedy
from hybfit.io import axis
from hybfit.io.codes import alps
from hybfit.io.indices import DIAGONAL, ROW_BY_ROW, Axes, Shape, arranged, check_size, fits, mismatch
from hybfit.io.layout import order_of_array, orders_of_shape, places_of_w, unfolded
from hybfit.io.names import words
from hybfit.io.raw import Axis, Raw, Request, decision
from hybfit.io.source import StoredArray

FREQUENCY_NAMES = ("omega", "iomega", "omegas", "w", "iw", "wn", "iwn", "freq", "freqs", "frequencies")
BOSONIC_NAMES = ("nu", "inu", "nun", "vn", *FREQUENCY_NAMES)
TIME_NAMES = ("tau",)

# Finds an array of the same file by its path.
Lookup = Callable[[str], StoredArray | None]


def read_array(lookup: Lookup, path: str, request: Request, family: str) -> Raw:
    """The array at `path`. `family` is the format of its file."""
    request.refuse("an array", "layout", "map", "imag_first", "columns")
    entry = lookup(path)
    assert entry is not None
    name = path or "the array"
    on_axis: Axis = "tau" if request.kind is None and is_in_time(path) else request.axis or "matsubara"
    listed, own, own_path = _listed(lookup, request), None, None
    if listed is None:
        names = {"tau": TIME_NAMES, "bosonic": BOSONIC_NAMES}.get(on_axis, FREQUENCY_NAMES)
        own, own_path = _beside(lookup, path, names)
        if own is None and (request.beta is None or on_axis == "real"):
            raise axis.missing_axis(on_axis)
    values, axes, source = _loaded_in_order(
        entry, name, own if listed is None else listed, request.signs_as_on(on_axis), request
    )
    if values.dtype.kind != "c" and request.signs_as_on(on_axis) in ("matsubara", "real") and values.any():
        raise InputError(
            f"{name} is real, but Δ(iω) is complex",
            Remedy.use("for Δ(τ)", kind="tau"),
            Remedy.use("for a spectral density", kind="spectral"),
            code="invalid-data",
        )
    is_list_of_alps = on_axis == "tau" and values.ndim == 1 and not request.axes
    if is_list_of_alps:
        # One list of Δ(τ) may hold several flavours end to end.
        count = alps.flavours(values)
        check_limit("frequencies", len(values) // count)
        values, axes, source = values.reshape(count, -1).T, DIAGONAL, "inferred"
    if (path, own_path, axes, source) == ("delta", "omega", ROW_BY_ROW, "inferred"):
        # hybfit's own format fixes the order.
        source = "file"
    matrices, blocks = arranged(values, axes, request.first_spin())
    made = decision("axes", ",".join(axes), source, "axes")
    raw = Raw(
        family, np.zeros(0), matrices, on_axis, path or None, blocks, spins_source="inferred", reading=(made,)
    )
    if on_axis == "tau":
        if is_list_of_alps and matrices.size > 1:
            raw = alps.with_spins(raw, request)
            if len(matrices) % 2:
                # ALPS stores both ends of an even number of steps.
                request = replace(request, binned=bool(request.binned))
        return axis.with_times(raw, own, listed, request)
    omega = axis.frequencies(own, matrices.diagonal[:, 0], request, listed)
    if on_axis == "matsubara":
        axis.check_matsubara(omega, matrices.diagonal.sum(axis=1), request)
    return replace(raw, points=omega, reading=(made, axis.frequency_decision(omega, own_path, request)))


def is_in_time(path: str) -> bool:
    """Whether the name says τ, as in `Delta_tau` or `hybtau`."""
    return any(word.rstrip("0123456789").endswith("tau") for word in words(posixpath.basename(path)))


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


def _beside(lookup: Lookup, path: str, names: tuple[str, ...]) -> tuple[Array | None, str | None]:
    """The axis that is kept in the same group as the data, or at the root, and its path."""
    for folder in (posixpath.dirname(path), ""):
        for name in names:
            axis_path = posixpath.join(folder, name)
            entry = lookup(axis_path)
            if entry is not None and entry.shape:
                return axis.as_frequencies(entry.load(), name), axis_path
    return None, None


def _loaded_in_order(
    entry: StoredArray, name: str, known: Array | None, on_axis: Axis, request: Request
) -> tuple[Array, Axes, Authority]:
    """The values with one index for each name, those names, and who gave them.

    `known` has the frequencies or times, if they are stored.
    """
    points = None if known is None else len(known)
    check_limit("bytes", 8 * math.prod(entry.shape))
    if request.axes:
        return _as_stated(entry, name, points, request.axes), request.axes, "option"
    if on_axis == "tau" and len(entry.shape) == 1:
        # Several functions may lie end to end.
        return numeric(entry.load(), name), ("w",), "file"
    places = places_of_w(entry.shape, points)
    if not places:
        raise _no_order(name, entry.shape, points)
    values = _loaded(entry, name, orders_of_shape(entry.shape, places[0])[0])
    axes = order_of_array(values, name, places, on_axis, known)
    # One function can be read in only one way.
    return values, axes, "file" if values.size == max(values.shape) else "inferred"


def _as_stated(entry: StoredArray, name: str, points: int | None, axes: Axes) -> Array:
    subject = f"the shape {entry.shape} of {name}"
    if len(entry.shape) == len(axes):
        if not fits(entry.shape, axes) or points not in (None, entry.shape[axes.index("w")]):
            raise mismatch(subject, axes, points)
        return _loaded(entry, name, axes)
    values = numeric(entry.load(), name)
    if not entry.is_complex and len(entry.shape) == len(axes) + 1 and entry.shape[-1] == 2:
        # The last index is that of Re and Im.
        values = values.view(complex)[..., 0]
        if fits(values.shape, axes) and points in (None, values.shape[axes.index("w")]):
            return values
    return unfolded(values, axes, points, subject)


def _loaded(entry: StoredArray, name: str, axes: Axes) -> Array:
    """What is past the limits is refused before it is loaded, or at least before it is copied."""
    check_size(entry.shape, axes)
    if math.prod(entry.shape) <= LIMITS["matrix elements"]:
        return numeric(entry.load(), name)
    # Only the blocks of a matrix are stored, so the limit depends on its zeros.
    place = axes.index("w")
    if place == 0 and entry.load_first is not None:
        _check_blocks(np.asarray(entry.load_first() != 0)[None], axes, entry.shape[0])
    values = entry.load()
    if values.dtype.kind in "iufc":
        _check_blocks(np.asarray(values.any(axis=place, keepdims=True)), axes, entry.shape[place])
    return numeric(values, name)


def _check_blocks(is_filled: Array, axes: Axes, points: int) -> None:
    pattern = arranged(is_filled, axes)[0].pattern
    check_stored(points, pattern.size, len(pattern.rows))


def _no_order(name: str, shape: Shape, points: int | None) -> InputError:
    if points is not None and points not in shape:
        cause = f"there are {points} frequencies, but {name} has shape {shape}"
    else:
        cause = f"{name} has shape {shape}, but must hold a square matrix or a diagonal at each frequency"
    return InputError(cause, Remedy.use("to name its indices", axes=...), code="invalid-data")
