"""TRIQS Green's function objects (`Gf`, `BlockGf`, `Block2Gf`), as TRIQS and its applications store them."""

import re
from typing import Any

import h5py
import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import matsubara
from hybfit.core.limits import check_shape
from hybfit.errors import InputError
from hybfit.io.archives import hdf5
from hybfit.io.raw import Axis, Raw

# A part of the mesh's name, and the axis of what is read from it. The first that matches counts.
MESHES: dict[str, Axis] = {
    "DLRImFreq": "matsubara",
    "DLRImTime": "matsubara",
    "DLR": "matsubara",
    "ImFreq": "matsubara",
    "ImTime": "tau",
    "ReFreqPts": "real",
    "PointMesh": "real",
    "ReFreq": "real",
}
# What solvers store beside Δ and G: improved estimators, spectra, susceptibilities and retarded interactions.
OTHER_QUANTITY = re.compile(r"(F|Fl|Fr|A|B|I|K\w*|D0|Jperp|nn|O|Pi|W)_(i?w|tau|l|freq|time)|chi|[Ss]usc")


def _scheme(node: Any) -> str:
    return hdf5.text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def _is_single(node: Any) -> bool:
    return isinstance(node, h5py.Group) and "data" in node and "mesh" in node


def is_function(node: Any) -> bool:
    """A stored solver has `block_names` too, but no member of those names."""
    if not isinstance(node, h5py.Group):
        return False
    if "block_names" in node:
        names = hdf5.strings(hdf5.need(node, "block_names"))
        return _scheme(node) == "BlockGf" or any(_is_single(hdf5.find(node, name)) for name in names[:1])
    return _is_single(node) or ("block_names1" in node and "block_names2" in node)


def _members(node: h5py.Group) -> tuple[list[str], list[h5py.Group]]:
    """The names of the blocks, and their functions: of each pair of blocks, for a `Block2Gf`."""
    if "block_names1" in node:
        names, others = (hdf5.strings(hdf5.need(node, f"block_names{index}")) for index in (1, 2))
        if sorted(names) != sorted(others):
            raise InputError(f"{node.name} has other blocks in its rows than in its columns, so it is no Δ")
        return names, [hdf5.need(node, f"{row}_{column}") for row in names for column in names]
    if "block_names" not in node:
        return [""], [node]
    names = hdf5.strings(hdf5.need(node, "block_names"))
    if not names:
        raise InputError(f"{node.name} has no blocks")
    return names, [hdf5.need(node, name) for name in names]


def _mesh_kind(member: h5py.Group) -> str:
    mesh = hdf5.need(member, "mesh")
    kind = next((kind for kind in MESHES if kind in _scheme(mesh) + _scheme(member)), None)
    if kind is None or "Product" in _scheme(mesh):
        raise InputError(
            f"{member.name} is on a mesh of type {_scheme(mesh)!r}, not on frequencies, times or a DLR mesh"
        )
    statistic = hdf5.find(mesh, "statistic") or hdf5.find(mesh, "domain/statistic")
    if statistic is not None and hdf5.text(hdf5.load(statistic)).upper().startswith("B"):
        raise InputError(f"{member.name} is bosonic, and a hybridization function is fermionic")
    return kind


def axis_of(node: h5py.Group) -> Axis | None:
    """The axis on which the function is stored, or None for one that cannot be a Δ or G₀."""
    try:
        first = _members(node)[1][0]
        kind, shape = _mesh_kind(first), hdf5.shape(hdf5.need(first, "data"))
    except (InputError, AttributeError, TypeError):
        return None
    if len(shape) != 1 and (len(shape) != 3 or shape[1] != shape[2]):
        return None
    return "tau" if kind == "DLRImTime" else MESHES[kind]


def read(node: h5py.Group, path: str) -> Raw:
    names, members = _members(node)
    kind, parts = _mesh_kind(members[0]), [_values(member) for member in members]
    axes = [_points(member, len(part), kind) for member, part in zip(members, parts, strict=True)]
    if any(not np.array_equal(axis, axes[0]) for axis in axes):
        raise InputError(
            f"the blocks of {path} have different meshes: pick one, as in --dataset {path}/{names[0]}"
        )
    count = len(names)
    diagonal = parts[:: count + 1] if len(parts) > count else parts
    if any(part.shape[1] != part.shape[2] for part in diagonal):
        raise InputError(
            f"{path} has blocks of shape {[each.shape for each in diagonal]}, not points × n × n"
        )
    check_shape(1, sum(part.shape[1] for part in diagonal))
    values = Blockwise.stacked(parts) if len(parts) == count else _assembled(parts, count, path)
    points = axes[0]
    if kind in ("DLR", "DLRImTime"):
        points, values = _from_dlr(hdf5.need(members[0], "mesh"), kind, points, values)
    # A block that is read alone still has its spin in its name.
    own = path.rpartition("/")[2] if names == [""] and "block_names" in node.parent else ""
    blocks = tuple(
        name or own for name, part in zip(names, diagonal, strict=True) for _ in range(part.shape[1])
    )
    return Raw("TRIQS", points, values, MESHES[kind], path, blocks, stored_on=axis_of(node))


def _assembled(parts: list[Array], count: int, path: str) -> Blockwise:
    try:
        return Blockwise.compact(np.block([parts[row * count : (row + 1) * count] for row in range(count)]))
    except ValueError as error:
        raise (
            error if isinstance(error, InputError) else InputError(f"the blocks of {path} form no matrix")
        ) from None


def _values(member: h5py.Group) -> Array:
    values = numeric(hdf5.load(hdf5.need(member, "data")), f"{member.name}/data").astype(complex)
    if values.ndim == 1:
        values = values[:, None, None]
    if values.ndim != 3 or not values.size:
        raise InputError(f"{member.name}/data has shape {values.shape}, not points × n × n")
    return values


def _beta(mesh: h5py.Group) -> float:
    beta = hdf5.scalar(mesh, "beta", "domain/beta")
    if beta is None or not 1e-30 < beta < 1e30:
        raise InputError(f"{mesh.name} has no valid beta")
    return beta


def _listed(mesh: h5py.Group, name: str, count: int) -> Array:
    values = numeric(hdf5.load(hdf5.need(mesh, name)), name, real=True).ravel()
    if len(values) != count:
        raise InputError(f"{mesh.name} has {len(values)} points, but the data have {count}")
    return values


def _points(member: h5py.Group, count: int, kind: str) -> Array:
    mesh = hdf5.need(member, "mesh")
    size = hdf5.scalar(mesh, "size", "n_tau")
    if size not in (None, count):
        raise InputError(f"{mesh.name} has {size:g} points, but the data have {count}")
    if kind == "ReFreq":
        first, last = hdf5.scalar(mesh, "min"), hdf5.scalar(mesh, "max")
        if first is None or last is None:
            raise InputError(f"{mesh.name} is a MeshReFreq without its min and max")
        return np.linspace(first, last, count)
    if MESHES[kind] == "real":
        return _listed(mesh, "points", count)
    if kind == "DLRImFreq":
        return (2 * _listed(mesh, "dlr_if/if", count) + 1) * np.pi / _beta(mesh)
    if kind.startswith("DLR"):
        return _listed(mesh, "dlr_freq" if kind == "DLR" else "dlr_it/it", count)
    if kind == "ImTime":
        return np.linspace(0, _beta(mesh), count)
    if hdf5.scalar(mesh, "positive_freq_only", "start_at_0"):
        return matsubara(_beta(mesh), count)
    if count % 2:
        raise InputError(f"{mesh.name} should cover both signs of ω, but has an odd number of points")
    return matsubara(_beta(mesh), count, -count // 2)


def _from_dlr(mesh: h5py.Group, kind: str, points: Array, values: Blockwise) -> tuple[Array, Blockwise]:
    from hybfit.io.transforms import dlr

    levels = _listed(mesh, "dlr_freq", len(points))
    if kind == "DLR":
        omega, found = dlr.from_coefficients(_beta(mesh), levels, values.values)
    else:
        omega, found = dlr.from_times(_beta(mesh), levels, points, values.values)
    return omega, values.like(found)
