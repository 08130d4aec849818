"""HDF5 files: find the data, and hand them to the reader of their family.

A file that no code claims as a whole may hold any mixture of TRIQS's objects and bare arrays, so both are
searched for together.
"""

import posixpath
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.orbitals import DOWN, UP
from hybfit.errors import InputError
from hybfit.io import bare_arrays
from hybfit.io.archives import hdf5
from hybfit.io.archives.choice import Candidate, choose, options_for
from hybfit.io.archives.numpy_files import Entry
from hybfit.io.codes import modules_for
from hybfit.io.codes.triqs import stored as triqs
from hybfit.io.codes.triqs.function import as_raw
from hybfit.io.names import role
from hybfit.io.raw import MOST_LISTED, Raw, Request, SeveralCandidates, decision
from hybfit.io.source import Source
from hybfit.remedies import Remedy


def read(source: Source, request: Request) -> Raw:
    request.refuse("an HDF5 file", "layout", "map", "imag_first", "columns")
    with hdf5.open_hdf5(source) as file:
        for code in modules_for("hdf5"):
            if code.recognises(file, request):
                raw: Raw = code.read(file, request)
                return raw
        path = _locate(file, request)
        group = hdf5.need(file, posixpath.dirname(path))
        if triqs.is_function(hdf5.need(file, path)):
            raw = _read_triqs(file, path, request)
        else:
            raw = _read_array(file, group, path, request)
        if raw.axis == "real" and raw.eta is None:
            raw = replace(raw, eta=_broadening_in(group))
        return raw


def _read_triqs(file: h5py.File, path: str, request: Request) -> Raw:
    request.refuse("a TRIQS object", "omega", "axes")
    if role(path) == "weiss" and request.kind is None and request.dataset is None:
        raise SeveralCandidates("the file has no Δ, but a G₀ that gives it:", [options_for(path, request)])
    raw = triqs.read(hdf5.need(file, path), path, request)
    # A Δ of zeros beside a G₀ was never filled in. Without one, it is that of an isolated atom.
    if not raw.values.values.any() and (weiss := _weiss_beside(file, path)):
        raise InputError(
            f"{path} is all zeros",
            Remedy.use("to take Δ from G₀ instead", dataset=weiss, kind="weiss"),
            code="invalid-data",
        )
    return raw


def _read_array(file: h5py.File, group: h5py.Group, path: str, request: Request) -> Raw:
    """A bare array, with what hybfit's own format keeps beside it in its `group`."""
    is_stated_real = _strings_in(group, "kind") == ("real",)
    # A contradicting option is refused later, with the axis that the file states.
    as_stated = replace(request, kind="real") if is_stated_real else request
    raw = bare_arrays.read(lambda name: _entry(hdf5.find(file, name)), path, as_stated, "HDF5")
    if is_stated_real and request.kind is None:
        raw = replace(raw, reading=(*raw.reading, decision("kind", "real", "file", "kind")))
    names, spins, space = (_strings_in(group, name) for name in ("orbitals", "spins", "space"))
    if len(names) == raw.values.size:
        raw = replace(raw, names=names, space=space[0] if space else None, spins_source="file")
    if len(spins) == raw.values.size and set(spins) <= {UP, DOWN, ""}:
        raw = replace(raw, spins=tuple(spin or None for spin in spins), spins_source="file")
    return raw


def _strings_in(group: h5py.Group, name: str) -> tuple[str, ...]:
    node = hdf5.find(group, name)
    return () if node is None else tuple(hdf5.strings(node))


def _broadening_in(group: h5py.Group) -> float | None:
    """The number `eta` beside real-axis data."""
    node = hdf5.find(group, "eta")
    return hdf5.scalar(group, "eta") if hdf5.is_array(node) and node.size == 1 else None


def _entry(node: Any) -> Entry | None:
    if not hdf5.is_array(node):
        return None
    return Entry(
        hdf5.shape(node), hdf5.is_complex(node), partial(hdf5.load, node), partial(hdf5.load, node, 0)
    )


def _locate(file: h5py.File, request: Request) -> str:
    """The path of the data: the one that the user gave, or the only candidate under it."""
    top = (request.dataset or "").strip("/")
    node = hdf5.find(file, top)
    if node is None:
        paths = [candidate.path for candidate in _candidates(file, "", request)[:MOST_LISTED]]
        raise InputError(
            f"there is no {top} in the file. It has {', '.join(paths) or 'no function at all'}",
            code="invalid-option",
        )
    if triqs.is_function(node) or hdf5.is_array(node):
        return top
    if not isinstance(node, h5py.Group):
        raise InputError(f"{top} is not an array", code="invalid-option")
    if hdf5.find(node, "couplings") is not None and hdf5.find(node, "energies") is not None:
        raise InputError("this is a bath, not Δ: `hybfit eval` turns it into Δ", code="invalid-data")
    # The native format, in which other arrays may sit beside these two.
    if hdf5.is_array(hdf5.find(node, "delta")) and hdf5.is_array(hdf5.find(node, "omega")):
        return posixpath.join(top, "delta")
    return choose(_candidates(node, top, request), request)


def _candidates(group: h5py.Group, top: str, request: Request) -> list[Candidate]:
    """All within the `group`, whose path is `top`, that has the shape of a Δ or G₀."""
    found = []
    for name, node in hdf5.walk(group, triqs.is_function):
        path = posixpath.join(top, name)
        if triqs.is_function(node):
            axis = triqs.axis_of(node)
            if axis is not None and not triqs.is_other_quantity(path):
                found.append(Candidate(path, axis, partial(_trace, node, path)))
        elif (entry := _entry(node)) and bare_arrays.could_be_data(path, entry, request):
            found.append(bare_arrays.candidate(path, entry))
    return found


def _trace(node: h5py.Group, path: str) -> Array:
    """The trace of a TRIQS function, or on Matsubara frequencies the part of it that keeps its sign."""
    raw = as_raw(triqs.load(node, path), Request(), "TRIQS")
    trace = raw.values.diagonal.sum(axis=1)
    return trace.imag * np.sign(raw.points) if raw.axis == "matsubara" else trace


def _weiss_beside(file: h5py.File, path: str) -> str | None:
    """A G₀ on Matsubara frequencies in the same group as `path`."""
    folder = posixpath.dirname(path)
    paths = [
        candidate.path
        for candidate in _candidates(hdf5.need(file, folder), folder, Request())
        if role(candidate.path) == "weiss" and candidate.axis == "matsubara" and candidate.path != path
    ]
    # Of several impurities, the one with the same number comes first.
    number = path.rpartition("_")[2]
    return min(paths, key=lambda weiss: weiss.rpartition("_")[2] != number, default=None)
