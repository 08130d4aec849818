"""Green's functions as TRIQS, from version 1.4 on, and its applications store them in HDF5.

A stored solver may keep the impurity's level and the broadening beside its Δ.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, dagger, hermitian_part, numeric
from hybfit.core.bath import Statistics
from hybfit.core.grids import matsubara
from hybfit.core.orbitals import DOWN, UP, spin_of
from hybfit.errors import InputError, Remedy
from hybfit.io import hdf5
from hybfit.io.codes.triqs import (
    MESH_AXES,
    Function,
    Mesh,
    as_part,
    as_raw,
    check_shapes,
    common_mesh,
    matrix_shape,
    mesh_kind,
)
from hybfit.io.names import role, words
from hybfit.io.raw import Axis, Raw, Request

# What solvers store beside Δ and G: improved estimators, spectra and retarded interactions.
_OTHER_QUANTITY = re.compile(r"(F|Fl|Fr|A|B|I|K\w*|D0|Jperp|nn|O|Pi|W)_(i?w|tau|l|freq|time)(?![a-z])")
# CT-INT's scattering matrix M = Σ + Σ G Σ, which has all the looks of a Δ.
_SCATTERING_MATRIX = re.compile(r"M_(iw|tau)(?![a-z])")
# A stored dict with more members than this is a collection of results, not of blocks.
MOST_BLOCKS = 128

# Where cthyb and ctseg keep the one-body part h − μ that goes with a Δ.
LEVEL_PATHS = ("solve_parameters/h_loc0", "solve_params/h_loc0", "last_solve_params/h_loc0")
# Where ForkTPS keeps its η.
BROADENING_PATH = "last_solve_params/eta"


def is_other_quantity(path: str) -> bool:
    """Whether a solver uses this name for something that is neither its Δ nor its G₀."""
    name = path.rpartition("/")[2]
    # CT-INT derives a shifted G₀ from its input.
    if _OTHER_QUANTITY.match(name) or _SCATTERING_MATRIX.match(name) or name.startswith("G0_shift"):
        return True
    first_word = "".join(words(name)[:1])
    return role(name) is None and bool(re.fullmatch(r"chi\d*|susc\w*", first_word))


def is_derived(path: str) -> bool:
    """Whether this is the Δ of the bath that ForkTPS has fitted itself."""
    return path.rpartition("/")[2].startswith("Delta_recons")


def is_function(node: Any) -> bool:
    """Whether the node is a `Gf`, a `BlockGf`, a `Block2Gf`, or a dict with a `Gf` for each spin block."""
    if not hdf5.is_group(node):
        return False
    if "block_names" in node:
        # A stored solver has `block_names` too, but no members of those names.
        names = hdf5.strings(hdf5.need(node, "block_names"))
        return _scheme(node) == "BlockGf" or any(_is_single(hdf5.find(node, name)) for name in names[:1])
    return _is_single(node) or ("block_names1" in node and "block_names2" in node) or _is_spin_dict(node)


def axis_of(node: hdf5.Node) -> Axis | None:
    """The axis on which the function is stored, or None for one that cannot be a Δ or G₀."""
    try:
        first = _members(node)[1][0]
        (kind, statistics), (_, rows, columns) = _kind(first), _shape(first)
    except InputError:
        return None
    if rows != columns:
        return None
    return "bosonic" if statistics == "boson" else MESH_AXES[kind]


def read(node: hdf5.Node, path: str, request: Request) -> Raw:
    """The function, with the level and the broadening of the solver that it belongs to."""
    if request.kind is None and _SCATTERING_MATRIX.match(path.rpartition("/")[2]):
        raise InputError(
            f"{path} is named like the scattering matrix of CT-INT, which is no hybridization",
            Remedy.other("read the solver's G0_iw instead"),
            Remedy.use("if it is Δ all the same", kind="delta"),
            code="ambiguous-input",
        )
    function = load(node, path)
    owner = node.parent
    if function.names == [""] and (is_function(owner) or spin_of(path.rpartition("/")[2])):
        # A block that is read alone still has its spin in its name.
        function = replace(function, names=[path.rpartition("/")[2]])
    if is_function(owner):
        owner = owner.parent
    raw = as_raw(function, request, "TRIQS", path)
    level = _stored_level(owner, function) if role(path) == "delta" else None
    return replace(raw, level=level, eta=hdf5.scalar(owner, BROADENING_PATH) if raw.axis == "real" else None)


def load(node: hdf5.Node, path: str) -> Function:
    names, members = _members(node)
    shapes = [_shape(member) for member in members]
    check_shapes(shapes, len(names), path)
    meshes = [_mesh(member, shape[0]) for member, shape in zip(members, shapes, strict=True)]
    mesh = common_mesh(meshes, path, Remedy.use("to pick one", dataset=f"{path}/{names[0]}"))
    parts = [as_part(hdf5.load(hdf5.need(member, "data")), f"{member.name}/data") for member in members]
    return Function(mesh, names, parts)


def _scheme(node: Any) -> str:
    """The name of the stored type."""
    return hdf5.text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def _is_single(node: Any) -> bool:
    return hdf5.is_group(node) and "data" in node and "mesh" in node


def _is_spin_dict(node: hdf5.Node) -> bool:
    if len(node) > MOST_BLOCKS or not all(isinstance(name, str) for name in node):
        return False
    # Members that are named as Δ or G are functions of their own.
    spins = {None if role(name) else spin_of(name) for name in node}
    return spins == {UP, DOWN} and all(_is_single(hdf5.find(node, name)) for name in node)


def _members(node: hdf5.Node) -> tuple[list[str], list[hdf5.Node]]:
    """The names of the blocks, and their functions: of each pair of blocks, for a `Block2Gf`."""
    if "block_names1" in node:
        names, others = (hdf5.strings(hdf5.need(node, f"block_names{index}")) for index in (1, 2))
        if sorted(names) != sorted(others):
            raise InputError(
                f"{node.name} has other blocks in its rows than in its columns, so it is no Δ",
                code="invalid-data",
            )
        paths = [f"{row}_{column}" for row in names for column in names]
    elif "block_names" in node:
        names = paths = hdf5.strings(hdf5.need(node, "block_names"))
    elif _is_single(node):
        return [""], [node]
    else:
        # A stored dict has lost its order, so its blocks get the usual one.
        names = paths = sorted(node, key=lambda name: (spin_of(name) != UP, len(name), name))
    if not names:
        raise InputError(f"{node.name} has no blocks", code="invalid-data")
    return names, [hdf5.need(node, path) for path in paths]


def _shape(member: hdf5.Node) -> tuple[int, ...]:
    return matrix_shape(hdf5.shape(hdf5.need(member, "data")), f"{member.name}/data")


def _kind(member: hdf5.Node) -> tuple[str, Statistics]:
    mesh = hdf5.need(member, "mesh")
    node = hdf5.find(mesh, "statistic") or hdf5.find(mesh, "domain/statistic")
    statistic = "Fermion" if node is None else hdf5.text(hdf5.load(node))
    type_name = _scheme(mesh)
    is_known = any(kind in type_name for kind in (*MESH_AXES, "Product", "Chebyshev"))
    if not is_known and _scheme(member) not in ("", "Gf"):
        # Early versions name the mesh only in the type of the function, such as GfImFreq.
        type_name = _scheme(member)
    return mesh_kind(type_name, member.name, statistic)


def _mesh(member: hdf5.Node, count: int) -> Mesh:
    """The mesh of a function with `count` points."""
    (kind, statistics), group = _kind(member), hdf5.need(member, "mesh")
    size = hdf5.scalar(group, "size", "n_tau")
    if size not in (None, count):
        raise _damaged(group, f"has {size:g} points, but the data have {count}")
    if kind == "ReFreq":
        first, last = hdf5.scalar(group, "min"), hdf5.scalar(group, "max")
        if first is None or last is None:
            raise _damaged(group, "is a MeshReFreq without its min and max")
        return Mesh(kind, np.linspace(first, last, count))
    if kind == "ReFreqLog":
        return Mesh(kind, _logarithmic(group, count))
    if MESH_AXES[kind] == "real":
        return Mesh(kind, _listed(group, "points", count))
    beta = hdf5.scalar(group, "beta", "domain/beta")
    if beta is None or not 1e-30 < beta < 1e30:
        raise _damaged(group, "has no valid beta")
    if statistics == "boson":
        return Mesh(kind, 2 * np.pi / beta * _bosonic_numbers(group, kind, count), beta, statistics="boson")
    if kind.startswith("DLR"):
        return _dlr_mesh(group, kind, beta, count)
    if kind == "Legendre":
        return Mesh(kind, np.arange(count), beta)
    if kind == "ImTime":
        return Mesh(kind, np.linspace(0, beta, count), beta)
    if hdf5.scalar(group, "positive_freq_only", "start_at_0"):
        return Mesh(kind, matsubara(beta, count), beta)
    if count % 2:
        raise _damaged(group, "should cover both signs of ω, but has an odd number of points")
    return Mesh(kind, matsubara(beta, count, -count // 2), beta)


def _logarithmic(group: hdf5.Node, count: int) -> Array:
    """The frequencies ±w_max / ratio^n, down to a cut-off."""
    largest, ratio = hdf5.scalar(group, "w_max"), hdf5.scalar(group, "ratio")
    if largest is None or ratio is None or ratio <= 1 or count % 2:
        raise _damaged(group, "is no MeshReFreqLog with a w_max, a ratio and an even number of points")
    falling = largest * ratio ** -np.arange(count // 2, dtype=float)
    return np.concatenate([-falling, falling[::-1]])


def _bosonic_numbers(group: hdf5.Node, kind: str, count: int) -> Array:
    """The n of ν = 2πn/β."""
    if kind == "DLRImFreq":
        return _listed(group, "dlr_if/if", count)
    if hdf5.scalar(group, "positive_freq_only", "start_at_0"):
        return np.arange(count)
    if count % 2 == 0:
        raise _damaged(group, "should cover ν = 0 and both signs of ν, but has an even number of points")
    return np.arange(count) - count // 2


def _dlr_mesh(group: hdf5.Node, kind: str, beta: float, count: int) -> Mesh:
    nodes = None
    if kind == "DLRImFreq" or hdf5.find(group, "dlr_if/if") is not None:
        nodes = (2 * _listed(group, "dlr_if/if", count) + 1) * np.pi / beta
    if kind == "DLRImFreq" and nodes is not None:
        return Mesh(kind, nodes, beta)
    levels = _listed(group, "dlr_freq", count)
    points = levels if kind == "DLR" else _listed(group, "dlr_it/it", count)
    return Mesh(kind, points, beta, levels, nodes)


def _listed(group: hdf5.Node, name: str, count: int) -> Array:
    values = numeric(hdf5.load(hdf5.need(group, name)), name, real=True).ravel()
    if len(values) != count:
        raise _damaged(group, f"has {len(values)} points, but the data have {count}")
    return values


def _damaged(mesh: hdf5.Node, fault: str) -> InputError:
    return InputError(f"{mesh.name} {fault}", code="unreadable-file")


def _stored_level(solver: hdf5.Node, function: Function) -> Array | None:
    """h − μ among the orbitals of the function, or None if the solver has none that suits them."""
    nodes = (hdf5.find(solver, path) for path in LEVEL_PATHS)
    operator = next((node for node in nodes if _is_operator(node)), None)
    if operator is None:
        return None
    terms = _one_body_terms(operator)
    if not terms:
        # The solver had G₀ for its input, which holds the level itself.
        return None
    # An operator's indices are stored with "s" before a string, and "i" before an integer.
    orbitals = [
        (f"s{name}", f"i{index}")
        for name, size in zip(function.names, function.sizes, strict=True)
        for index in range(size)
    ]
    own_blocks = {block for block, _ in orbitals}
    level = np.zeros((len(orbitals), len(orbitals)), complex)
    for (row, column), value in terms.items():
        if row in orbitals and column in orbitals:
            level[orbitals.index(row), orbitals.index(column)] = value
        elif row[0] in own_blocks and column[0] in own_blocks:
            return None
    level = numeric(level, str(operator.name))
    if not np.allclose(level, dagger(level), rtol=1e-6, atol=1e-6 * np.abs(level).max()):
        return None
    return hermitian_part(level if level.imag.any() else level.real)


def _is_operator(node: hdf5.Node) -> bool:
    if not hdf5.is_array(node) or "fundamental_operator_set" not in node.attrs:
        return False
    return {"re", "im", "op_indices"} <= set(node.dtype.names or ())


def _one_body_terms(operator: hdf5.Node) -> dict[tuple[tuple[str, ...], tuple[str, ...]], complex]:
    """The h_ab of Σ h_ab c†_a c_b, by the indices of a and b. It is empty for any other kind of operator."""
    labels = [tuple(map(hdf5.text, row)) for row in operator.attrs["fundamental_operator_set"]]
    terms = {}
    for monomial in hdf5.load(operator):
        # Each factor is its number among the labels, from 1, and is negative for an annihilator.
        factors = [int(number) for number in monomial["op_indices"] if number != 0]
        if not factors:
            continue
        if len(factors) != 2 or not (0 < factors[0] <= len(labels) and 0 < -factors[1] <= len(labels)):
            return {}
        terms[labels[factors[0] - 1], labels[-factors[1] - 1]] = complex(monomial["re"], monomial["im"])
    return terms
