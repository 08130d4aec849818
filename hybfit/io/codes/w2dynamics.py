"""w2dynamics: Δ of each impurity of the last iteration.

`fiw` is conj Δ, and only its diagonal. The rest of the matrix is in `g0iw-full`, as iω + `muimp` − G₀⁻¹.
Spin 0 is down.
"""

import posixpath
import re

import h5py
import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_shape
from hybfit.core.orbitals import DOWN
from hybfit.diagnostics.data import constant
from hybfit.errors import InputError
from hybfit.io.archives import hdf5
from hybfit.io.axis import as_frequencies
from hybfit.io.raw import Raw, Request, spin_blocks

# Off-diagonal elements under this share of the largest are the rounding of an inversion.
ROUNDING = 1e-10


def recognises(file: h5py.File) -> bool:
    return hdf5.find(file, ".axes/iw") is not None


def candidates(file: h5py.File, request: Request) -> list[str]:
    """The arrays that `request.dataset` can mean, which may be a whole iteration or impurity."""
    quantity = {"weiss": "g0iw", "tau": "ftau"}.get(request.kind or "", "fiw")
    if request.dataset:
        return _within(file, request.dataset.strip("/"), quantity)
    # Statistics steps repeat one impurity problem, which only the first of them stores.
    numbered = [name for name in file if re.fullmatch(r"(dmft|stat|worm)-\d{1,9}", name)]
    numbered.sort(key=lambda name: (name[:4] != "dmft", -int(name[5:])))
    paths = [name for name in ("dmft-last", "stat-last", *numbered) if hdf5.find(file, name) is not None]
    return next(filter(None, (_within(file, path, quantity) for path in paths)), [])


def _within(file: h5py.File, path: str, quantity: str) -> list[str]:
    node = hdf5.need(file, path)
    if isinstance(node, h5py.Dataset):
        return [path]
    if hdf5.find(node, "value") is not None:
        return [f"{path}/value"]
    found = []
    for impurity in [f"{path}/{name}" for name in sorted(node) if name.startswith("ineq-")] or [path]:
        # The full matrix has all that its diagonal has.
        names = (f"{impurity}/{quantity}{suffix}/value" for suffix in ("-full", ""))
        found += [name for name in names if hdf5.find(file, name) is not None][:1]
    return found


def read(file: h5py.File, path: str) -> Raw:
    impurity, quantity = posixpath.split(path.removesuffix("/value"))
    in_time = quantity.startswith("ftau")
    axis = ".axes/tauf" if in_time else ".axes/iw"
    points = as_frequencies(hdf5.load(hdf5.need(file, axis)), axis)
    # G₀'s diagonal is not the inverse of that of G₀⁻¹, and neither diagonal is the whole Δ.
    if quantity in ("g0iw", "ftau") and hdf5.find(file, f"{impurity}/{quantity}-full/value") is not None:
        path = f"{impurity}/{quantity}-full/value"
    values, spins = _function(file, path, len(points))
    if quantity == "fiw":
        values = _completed(file, impurity, points, values)
    is_delta = quantity.removesuffix("-full") in ("fiw", "ftau")
    return Raw(
        "w2dynamics", points, values, "tau" if in_time else "matsubara", path,
        spin_blocks(spins, values.size // spins, first=DOWN),
        holds="delta" if is_delta else None,
        conjugated=is_delta,
    )  # fmt: skip


def _function(file: h5py.File, path: str, count: int) -> tuple[Blockwise, int]:
    """A diagonal or a matrix, with the spins as its halves, and their number."""
    values = numeric(hdf5.load(hdf5.need(file, path)), path).astype(complex)
    is_matrix = values.ndim == 5 and values.shape[:2] == values.shape[2:4]
    if not (is_matrix or values.ndim == 3) or values.shape[-1] != count or not values.size:
        raise InputError(f"{path} is not a function (orbital, spin, ω) on .axes/iw: choose fiw")
    if not is_matrix:
        return Blockwise.from_diagonal(values.T.reshape(count, -1)), values.shape[1]
    return Blockwise.compact(_matrices(values)), values.shape[1]


def _matrices(values: Array) -> Array:
    size = values.shape[0] * values.shape[1]
    check_shape(values.shape[-1], size)
    return values.transpose(4, 1, 0, 3, 2).reshape(-1, size, size)


def _completed(file: h5py.File, impurity: str, omega: Array, diagonal: Blockwise) -> Blockwise:
    """conj Δ with its off-diagonal elements."""
    path = f"{impurity}/g0iw-full/value"
    if hdf5.find(file, path) is None:
        _check_diagonal(file, impurity)
        return diagonal
    weiss, _ = _function(file, path, len(omega))
    if weiss.size != diagonal.size:
        raise InputError(f"{path} has {weiss.size} orbitals, but fiw has {diagonal.size}")
    full = Blockwise.stacked([-np.linalg.inv(part) for part in weiss.parts()], weiss.pattern.groups)
    levels = hdf5.find(file, f"{impurity}/muimp-full/value")
    if levels is None:
        rising = np.flatnonzero(omega > 0)
        full = full.minus(constant(omega[rising], full[rising]).value)
    else:
        full = full.minus(-_matrices(numeric(hdf5.load(levels), "muimp-full")[..., None])[0])
    values = full.values.conj()
    values[:, full.pattern.places.diagonal()] = diagonal.values
    values[:, np.abs(values).max(axis=0) < ROUNDING * np.abs(diagonal.values).max()] = 0
    return full.like(values)


def _check_diagonal(file: h5py.File, impurity: str) -> None:
    """Without `g0iw-full`, only `ftau-full` can show that `fiw` is not all."""
    path = f"{impurity}/ftau-full/value"
    if (node := hdf5.find(file, path)) is not None:
        power = _function(file, path, hdf5.shape(node)[-1])[0].power()
        if power.sum() - power.trace() > 1e-12 * power.trace():
            raise InputError(
                f"fiw lacks the off-diagonal elements of this Δ: use --dataset {impurity}/ftau-full"
            )
