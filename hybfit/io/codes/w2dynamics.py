"""w2dynamics: Δ of each impurity of the last iteration.

`fiw` is conj Δ, and only its diagonal. The rest of the matrix is in `g0iw-full`, as iω + `muimp` − G₀⁻¹.
A diagonal has the axes (orbital, spin, ω), and a matrix (orbital, spin, orbital, spin, ω). Spin 0 is down.
"""

import math
import posixpath
import re

import h5py
import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_stored
from hybfit.core.orbitals import DOWN
from hybfit.diagnostics.data import constant
from hybfit.errors import InputError
from hybfit.io.archives import hdf5
from hybfit.io.archives.choice import Candidate, choose
from hybfit.io.axis import as_frequencies, frequencies
from hybfit.io.raw import Raw, Request, spin_blocks
from hybfit.io.transforms.weiss import inverted
from hybfit.remedies import Remedy

# Off-diagonal elements under this share of the largest are the rounding of an inversion.
INVERSION_RTOL = 1e-10
# The array that each `kind` is read from. Any other is read from `fiw`.
QUANTITIES = {"weiss": "g0iw", "tau": "ftau"}


def recognises(file: h5py.File, request: Request) -> bool:
    return hdf5.find(file, ".axes/iw") is not None


def read(file: h5py.File, request: Request) -> Raw:
    request.refuse("a w2dynamics file", "omega", "axes")
    path = choose([Candidate(path) for path in _candidates(file, request)], request)
    impurity, quantity = posixpath.split(path.removesuffix("/value"))
    in_time = quantity.startswith("ftau")
    axis_path = ".axes/tauf" if in_time else ".axes/iw"
    points = as_frequencies(hdf5.load(hdf5.need(file, axis_path)), axis_path)
    if not in_time:
        # The file has its own β, which the option must not contradict.
        frequencies(points, points, request)
    # G₀'s diagonal is not the inverse of that of G₀⁻¹, and neither diagonal is the whole Δ.
    if quantity in ("g0iw", "ftau") and hdf5.find(file, f"{impurity}/{quantity}-full/value") is not None:
        path = f"{impurity}/{quantity}-full/value"
    values, spins = _function(file, path, len(points))
    if quantity == "fiw":
        values = _completed(file, impurity, points, values)
    is_delta = quantity.removesuffix("-full") in ("fiw", "ftau")
    return Raw(
        "w2dynamics",
        points,
        values,
        "tau" if in_time else "matsubara",
        path,
        spin_blocks(spins, values.size // spins, first=DOWN),
        holds="delta" if is_delta else None,
        conjugated=is_delta,
    )


def _candidates(file: h5py.File, request: Request) -> list[str]:
    """The arrays that the option `dataset` can mean, which may name a whole iteration or impurity."""
    quantity = QUANTITIES.get(request.kind or "", "fiw")
    if request.dataset:
        return _within(file, request.dataset.strip("/"), quantity)
    # The latest step comes first. Statistics steps repeat one impurity problem, which only the first of
    # them stores, so the search goes on until a step has it.
    numbered = [name for name in file if re.fullmatch(r"(dmft|stat|worm)-\d{1,9}", name)]
    numbered.sort(key=lambda name: (not name.startswith("dmft"), -int(name.partition("-")[2])))
    for step in ("dmft-last", "stat-last", *numbered):
        if hdf5.find(file, step) is not None and (found := _within(file, step, quantity)):
            return found
    return []


def _within(file: h5py.File, path: str, quantity: str) -> list[str]:
    node = hdf5.need(file, path)
    if isinstance(node, h5py.Dataset):
        return [path]
    if hdf5.find(node, "value") is not None:
        return [f"{path}/value"]
    impurities = [f"{path}/{name}" for name in sorted(node) if name.startswith("ineq-")]
    found = []
    for impurity in impurities or [path]:
        # The full matrix has all that its diagonal has.
        for array in (f"{impurity}/{quantity}-full/value", f"{impurity}/{quantity}/value"):
            if hdf5.find(file, array) is not None:
                found.append(array)
                break
    return found


def _function(file: h5py.File, path: str, count: int) -> tuple[Blockwise, int]:
    """A diagonal or a matrix on `count` points, with the spins as its halves, and the number of spins."""
    node = hdf5.need(file, path)
    shape = hdf5.shape(node)
    is_matrix = len(shape) == 5 and shape[:2] == shape[2:4]
    if not (is_matrix or len(shape) == 3) or shape[-1] != count or 0 in shape:
        raise InputError(
            f"{path} is not a function (orbital, spin, ω) on .axes/iw",
            Remedy.other("choose fiw"),
            code="invalid-data",
        )
    check_stored(count, shape[0] * shape[1], math.prod(shape[:-1]))
    values = numeric(hdf5.load(node), path).astype(complex, copy=False)
    if is_matrix:
        return Blockwise.compact(_matrices(values)), shape[1]
    return Blockwise.from_diagonal(values.T.reshape(count, -1)), shape[1]


def _matrices(values: Array) -> Array:
    """From the axes (orbital, spin, orbital, spin, ω) to (ω, spin-orbital, spin-orbital)."""
    size = values.shape[0] * values.shape[1]
    return values.transpose(4, 1, 0, 3, 2).reshape(-1, size, size)


def _completed(file: h5py.File, impurity: str, omega: Array, diagonal: Blockwise) -> Blockwise:
    """conj Δ with its off-diagonal elements."""
    path = f"{impurity}/g0iw-full/value"
    if hdf5.find(file, path) is None:
        _check_diagonal(file, impurity)
        return diagonal
    weiss, _ = _function(file, path, len(omega))
    if weiss.size != diagonal.size:
        raise InputError(
            f"{path} has {weiss.size} orbitals, but fiw has {diagonal.size}", code="invalid-data"
        )
    # Off the diagonal, −G₀⁻¹ is Δ − muimp.
    full = weiss.like(-inverted(weiss).values)
    muimp = hdf5.find(file, f"{impurity}/muimp-full/value")
    if muimp is None:
        rising = np.flatnonzero(omega > 0)
        full = full.minus(constant(omega[rising], full[rising]).value)
    else:
        full = full.minus(-_matrices(numeric(hdf5.load(muimp), "muimp-full")[..., None])[0])
    values = full.values.conj()
    values[:, full.pattern.places.diagonal()] = diagonal.values
    values[:, np.abs(values).max(axis=0) < INVERSION_RTOL * np.abs(diagonal.values).max()] = 0
    return full.like(values)


def _check_diagonal(file: h5py.File, impurity: str) -> None:
    """Without `g0iw-full`, only `ftau-full` can show that `fiw` is not all of Δ."""
    path = f"{impurity}/ftau-full/value"
    node = hdf5.find(file, path)
    if node is None or not hdf5.shape(node):
        return
    power = _function(file, path, hdf5.shape(node)[-1])[0].power()
    if power.sum() - power.trace() > 1e-12 * power.trace():
        raise InputError(
            "fiw lacks the off-diagonal elements of this Δ",
            Remedy.use(dataset=f"{impurity}/ftau-full"),
            code="invalid-data",
        )
