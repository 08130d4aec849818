"""TRIQS Green's function objects, as TRIQS itself and solid_dmft store them."""

from typing import Any

import h5py
import numpy as np

from hybfit.arrays import Array, numeric
from hybfit.errors import InputError
from hybfit.grids import matsubara
from hybfit.limits import check_shape
from hybfit.readers import hdf5
from hybfit.readers.raw import Raw, Request


def _scheme(node: Any) -> str:
    return hdf5.text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def is_function(node: Any) -> bool:
    return isinstance(node, h5py.Group) and ({"block_names"} <= set(node) or {"data", "mesh"} <= set(node))


def _members(node: h5py.Group) -> list[tuple[str, h5py.Group]]:
    names = hdf5.find(node, "block_names")
    if names is None:
        return [("", node)]
    return [(name, hdf5.need(node, name)) for name in hdf5.strings(names)]


def _mesh_kind(member: h5py.Group) -> str:
    schemes = _scheme(hdf5.need(member, "mesh")) + _scheme(member)
    return next((kind for kind in ("DLR", "ImFreq", "ImTime") if kind in schemes), _scheme(member["mesh"]))


def mesh_kind(node: h5py.Group) -> str:
    """`ImFreq`, `ImTime`, or the name of a mesh that cannot be fitted."""
    try:
        return _mesh_kind(_members(node)[0][1])
    except (InputError, IndexError):
        return "unreadable"


def read(node: h5py.Group, path: str, request: Request) -> Raw:
    kind = mesh_kind(node)
    members = _members(node)
    if kind not in ("ImFreq", "ImTime"):
        raise InputError(
            f"{path} is on a mesh of type {kind!r}, not on Matsubara frequencies or even imaginary times"
        )
    if request.kind == "tau" and kind == "ImFreq":
        raise InputError(f"{path} is on Matsubara frequencies: leave out --kind tau")
    blocks = [(name, _values(member)) for name, member in members]
    axes = [
        _axis(member, len(values), kind) for (_, member), (_, values) in zip(members, blocks, strict=True)
    ]
    if any(not np.array_equal(axis, axes[0]) for axis in axes):
        raise InputError(
            f"the blocks of {path} have different meshes: pick one, as in --dataset {path}/{members[0][0]}"
        )
    return Raw("TRIQS", axes[0], blocks, path, in_time=kind == "ImTime")


def _values(member: h5py.Group) -> Array:
    values = numeric(hdf5.load(hdf5.need(member, "data")), f"{member.name}/data").astype(complex)
    if values.ndim == 1:
        values = values[:, None, None]
    if values.ndim != 3 or values.shape[1] != values.shape[2] or not values.size:
        raise InputError(f"{member.name}/data has shape {values.shape}, not points × n × n")
    check_shape(len(values), values.shape[1])
    return values


def _axis(member: h5py.Group, points: int, kind: str) -> Array:
    mesh = hdf5.need(member, "mesh")
    beta, size = hdf5.scalar(mesh, "beta", "domain/beta"), hdf5.scalar(mesh, "size")
    if beta is None or not 1e-30 < beta < 1e30:
        raise InputError(f"{mesh.name} has no valid beta")
    statistic = hdf5.find(mesh, "statistic") or hdf5.find(mesh, "domain/statistic")
    if statistic is not None and hdf5.text(hdf5.load(statistic)).upper().startswith("B"):
        raise InputError(f"{member.name} is bosonic, and a hybridization function is fermionic")
    if size not in (None, points):
        raise InputError(f"{mesh.name} has {size:g} points, but the data have {points}")
    if kind == "ImTime":
        return np.linspace(0, beta, points)
    if hdf5.scalar(mesh, "positive_freq_only", "start_at_0"):
        return matsubara(beta, points)
    if points % 2:
        raise InputError(f"{mesh.name} should cover both signs of ω, but has an odd number of points")
    return matsubara(beta, points, -points // 2)
