"""Green's functions of TRIQS in memory.

They are known by their `mesh` and `data` and by the name of the mesh's class, and never by an import,
since the modules of TRIQS change between its versions. So DCore's own classes pass too.
"""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.grids import matsubara
from hybfit.errors import InputError
from hybfit.io.codes.triqs.function import (
    MESH_AXES,
    Function,
    Mesh,
    as_part,
    check_shapes,
    common_mesh,
    matrix_shape,
    mesh_kind,
)

SUBJECT = "the Green's function"


def members(green: Any) -> list[tuple[Any, Any]]:
    """Each `Gf` with its key, or nothing if this is no Green's function.

    The key is the name of the block, a pair of names for a `Block2Gf`, and empty for a plain `Gf`. A dict
    counts as a `BlockGf`.
    """
    if _is_single(green):
        return [("", green)]
    if isinstance(green, np.ndarray | str | bytes):
        return []
    found = []
    try:
        for key, member in green.items() if isinstance(green, Mapping) else green:
            if not _is_single(member):
                return []
            found.append((key, member))
    except (TypeError, ValueError):
        return []
    return found


def as_function(green: Any) -> Function:
    """A copy of the values of a `Gf`, `BlockGf` or `Block2Gf`."""
    by_key = dict(members(green))
    if not by_key:
        raise InputError(
            f"expected a Gf, BlockGf or Block2Gf of TRIQS, not {type(green).__name__}", code="invalid-data"
        )
    keys = names = list(by_key)
    if all(isinstance(key, tuple) and len(key) == 2 for key in keys):
        names = list(dict.fromkeys(row for row, _ in keys))
        keys = [(row, column) for row in names for column in names]
        if set(keys) != set(by_key):
            raise InputError(
                f"{SUBJECT} has other blocks in its rows than in its columns, so it is no Δ",
                code="invalid-data",
            )
    blocks = [by_key[key] for key in keys]
    mesh = common_mesh([_mesh(block.mesh, len(block.data)) for block in blocks], SUBJECT)
    check_shapes([matrix_shape(np.shape(block.data), SUBJECT) for block in blocks], len(names), SUBJECT)
    return Function(mesh, [str(name) for name in names], [as_part(block.data, SUBJECT) for block in blocks])


def _is_single(green: Any) -> bool:
    return hasattr(green, "mesh") and hasattr(green, "data")


def _mesh(mesh: Any, count: int) -> Mesh:
    # Some versions have an enumeration for the statistic, which prints with the name of its class.
    statistic = str(getattr(mesh, "statistic", "Fermion")).rpartition(".")[2]
    kind = mesh_kind(type(mesh).__name__, SUBJECT, statistic)
    if MESH_AXES[kind] == "real":
        return Mesh(kind, _points(mesh, count).real)
    beta = float(mesh.beta)
    if kind == "ImFreq":
        has_both_signs = _value(next(_iterate(mesh))).imag < 0
        return Mesh(kind, matsubara(beta, count, -count // 2 if has_both_signs else 0), beta)
    if kind == "ImTime":
        return Mesh(kind, np.linspace(0, beta, count), beta)
    if kind == "Legendre":
        return Mesh(kind, np.arange(count), beta)
    if kind == "DLRImFreq":
        return Mesh(kind, _points(mesh, count).imag, beta)
    own = _points(mesh, count).real
    nodes = _points_of_partner(mesh, "MeshDLRImFreq", count)
    nodes = None if nodes is None else nodes.imag
    if kind == "DLR":
        return Mesh(kind, own, beta, own, nodes)
    levels = _points_of_partner(mesh, "MeshDLR", count)
    if levels is None:
        raise InputError(f"the DLR mesh of {SUBJECT} does not give its basis", code="invalid-data")
    return Mesh(kind, own / beta, beta, levels.real, nodes)


def _points_of_partner(mesh: Any, class_name: str, count: int) -> Array | None:
    """The three meshes of one DLR basis can each be made from any other."""
    # Their classes stand side by side in one module, or in the package above it.
    module = type(mesh).__module__
    for name in (module, module.rpartition(".")[0]):
        partner = getattr(sys.modules.get(name), class_name, None)
        if partner is not None:
            try:
                return _points(partner(mesh), count)
            except TypeError:
                return None
    return None


def _points(mesh: Any, count: int) -> Array:
    points = numeric([_value(point) for point in _iterate(mesh)], f"the mesh of {SUBJECT}")
    if len(points) != count:
        raise InputError(f"{SUBJECT} has {count} values on {len(points)} points", code="invalid-data")
    return points


def _iterate(mesh: Any) -> Any:
    return iter(mesh.values() if hasattr(mesh, "values") else mesh)


def _value(point: Any) -> complex:
    return complex(getattr(point, "value", point))
