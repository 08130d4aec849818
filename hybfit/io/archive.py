"""The search for Δ in an HDF5 or .npz archive. One candidate is taken, and several are listed.

An HDF5 file that no code claims as a whole may hold any mixture of TRIQS's objects and bare arrays, so both
are searched for together.
"""

import math
import posixpath
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.orbitals import DOWN, UP
from hybfit.errors import InputError, Remedy
from hybfit.io import hdf5
from hybfit.io.arrays import BOSONIC_NAMES, TIME_NAMES, is_in_time, read_array
from hybfit.io.codes import triqs, triqs_hdf5
from hybfit.io.indices import fits, in_standard_order, possible_shapes
from hybfit.io.layout import CONVENTIONAL, LEAST_SMOOTH_POINTS, orders_of_shape, places_of_w
from hybfit.io.names import role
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
        raw = _read_array(file, group, path, request)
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
    raw = read_array(stored.get, name, request, "NumPy")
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


def _read_array(file: hdf5.Node, group: hdf5.Node, path: str, request: Request) -> Raw:
    """A bare array, with what hybfit's own format keeps beside it in its `group`."""
    is_stated_real = _strings_in(group, "kind") == ("real",)
    # A contradicting option is refused later, with the axis that the file states.
    as_stated = replace(request, kind="real", statistics=None) if is_stated_real else request
    if _strings_in(group, "statistics") == ("boson",):
        as_stated = replace(request, kind=None, statistics="boson")
    raw = read_array(lambda name: _stored_array(hdf5.find(file, name)), path, as_stated, "HDF5")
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
            axis = triqs_hdf5.axis_of(node)
            # Reading a Δ on an unknown mesh names that mesh.
            is_wanted = role(path) == "delta" if axis is None else not triqs_hdf5.is_other_quantity(path)
            if is_wanted or axis == "bosonic":
                found.append(_Dataset(path, axis, partial(_trace, node, path)))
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
    if not (entry.is_complex or may_be_real or (is_named and (is_in_time(path) or request.axes))):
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

    return _Dataset(path, "tau" if is_in_time(path) else None, diagonal)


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
    if len(originals) < len(found) and any(
        role(each.path) == "delta" and each.is_plausible() for each in originals
    ):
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
    is_vouched_for = (named is not None and len(found) == 1) or request.kind == "spectral"
    paths = []
    for candidate in found:
        if role(candidate.path) != named:
            continue
        if request.axis is not None and candidate.axis not in (None, request.axis):
            continue
        if is_weiss and candidate.axis not in (None, "matsubara"):
            continue
        if is_vouched_for or candidate.is_plausible():
            paths.append(candidate.path)
    return paths
