"""HDF5 files: find the data, and hand them to the reader of their family."""

import posixpath
from dataclasses import replace
from typing import Any

import h5py

from hybfit.errors import InputError
from hybfit.readers import bare, hdf5, triqs, w2dynamics
from hybfit.readers.axis import frequencies
from hybfit.readers.choice import Candidate, choose
from hybfit.readers.numpy_files import Entry
from hybfit.readers.raw import Raw, Request, role
from hybfit.readers.source import Source


def read(source: Source, request: Request) -> Raw:
    request.refuse("an HDF5 file", "layout", "map", "imag_first")
    with hdf5.open_hdf5(source) as file:
        if w2dynamics.recognises(file):
            request.refuse("a w2dynamics file", "omega")
            path = choose([Candidate(each, False) for each in w2dynamics.candidates(file, request)], request)
            return _checked(w2dynamics.read(file, path), request)
        path = _locate(file, request)
        node = hdf5.need(file, path)
        if not triqs.is_function(node):
            raw = bare.read(lambda each: _entry(hdf5.find(file, each)), path, request, "HDF5")
            names = hdf5.find(file, posixpath.join(posixpath.dirname(path), "orbitals"))
            return raw if names is None else replace(raw, orbitals=tuple(hdf5.strings(names)))
        request.refuse("a TRIQS object", "omega")
        raw = triqs.read(node, path, request)
        if not any(values.any() for _, values in raw.blocks):
            raise InputError(f"{path} is all zeros.{_weiss_hint(file, path)}")
        return _checked(raw, request)


def _checked(raw: Raw, request: Request) -> Raw:
    """The file has its own axis, which --beta must not contradict."""
    if not raw.in_time:
        frequencies(raw.omega, raw.omega, request)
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
            if (kind := triqs.mesh_kind(node)) in ("ImFreq", "ImTime"):
                found.append(Candidate(path, kind == "ImTime"))
        elif (entry := _entry(node)) and bare.could_be_data(path, entry, request):
            found.append(Candidate(path))
    return found


def _weiss_hint(file: h5py.File, path: str) -> str:
    folder = posixpath.dirname(path)
    beside = _candidates(hdf5.need(file, folder), folder, Request())
    weiss = [each.path for each in beside if role(each.path) == "weiss" and not each.in_time]
    # Of several impurities, the one with the same number.
    weiss.sort(key=lambda each: each.rsplit("_")[-1] != path.rsplit("_")[-1])
    return f" Take Δ from G₀ instead: --dataset {weiss[0]} --kind weiss" if weiss else ""
