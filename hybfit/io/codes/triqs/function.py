"""A Green's function of TRIQS as plain arrays, and what its values mean on each kind of mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.limits import check_stored
from hybfit.core.orbitals import UP, spin_of
from hybfit.errors import InputError
from hybfit.io.axis import frequencies
from hybfit.io.names import role
from hybfit.io.raw import Axis, Raw, Request
from hybfit.io.transforms import vanishing
from hybfit.remedies import Remedy

# A part of the mesh's name, and the axis to which it belongs. The first that matches counts.
MESH_AXES: dict[str, Axis] = {
    "DLRImFreq": "matsubara",
    "DLRImTime": "tau",
    "DLR": "matsubara",
    "ImFreq": "matsubara",
    "ImTime": "tau",
    "Legendre": "tau",
    "ReFreqPts": "real",
    "PointMesh": "real",
    "ReFreq": "real",
}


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


def mesh_kind(type_name: str, subject: str, statistic: str) -> str:
    """The key of `MESH_AXES` for the name of a mesh's type. `subject` is what an error calls the function."""
    kind = next((kind for kind in MESH_AXES if kind in type_name), None)
    if kind is None or "Product" in type_name:
        raise InputError(
            f"{subject} is on a mesh of type {type_name!r}, not on frequencies, imaginary times, Legendre "
            "polynomials or a DLR mesh",
            code="invalid-data",
        )
    if statistic.upper().startswith("B"):
        raise InputError(
            f"{subject} is bosonic, and a hybridization function is fermionic", code="invalid-data"
        )
    return kind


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


def are_spin_blocks(names: Sequence[str]) -> bool:
    """Whether the keys of a dict are the spin blocks of one function, and no functions of their own."""
    spins = {spin_of(name) for name in names}
    return len(spins) == 2 and None not in spins and not any(role(name) for name in names)


def up_first(names: Sequence[str]) -> list[str]:
    """A stored dict has lost its order, so its blocks get the usual one."""
    return sorted(names, key=lambda name: (spin_of(name) != UP, len(name), name))


def as_raw(function: Function, request: Request, format: str, dataset: str | None = None) -> Raw:
    """The function on frequencies or times. Coefficients and sparse times go to Matsubara frequencies."""
    mesh, values = function.mesh, function.as_blockwise()
    sizes = function.sizes
    blocks = tuple(name for name, size in zip(function.names, sizes, strict=True) for _ in range(size))
    axis = MESH_AXES[mesh.kind]
    raw = Raw(format, mesh.points, values, axis, dataset, blocks, stored_on=axis)
    if mesh.kind == "Legendre":
        raw = _from_legendre(raw, mesh)
    elif mesh.kind.startswith("DLR"):
        raw = _from_dlr(raw, mesh, request)
    if raw.axis == "matsubara":
        # The mesh has its own β, which the option must not contradict.
        frequencies(raw.points, raw.points, request)
    return raw


def _from_legendre(raw: Raw, mesh: Mesh) -> Raw:
    from hybfit.io.transforms import legendre

    assert mesh.beta is not None
    omega, values, error = legendre.to_matsubara(mesh.beta, raw.values)
    return replace(raw, points=omega, values=values, axis="matsubara", transform_error=error)


def _from_dlr(raw: Raw, mesh: Mesh, request: Request) -> Raw:
    from hybfit.io.transforms import dlr

    assert mesh.beta is not None
    if mesh.kind == "DLRImFreq":
        return replace(raw, multiplicity=dlr.multiplicities(mesh.beta, mesh.points))
    assert mesh.levels is not None
    coefficients = raw.values
    if mesh.kind == "DLRImTime":
        in_time = vanishing.in_time(mesh.beta * (mesh.points % 1), raw.values) or raw.values
        coefficients = dlr.from_times(mesh.levels, mesh.points, in_time)
    elif mesh.nodes is not None:
        # Rounding shows as such only on the nodes. Between them it has become a smooth function.
        at_nodes = dlr.evaluate(mesh.levels / mesh.beta, coefficients, mesh.nodes)
        if vanishing.in_frequency(mesh.nodes, at_nodes, from_weiss=False) is not None:
            coefficients = coefficients.like(np.zeros_like(coefficients.values))
    if request.kind in WEISS_KINDS and mesh.nodes is not None:
        # Between its nodes G₀ is only as good as the basis, and the inversion would magnify that error by ω².
        omega = mesh.nodes
        raw = replace(raw, multiplicity=dlr.multiplicities(mesh.beta, omega))
    else:
        omega = dlr.covering_frequencies(mesh.beta, mesh.levels)
    return replace(
        raw, points=omega, values=dlr.evaluate(mesh.levels / mesh.beta, coefficients, omega), axis="matsubara"
    )
