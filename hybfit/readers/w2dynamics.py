"""w2dynamics: `fiw`, which is conj Δ, for each impurity of the last iteration."""

import re

import h5py
import numpy as np

from hybfit.arrays import numeric
from hybfit.errors import InputError
from hybfit.limits import check_shape
from hybfit.readers import hdf5
from hybfit.readers.axis import as_frequencies
from hybfit.readers.raw import Raw, Request, spin_names


def recognises(file: h5py.File) -> bool:
    return hdf5.find(file, ".axes/iw") is not None


def candidates(file: h5py.File, request: Request) -> list[str]:
    """The arrays that `request.dataset` can mean, which may be a whole iteration or impurity."""
    path = (request.dataset or _last_iteration(file)).strip("/")
    node = hdf5.need(file, path)
    if isinstance(node, h5py.Dataset):
        return [path]
    if hdf5.find(node, "value") is not None:
        return [f"{path}/value"]
    quantity = "g0iw" if request.kind == "weiss" else "fiw"
    found = []
    for impurity in [f"{path}/{name}" for name in sorted(node) if name.startswith("ineq-")] or [path]:
        # The full matrix has all that its diagonal has.
        names = (f"{impurity}/{quantity}{suffix}/value" for suffix in ("-full", ""))
        found += [name for name in names if hdf5.find(file, name) is not None][:1]
    return found


def _last_iteration(file: h5py.File) -> str:
    for name in ("dmft-last", "stat-last"):
        if hdf5.find(file, name) is not None:
            return name
    numbered = [name for name in file if re.fullmatch(r"(dmft|stat)-\d+", name)]
    return max(numbered, key=lambda name: int(name[5:]), default="dmft-last")


def read(file: h5py.File, path: str) -> Raw:
    omega = as_frequencies(hdf5.load(hdf5.need(file, ".axes/iw")), ".axes/iw")
    values = numeric(hdf5.load(hdf5.need(file, path)), path)
    if (
        values.ndim not in (3, 5)
        or values.shape[-1] != len(omega)
        or values.dtype.kind != "c"
        or not values.size
    ):
        raise InputError(f"{path} is not a function (orbital, spin, ω) on .axes/iw: choose fiw")
    orbitals, spins = values.shape[:2]
    check_shape(len(omega), orbitals * spins)
    conjugated = bool(re.search(r"(^|/)fiw(-full)?(/value)?$", path))
    if values.ndim == 3:
        blocks = list(values.transpose(1, 2, 0)[..., None] * np.eye(orbitals))
        return Raw(
            "w2dynamics",
            omega,
            list(zip(spin_names(spins), blocks, strict=True)),
            path,
            conjugated=conjugated,
        )
    matrix = values.transpose(4, 1, 0, 3, 2).reshape(len(omega), orbitals * spins, -1)
    names = tuple(f"{spin}:{orbital}" for spin in spin_names(spins) for orbital in range(orbitals))
    return Raw("w2dynamics", omega, [("", matrix)], path, names, conjugated=conjugated)
