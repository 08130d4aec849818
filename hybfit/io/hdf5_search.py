"""HDF5 files: find the data, and hand them to the reader of their family."""

import posixpath
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.orbitals import DOWN, UP
from hybfit.errors import InputError
from hybfit.io import bare_arrays as bare
from hybfit.io.archives import hdf5
from hybfit.io.archives.choice import Candidate, choose
from hybfit.io.archives.numpy_files import Entry
from hybfit.io.axis import frequencies
from hybfit.io.codes import triqs, w2dynamics
from hybfit.io.raw import Raw, Request, role
from hybfit.io.source import Source


def read(source: Source, request: Request) -> Raw:
    request.refuse("an HDF5 file", "layout", "map", "imag_first", "columns")
    with hdf5.open_hdf5(source) as file:
        if w2dynamics.recognises(file):
            request.refuse("a w2dynamics file", "omega")
            found = [Candidate(each) for each in w2dynamics.candidates(file, request)]
            return _checked(w2dynamics.read(file, choose(found, request)), request)
        path = _locate(file, request)
        node = hdf5.need(file, path)
        if not triqs.is_function(node):
            raw = bare.read(lambda each: _entry(hdf5.find(file, each)), path, request, "HDF5")
            return _with_orbital_basis(raw, hdf5.need(file, posixpath.dirname(path)))
        request.refuse("a TRIQS object", "omega")
        raw = triqs.read(node, path)
        if not raw.values.values.any():
            raise InputError(f"{path} is all zeros.{_weiss_hint(file, path)}")
        return _checked(raw, request)


def _checked(raw: Raw, request: Request) -> Raw:
    """The file has its own axis, which --beta must not contradict."""
    if raw.axis == "matsubara":
        frequencies(raw.points, raw.points, request)
    return raw


def _with_orbital_basis(raw: Raw, group: h5py.Group) -> Raw:
    """The native format may keep names, spins and their space beside the data."""
    names, spins, space = (
        () if (node := hdf5.find(group, name)) is None else tuple(hdf5.strings(node))
        for name in ("orbitals", "spins", "space")
    )
    if len(names) == raw.values.size:
        raw = replace(raw, names=names, space=space[0] if space else None)
    if len(spins) == raw.values.size and set(spins) <= {UP, DOWN, ""}:
        raw = replace(raw, spins=tuple(each or None for each in spins))
    return raw


def _entry(node: Any) -> Entry | None:
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return None
    return Entry(hdf5.shape(node), hdf5.is_complex(node), lambda: hdf5.load(node))


def _locate(file: h5py.File, request: Request) -> str:
    top = (request.dataset or "").strip("/")
    node = hdf5.find(file, top)
    if node is None:
        known = ", ".join(each.path for each in _candidates(file, "", request)[:12]) or "no function at all"
        raise InputError(f"there is no {top} in the file. It has {known}")
    if not isinstance(node, h5py.Group) or triqs.is_function(node):
        if _entry(node) is None and not triqs.is_function(node):
            raise InputError(f"{top} is not an array")
        return top
    if hdf5.find(node, "couplings") is not None and hdf5.find(node, "energies") is not None:
        raise InputError("this is a bath, not Δ: `hybfit eval` turns it into Δ")
    # The native format, in which other arrays may sit beside these two.
    if _entry(hdf5.find(node, "delta")) and _entry(hdf5.find(node, "omega")):
        return posixpath.join(top, "delta")
    return choose(_candidates(node, top, request), request)


def _candidates(group: h5py.Group, top: str, request: Request) -> list[Candidate]:
    found = []
    for name, node in hdf5.walk(group, triqs.is_function):
        path = posixpath.join(top, name)
        if triqs.is_function(node):
            if (axis := triqs.axis_of(node)) and not triqs.OTHER_QUANTITY.match(posixpath.basename(path)):
                found.append(Candidate(path, axis, partial(_trace, node, path)))
        elif (entry := _entry(node)) and bare.could_be_data(path, entry, request):
            found.append(bare.candidate(path, entry))
    return found


def _trace(node: h5py.Group, path: str) -> Array:
    """On Matsubara frequencies, the part of it that keeps its sign."""
    raw = triqs.read(node, path)
    trace = raw.values.diagonal.sum(axis=1)
    if raw.axis != "matsubara":
        return trace
    return trace.imag * np.sign(raw.points)


def _weiss_hint(file: h5py.File, path: str) -> str:
    folder = posixpath.dirname(path)
    beside = _candidates(hdf5.need(file, folder), folder, Request())
    weiss = [each.path for each in beside if role(each.path) == "weiss" and each.axis == "matsubara"]
    # Of several impurities, the one with the same number.
    weiss.sort(key=lambda each: each.rsplit("_")[-1] != path.rsplit("_")[-1])
    return f" Take Δ from G₀ instead: --dataset {weiss[0]} --kind weiss" if weiss else ""
