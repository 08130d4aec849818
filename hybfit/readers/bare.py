"""Bare complex arrays, ω × [spin ×] n × n, in HDF5, .npy or .npz. The native HDF5 format is one of them."""

import os
import posixpath
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybfit.arrays import Array, numeric
from hybfit.errors import InputError
from hybfit.limits import check_shape
from hybfit.readers.axis import as_frequencies, frequencies
from hybfit.readers.choice import Candidate, choose
from hybfit.readers.numpy_files import Entry, entries
from hybfit.readers.raw import Raw, Request, spin_names
from hybfit.readers.source import Source

FREQUENCY_NAMES = ("omega", "iomega", "omegas", "w", "iw", "wn", "iwn", "freq", "freqs", "frequencies")
Lookup = Callable[[str], Entry | None]


def read_numpy(source: Source, request: Request) -> Raw:
    arrays = entries(source.content)
    name = request.dataset or ""
    if "" in arrays and not arrays[""].is_complex and len(arrays[""].shape) == 2:
        from hybfit.readers.columns import from_table
        from hybfit.readers.text import Table

        values = numeric(arrays[""].load(), "the array")
        if values.size:
            return replace(from_table(Table(values, [], []), request), format="NumPy table")
    if name not in arrays:
        if name:
            raise InputError(f"there is no array {name!r}, only {', '.join(arrays) or 'an unnamed one'}")
        name = choose(
            [Candidate(key) for key, entry in arrays.items() if could_be_data(key, entry, request)], request
        )
    return read(arrays.get, name, request, "NumPy")


def could_be_data(path: str, entry: Entry, request: Request) -> bool:
    name = posixpath.basename(path).lower()
    if name in (*FREQUENCY_NAMES, "tau") or path == str(request.omega).strip("/"):
        return False
    # One matrix, such as a moment of Δ, is no function of frequency.
    is_function = len(entry.shape) != 2 or entry.shape[0] != entry.shape[1]
    return (
        bool(entry.shape)
        and is_function
        and (entry.is_complex or name == "delta" or bool(re.search("(delta|hyb).*tau", name)))
    )


def read(lookup: Lookup, path: str, request: Request, family: str) -> Raw:
    request.refuse("an array", "layout", "map", "imag_first")
    entry = lookup(path)
    assert entry is not None
    name = path or "the array"
    values = numeric(entry.load(), name)
    in_time = request.kind == "tau" or (request.kind is None and "tau" in posixpath.basename(path).lower())
    if not entry.is_complex and not in_time and values.any():
        raise InputError(f"{name} is real, but Δ(iω) is complex. For Δ(τ) use --kind tau")
    blocks = _blocks(values.astype(complex), name)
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
    if not in_time:
        axis = frequencies(own, np.einsum("nii->n", blocks[0][1]), request, listed)
    elif own is None and request.omega is None and request.beta is not None:
        axis = np.linspace(0, request.beta, len(values))
    else:
        axis = frequencies(own, values, replace(request, beta=None), listed)
    return Raw(family, axis, blocks, path or None, in_time=in_time)


def _beside(lookup: Lookup, path: str, names: tuple[str, ...]) -> Array | None:
    """The axis kept in the same group as the data, or at the root."""
    for folder in (posixpath.dirname(path), ""):
        for name in names:
            if (entry := lookup(posixpath.join(folder, name))) is not None and entry.shape:
                return as_frequencies(entry.load(), name)
    return None


def _blocks(values: Array, name: str) -> list[tuple[str, Array]]:
    if values.ndim > 4 or not values.size or (values.ndim > 2 and values.shape[-1] != values.shape[-2]):
        raise InputError(f"{name} has shape {values.shape}, not ω × n × n or ω × spin × n × n")
    check_shape(len(values), values.shape[-1] if values.ndim > 1 else 1)
    if values.ndim == 4:
        check_shape(len(values), values.shape[1] * values.shape[2])
        return list(zip(spin_names(values.shape[1]), values.swapaxes(0, 1), strict=True))
    if values.ndim < 3:
        diagonal = values.reshape(len(values), -1)
        values = diagonal[:, :, None] * np.eye(diagonal.shape[1])
    return [("", values)]
