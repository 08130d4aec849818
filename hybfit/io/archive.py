"""Δ in an HDF5, .npz or .npy file: the search for it, and the reading of a bare array.

An HDF5 file that no code claims as a whole may hold any mixture of TRIQS's objects and bare arrays, so both
are searched for together. One candidate is taken, and several are listed. An array may have its indices in
any order, and hybfit's own HDF5 format is one such array.
"""

import math
import os
import posixpath
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.limits import LIMITS, check_limit, check_stored
from hybfit.core.orbitals import DOWN, UP
from hybfit.core.reading import Authority
from hybfit.errors import InputError, Remedy
from hybfit.io import axis, hdf5
from hybfit.io.codes import alps, triqs, triqs_hdf5
from hybfit.io.indices import (
    DIAGONAL,
    ROW_BY_ROW,
    Axes,
    Shape,
    arranged,
    check_size,
    fits,
    in_standard_order,
    mismatch,
    possible_shapes,
)
from hybfit.io.layout import (
    CONVENTIONAL,
    LEAST_SMOOTH_POINTS,
    order_of_array,
    orders_of_shape,
    places_of_w,
    unfolded,
)
from hybfit.io.names import role, words
from hybfit.io.raw import (
    MOST_LISTED,
    Axis,
    Raw,
    Request,
    SeveralCandidates,
    decision,
    only_candidate,
    options_for,
)
from hybfit.io.source import StoredArray

# A shorter array without a telling name is a table of something else.
LEAST_POINTS = 4

FREQUENCY_NAMES = ("omega", "iomega", "omegas", "w", "iw", "wn", "iwn", "freq", "freqs", "frequencies")
BOSONIC_NAMES = ("nu", "inu", "nun", "vn", *FREQUENCY_NAMES)
TIME_NAMES = ("tau",)

# Finds an array of the same file by its path.
Lookup = Callable[[str], StoredArray | None]


@dataclass(frozen=True)
class _Dataset:
    """Something in an archive that has the shape of a Δ or G₀."""

    path: str
    axis: Axis | None  # None where the file does not say
    trace: Callable[[], Array]  # loads one diagonal element, or their sum

    def is_plausible(self) -> bool:
        """Whether the diagonal keeps one sign, as that of a Δ or G₀ does, and is not zero."""
        try:
            values = self.trace()
        except InputError:
            return False
        if len(values) < LEAST_POINTS and role(self.path) is None:
            return False
        signed = values.real if self.axis == "tau" or not np.iscomplexobj(values) else values.imag
        # Matsubara data may cover both signs of ω, and noise may rule the tail.
        upper_half = signed[len(signed) // 2 :]
        return any(abs(part @ np.abs(part)) > 0.8 * (part @ part) for part in (signed, upper_half))


def read_hdf5(file: hdf5.Node, request: Request) -> Raw:
    path = _locate(file, request)
    if role(path) == "weiss" and request.kind is None and request.dataset is None and request.axis is None:
        raise SeveralCandidates("the file has no Δ, but a G₀ that gives it:", [options_for(path, request)])
    group = hdf5.need(file, posixpath.dirname(path))
    if triqs_hdf5.is_function(hdf5.need(file, path)):
        raw = _read_triqs(file, path, request)
    else:
        raw = _read_hdf5_array(file, group, path, request)
    if raw.axis == "real" and raw.eta is None:
        raw = replace(raw, eta=_broadening(_stored_array(hdf5.find(group, "eta"))))
    return raw


def read_numpy(stored: dict[str, StoredArray], request: Request) -> Raw:
    name = request.dataset or ""
    if name and name not in stored:
        known = ", ".join(stored) or "an unnamed one"
        raise InputError(f"there is no array {name!r}, only {known}", code="invalid-option")
    if name not in stored:
        found = [
            _candidate(key, entry) for key, entry in stored.items() if _could_be_data(key, entry, request)
        ]
        name = _choose(found, request)
    raw = _read_array(stored.get, name, request, "NumPy")
    return replace(raw, eta=_broadening(stored.get("eta"))) if raw.axis == "real" else raw


def _read_triqs(file: hdf5.Node, path: str, request: Request) -> Raw:
    request.refuse("a TRIQS object", "omega", "axes")
    raw = triqs_hdf5.read(hdf5.need(file, path), path, request)
    # A Δ of zeros beside a usable function was never filled in. Without one, it is that of an isolated atom.
    if not raw.values.values.any() and (other := _usable_beside(file, path)):
        raise InputError(
            f"{path} is all zeros",
            Remedy.use("instead", **options_for(other, Request())),
            code="invalid-data",
        )
    return raw


def _read_hdf5_array(file: hdf5.Node, group: hdf5.Node, path: str, request: Request) -> Raw:
    """A bare array, with what hybfit's own format keeps beside it in its `group`."""
    is_stated_real = _strings_in(group, "kind") == ("real",)
    # A contradicting option is refused later, with the axis that the file states.
    as_stated = replace(request, kind="real", statistics=None) if is_stated_real else request
    if _strings_in(group, "statistics") == ("boson",):
        as_stated = replace(request, kind=None, statistics="boson")
    raw = _read_array(lambda name: _stored_array(hdf5.find(file, name)), path, as_stated, "HDF5")
    if is_stated_real and request.kind is None:
        raw = replace(raw, reading=(*raw.reading, decision("kind", "real", "file", "kind")))
    names, spins, space = (_strings_in(group, name) for name in ("orbitals", "spins", "space"))
    if len(names) == raw.values.size:
        raw = replace(raw, names=names, space=space[0] if space else None, spins_source="file")
    if len(spins) == raw.values.size and set(spins) <= {UP, DOWN, ""}:
        raw = replace(raw, spins=tuple(spin or None for spin in spins), spins_source="file")
    return raw


def _strings_in(group: hdf5.Node, name: str) -> tuple[str, ...]:
    node = hdf5.find(group, name)
    return () if node is None else tuple(hdf5.strings(node))


def _broadening(entry: StoredArray | None) -> float | None:
    if entry is None or math.prod(entry.shape) != 1:
        return None
    eta = float(numeric(entry.load(), "eta", real=True).item())
    if eta < 0:
        raise InputError(f"eta is {eta:g}, but a broadening cannot be negative", code="invalid-data")
    return eta


def _stored_array(node: Any) -> StoredArray | None:
    if not hdf5.is_array(node):
        return None
    return StoredArray(
        hdf5.shape(node), hdf5.is_complex(node), partial(hdf5.load, node), partial(hdf5.load, node, 0)
    )


# The search


def _locate(file: hdf5.Node, request: Request) -> str:
    """The path of the data: the one that the user gave, or the only candidate under it."""
    top = (request.dataset or "").strip("/")
    node = hdf5.find(file, top)
    if node is None:
        paths = [candidate.path for candidate in _candidates(file, "", request)[:MOST_LISTED]]
        raise InputError(
            f"there is no {top} in the file. It has {', '.join(paths) or 'no function at all'}",
            code="invalid-option",
        )
    if triqs_hdf5.is_function(node) or hdf5.is_array(node):
        return top
    if not hdf5.is_group(node):
        raise InputError(f"{top} is not an array", code="invalid-option")
    if hdf5.find(node, "couplings") is not None and hdf5.find(node, "energies") is not None:
        raise InputError("this is a bath, not Δ: `hybfit eval` turns it into Δ", code="invalid-data")
    # The native format, in which other arrays may sit beside these two.
    if hdf5.is_array(hdf5.find(node, "delta")) and hdf5.is_array(hdf5.find(node, "omega")):
        return posixpath.join(top, "delta")
    return _choose(_candidates(node, top, request), request)


def _candidates(group: hdf5.Node, top: str, request: Request) -> list[_Dataset]:
    """All within the `group`, whose path is `top`, that has the shape of a Δ or G₀."""
    found = []
    for name, node in hdf5.walk(group, triqs_hdf5.is_function):
        path = posixpath.join(top, name)
        if triqs_hdf5.is_function(node):
            on_axis = triqs_hdf5.axis_of(node)
            # Reading a Δ on an unknown mesh names that mesh.
            is_wanted = role(path) == "delta" if on_axis is None else not triqs_hdf5.is_other_quantity(path)
            if is_wanted or on_axis == "bosonic":
                found.append(_Dataset(path, on_axis, partial(_trace, node, path)))
        elif (entry := _stored_array(node)) and _could_be_data(path, entry, request):
            found.append(_candidate(path, entry))
    return found


def _trace(node: hdf5.Node, path: str) -> Array:
    """The trace of a TRIQS function, or on Matsubara frequencies the part of it that keeps its sign."""
    raw = triqs.as_raw(triqs_hdf5.load(node, path), Request(), "TRIQS")
    trace = raw.values.diagonal.sum(axis=1)
    return trace.imag * np.sign(raw.points) if raw.axis == "matsubara" else trace


def _usable_beside(file: hdf5.Node, path: str) -> str | None:
    """A G₀ on Matsubara frequencies in the same group as `path`, or a solver's own fit of its Δ."""
    folder = posixpath.dirname(path)
    paths = [
        each.path
        for each in _candidates(hdf5.need(file, folder), folder, Request())
        if (role(each.path) == "weiss" and each.axis == "matsubara")
        or (triqs_hdf5.is_derived(each.path) and each.is_plausible())
    ]
    # Of several impurities, the one with the same number comes first.
    number = path.rpartition("_")[2]
    others = (other for other in paths if other != path)
    return min(others, key=lambda other: other.rpartition("_")[2] != number, default=None)


def _could_be_data(path: str, entry: StoredArray, request: Request) -> bool:
    """Whether an array's name, type and shape are those of a function, and not of its axis."""
    name = posixpath.basename(path).lower()
    if not entry.shape or name in (*BOSONIC_NAMES, *TIME_NAMES) or path == str(request.omega).strip("/"):
        return False
    is_named = role(path) in ("delta", "weiss") if entry.is_complex else role(path) == "delta"
    may_be_real = request.axis == "bosonic" or request.kind == "spectral" or name == "delta"
    if not (entry.is_complex or may_be_real or (is_named and (_is_in_time(path) or request.axes))):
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


def _candidate(path: str, entry: StoredArray) -> _Dataset:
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

    return _Dataset(path, "tau" if _is_in_time(path) else None, diagonal)


def _choose(found: list[_Dataset], request: Request) -> str:
    """The path of the one candidate that suits the request."""
    bosonic = [each for each in found if each.axis == "bosonic"]
    if request.axis == "bosonic":
        return only_candidate([each.path for each in found if each.axis in (None, "bosonic")], request)
    if found and len(bosonic) == len(found) and not (request.statistics or request.kind):
        # A bosonic mesh states its own statistics.
        return only_candidate([each.path for each in found], request)
    found = [each for each in found if each.axis != "bosonic"]
    # A solver's own fit of its Δ counts only where that Δ itself is not there.
    originals = [each for each in found if not triqs_hdf5.is_derived(each.path)]
    deltas = [each for each in originals if role(each.path) == "delta"]
    if len(originals) < len(found) and any(each.is_plausible() for each in deltas):
        found = originals
    if request.kind in WEISS_KINDS:
        paths = _suitable(found, "weiss", request) or _suitable(found, None, request)
    else:
        paths = _suitable(found, "delta", request) or _suitable(found, None, request)
        if request.kind is None:
            paths += _suitable(found, "weiss", request)
    # Reading the only function, or the only one named as Δ, brings out what is wrong with it.
    named_delta = [candidate for candidate in found if role(candidate.path) == "delta"]
    for left in (found, named_delta):
        if not paths and len(left) == 1 and role(left[0].path):
            return left[0].path
    return only_candidate(paths, request, [candidate.path for candidate in found])


def _suitable(found: list[_Dataset], named: str | None, request: Request) -> list[str]:
    """The paths of the candidates with this role, which lie on the right axis and are plausible."""
    # Inverting a transformed G₀ loses the tail, so it is offered on Matsubara frequencies only.
    is_weiss = named == "weiss" or request.kind in WEISS_KINDS
    # The only function of a file is taken on its name, so that reading it tells what is wrong.
    needs_no_test = (named is not None and len(found) == 1) or request.kind == "spectral"
    paths = []
    for candidate in found:
        if role(candidate.path) != named:
            continue
        if request.axis is not None and candidate.axis not in (None, request.axis):
            continue
        if is_weiss and candidate.axis not in (None, "matsubara"):
            continue
        if needs_no_test or candidate.is_plausible():
            paths.append(candidate.path)
    return paths


# One bare array


def _read_array(lookup: Lookup, path: str, request: Request, family: str) -> Raw:
    """The array at `path`. `family` is the format of its file."""
    request.refuse("an array", "layout", "map", "imag_first", "columns")
    entry = lookup(path)
    assert entry is not None
    name = path or "the array"
    on_axis: Axis = "tau" if request.kind is None and _is_in_time(path) else request.axis or "matsubara"
    listed, own, own_path = _listed(lookup, request), None, None
    if listed is None:
        names = {"tau": TIME_NAMES, "bosonic": BOSONIC_NAMES}.get(on_axis, FREQUENCY_NAMES)
        own, own_path = _beside(lookup, path, names)
        if own is None and (request.beta is None or on_axis == "real"):
            raise axis.missing_axis(on_axis)
    axis_of_signs = "tau" if on_axis == "tau" else request.axis_of_signs
    known = own if listed is None else listed
    values, axes, source = _loaded_in_order(entry, name, known, axis_of_signs, request)
    if values.dtype.kind != "c" and axis_of_signs in ("matsubara", "real") and values.any():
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


def _is_in_time(path: str) -> bool:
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
