"""Bare complex arrays, ω × [spin ×] n × n, in HDF5, .npy or .npz. The native HDF5 format is one of them."""

import os
import posixpath
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.hybridization import as_blockwise
from hybfit.errors import InputError
from hybfit.io.archives.choice import Candidate, choose
from hybfit.io.archives.numpy_files import Entry, entries
from hybfit.io.axis import as_frequencies, check_matsubara, frequencies, times
from hybfit.io.codes import alps
from hybfit.io.raw import Raw, Request, role, spin_blocks
from hybfit.io.source import Source

FREQUENCY_NAMES = ("omega", "iomega", "omegas", "w", "iw", "wn", "iwn", "freq", "freqs", "frequencies")
Lookup = Callable[[str], Entry | None]


def read_numpy(source: Source, request: Request) -> Raw:
    arrays = entries(source.content)
    name = request.dataset or ""
    if "" in arrays and not arrays[""].is_complex and len(arrays[""].shape) == 2:
        from hybfit.io.text.table import Table
        from hybfit.io.text_search import from_table

        values = numeric(arrays[""].load(), "the array")
        if values.size:
            return replace(from_table(Table(values, [], []), request), format="NumPy table")
    if name not in arrays:
        if name:
            raise InputError(f"there is no array {name!r}, only {', '.join(arrays) or 'an unnamed one'}")
        name = choose(
            [candidate(key, entry) for key, entry in arrays.items() if could_be_data(key, entry, request)],
            request,
        )
    return read(arrays.get, name, request, "NumPy")


def could_be_data(path: str, entry: Entry, request: Request) -> bool:
    name = posixpath.basename(path).lower()
    if name in (*FREQUENCY_NAMES, "tau") or path == str(request.omega).strip("/"):
        return False
    # One matrix, such as a moment of Δ, is no function of frequency.
    is_function = (
        len(entry.shape) != 2
        or entry.shape[0] > entry.shape[1]
        or (role(path) == "delta" and entry.shape[0] != entry.shape[1])
    )
    is_function &= len(entry.shape) < 3 or (len(entry.shape) < 5 and entry.shape[-1] == entry.shape[-2])
    return (
        bool(entry.shape)
        and is_function
        and (entry.is_complex or name == "delta" or bool(re.search("(delta|hyb).*tau", name)))
    )


def candidate(path: str, entry: Entry) -> Candidate:
    def trace() -> Array:
        values = numeric(entry.load(), path)
        values = np.einsum("...ii->...i", values) if values.ndim > 2 else values
        return values.reshape(len(values), -1).sum(axis=1) if values.size else np.zeros(1)

    return Candidate(path, "tau" if "tau" in posixpath.basename(path).lower() else None, trace)


def read(lookup: Lookup, path: str, request: Request, family: str) -> Raw:
    request.refuse("an array", "layout", "map", "imag_first", "columns")
    entry = lookup(path)
    assert entry is not None
    name = path or "the array"
    values = numeric(entry.load(), name)
    in_time = request.kind == "tau" or (request.kind is None and "tau" in posixpath.basename(path).lower())
    if not entry.is_complex and not in_time and values.any():
        raise InputError(f"{name} is real, but Δ(iω) is complex. For Δ(τ) use --kind tau")
    flavours = alps.flavours(values) if in_time and values.ndim == 1 else 1
    values = values.reshape(flavours, -1).T if flavours > 1 else values
    stored = as_blockwise(values, name)
    given = lookup(os.fspath(request.omega)) if request.omega is not None else None
    if given is None and request.omega is not None and not os.path.exists(request.omega):
        raise InputError(f"--omega {request.omega} is neither in this file nor a file itself")
    listed = None if given is None else as_frequencies(given.load(), "--omega")
    own = (
        None if request.omega is not None else _beside(lookup, path, ("tau",) if in_time else FREQUENCY_NAMES)
    )
    if own is not None and len(own) != len(values):
        raise InputError(
            f"there are {len(own)} frequencies, but {name} has shape {values.shape}, with ω first"
        )
    blocks = spin_blocks(values.shape[1], values.shape[2]) if values.ndim == 4 else ()
    raw = Raw(family, np.zeros(0), stored, "matsubara", path or None, blocks, spins=alps.spins(flavours))
    if in_time:
        if own is None and request.omega is None and request.beta is not None:
            own = np.linspace(0, request.beta, len(values))
        points, warnings = times(frequencies(own, values, replace(request, beta=None), listed), request)
        return replace(raw, points=points, axis="tau", warnings=warnings)
    if request.axis == "real":
        return replace(raw, points=frequencies(own, values, replace(request, beta=None), listed), axis="real")
    points = frequencies(own, stored.diagonal[:, 0], request, listed)
    check_matsubara(points, stored.diagonal.sum(axis=1), request)
    return replace(raw, points=points)


def _beside(lookup: Lookup, path: str, names: tuple[str, ...]) -> Array | None:
    """The axis kept in the same group as the data, or at the root."""
    for folder in (posixpath.dirname(path), ""):
        for name in names:
            if (entry := lookup(posixpath.join(folder, name))) is not None and entry.shape:
                return as_frequencies(entry.load(), name)
    return None
