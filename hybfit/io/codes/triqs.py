"""TRIQS's Green's functions (`Gf`, `BlockGf`, `Block2Gf`), and what their values mean on each kind of mesh.

Objects in memory are known by their `mesh` and `data` and by the name of the mesh's class, and never by an
import, since the modules of TRIQS change between its versions. So DCore's own classes pass too.
`triqs_hdf5` takes the same `Function` from an archive.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.bath import Statistics
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import matsubara
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.limits import check_stored
from hybfit.diagnostics.data import vanishing_in_frequency, vanishing_in_time
from hybfit.errors import InputError, Remedy
from hybfit.io.axis import frequencies
from hybfit.io.imaginary_time import (
    dlr_frequencies,
    dlr_multiplicities,
    dlr_of_times,
    from_dlr,
    from_legendre,
)
from hybfit.io.raw import Axis, Raw, Request

# A part of the mesh's name, and the axis to which it belongs. The first that matches counts.
MESH_AXES: dict[str, Axis] = {
    "DLRImFreq": "matsubara",
    "DLRImTime": "tau",
    "DLR": "matsubara",
    "ImFreq": "matsubara",
    "ImTime": "tau",
    "Legendre": "tau",
    "ReFreqPts": "real",
    "ReFreqLog": "real",
    "PointMesh": "real",
    "ReFreq": "real",
}

SUBJECT = "the Green's function"


@dataclass(frozen=True, eq=False)
class Mesh:
    """The mesh of a function. Its `kind` is a key of `MESH_AXES`.

    The `points` are frequencies ω or times τ, but for three kinds. For "DLR" they are the levels βε of the
    coefficients, for "DLRImTime" the times τ/β, less 1 in the upper half if at all, and for "Legendre" the
    orders.
    """

    kind: str
    points: Array
    beta: float | None = None  # None on the real axis
    levels: Array | None = None  # the βε of the basis, for "DLR" and "DLRImTime"
    nodes: Array | None = None  # the Matsubara frequencies that go with that basis, where they are known
    statistics: Statistics = "fermion"


@dataclass(frozen=True, eq=False)
class Function:
    """Named blocks on one mesh. A plain `Gf` has one block, whose name is empty.

    `parts` has an array of shape (points, n, n) for each block. For a `Block2Gf` it has one for each pair of
    blocks, row by row.
    """

    mesh: Mesh
    names: Sequence[str]
    parts: Sequence[Array]

    @property
    def sizes(self) -> list[int]:
        """The number of orbitals in each block."""
        return _sizes([part.shape for part in self.parts], len(self.names))

    def as_blockwise(self) -> Blockwise:
        count = len(self.names)
        if len(self.parts) == count:
            return Blockwise.stacked(self.parts)
        rows = [list(self.parts[row * count : (row + 1) * count]) for row in range(count)]
        return Blockwise.compact(np.block(rows))


def mesh_kind(type_name: str, subject: str, statistic: str) -> tuple[str, Statistics]:
    """The key of `MESH_AXES` and the statistics of a mesh. `subject` is what an error calls the function."""
    kind = next((kind for kind in MESH_AXES if kind in type_name), None)
    if kind is None or "Product" in type_name or "2D" in type_name:
        raise InputError(
            f"{subject} is on a mesh of type {type_name!r}, which is not read",
            Remedy.other("store it on frequencies, even imaginary times, Legendre polynomials or a DLR mesh"),
            code="invalid-data",
        )
    if not statistic.upper().startswith("B"):
        return kind, "fermion"
    if not kind.endswith("ImFreq"):
        raise InputError(
            f"{subject} is bosonic, and such data are read on Matsubara frequencies only", code="invalid-data"
        )
    return kind, "boson"


def matrix_shape(shape: tuple[int, ...], subject: str) -> tuple[int, ...]:
    """The shape (points, rows, columns) of a block's data. A scalar function counts as 1 × 1."""
    if len(shape) not in (1, 3) or 0 in shape:
        raise InputError(f"{subject} has shape {shape}, not points × n × n", code="invalid-data")
    return shape if len(shape) == 3 else (shape[0], 1, 1)


def check_shapes(shapes: Sequence[tuple[int, ...]], count: int, subject: str) -> None:
    """Refuse the parts of a function with `count` blocks by their shapes, before any is loaded or copied."""
    sizes = _sizes(shapes, count)
    if len(shapes) == count:
        expected = [(size, size) for size in sizes]
    else:
        expected = [(rows, columns) for rows in sizes for columns in sizes]
    if [shape[1:] for shape in shapes] != expected:
        raise InputError(
            f"{subject} has blocks of shape {list(shapes)}, which form no matrix of points × n × n",
            code="invalid-data",
        )
    points = max(shape[0] for shape in shapes)
    check_stored(points, sum(sizes), sum(rows * columns for rows, columns in expected))


def _sizes(shapes: Sequence[tuple[int, ...]], count: int) -> list[int]:
    on_diagonal = shapes if len(shapes) == count else shapes[:: count + 1]
    return [shape[1] for shape in on_diagonal]


def as_part(data: Array, subject: str) -> Array:
    """A block's data as finite, complex matrices."""
    values = numeric(data, subject).astype(complex, copy=False)
    return values.reshape(matrix_shape(values.shape, subject))


def common_mesh(meshes: Sequence[Mesh], subject: str, *remedies: Remedy) -> Mesh:
    """The mesh that all blocks must share."""
    first = meshes[0]
    if any(mesh.kind != first.kind or not np.array_equal(mesh.points, first.points) for mesh in meshes):
        raise InputError(f"the blocks of {subject} have different meshes", *remedies, code="invalid-data")
    return first


def as_raw(function: Function, request: Request, format: str, dataset: str | None = None) -> Raw:
    """The function on frequencies or times. Coefficients and sparse times go to Matsubara frequencies."""
    mesh, values = function.mesh, function.as_blockwise()
    sizes = function.sizes
    blocks = tuple(name for name, size in zip(function.names, sizes, strict=True) for _ in range(size))
    axis = "bosonic" if mesh.statistics == "boson" else MESH_AXES[mesh.kind]
    raw = Raw(format, mesh.points, values, axis, dataset, blocks, stored_on=axis)
    if mesh.kind == "Legendre":
        raw = _from_legendre(raw, mesh)
    elif mesh.kind.startswith("DLR"):
        raw = _from_dlr(raw, mesh, request)
    if raw.axis in ("matsubara", "bosonic"):
        # The mesh has its own β, which the option must not contradict.
        frequencies(raw.points, raw.points, Request(beta=request.beta, statistics=mesh.statistics))
    return raw


def _from_legendre(raw: Raw, mesh: Mesh) -> Raw:
    assert mesh.beta is not None
    omega, values, error = from_legendre(mesh.beta, raw.values)
    return replace(raw, points=omega, values=values, axis="matsubara", transform_error=error)


def _from_dlr(raw: Raw, mesh: Mesh, request: Request) -> Raw:
    assert mesh.beta is not None
    if mesh.kind == "DLRImFreq":
        return replace(raw, multiplicity=dlr_multiplicities(mesh.beta, mesh.points))
    assert mesh.levels is not None
    coefficients = raw.values
    if mesh.kind == "DLRImTime":
        in_time = vanishing_in_time(mesh.beta * (mesh.points % 1), raw.values) or raw.values
        coefficients = dlr_of_times(mesh.levels, mesh.points, in_time)
    elif mesh.nodes is not None:
        # Rounding shows as such only on the nodes. Between them it has become a smooth function.
        at_nodes = from_dlr(mesh.levels / mesh.beta, coefficients, mesh.nodes)
        if vanishing_in_frequency(mesh.nodes, at_nodes, from_weiss=False) is not None:
            coefficients = coefficients.like(np.zeros_like(coefficients.values))
    if request.kind in WEISS_KINDS and mesh.nodes is not None:
        # Between its nodes G₀ is only as good as the basis, and the inversion would magnify that error by ω².
        omega = mesh.nodes
        raw = replace(raw, multiplicity=dlr_multiplicities(mesh.beta, omega))
    else:
        omega = dlr_frequencies(mesh.beta, mesh.levels)
    return replace(
        raw, points=omega, values=from_dlr(mesh.levels / mesh.beta, coefficients, omega), axis="matsubara"
    )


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
    kind, statistics = mesh_kind(type(mesh).__name__, SUBJECT, statistic)
    if MESH_AXES[kind] == "real":
        return Mesh(kind, _points(mesh, count).real)
    beta = float(mesh.beta)
    if statistics == "boson":
        return Mesh(kind, _points(mesh, count).imag, beta, statistics="boson")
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
