"""w2dynamics: Δ of each impurity of the last iteration, from its HDF5 file or as its `hgrep` prints it.

`fiw` and `ftau` are conj Δ, and only its diagonal. The rest of the matrix is in `g0iw-full`, as
iω + `muimp` − G₀⁻¹. A diagonal has the axes (orbital, spin, ω), and a matrix (orbital, spin, orbital, spin,
ω). The first spin is down.

`hgrep` prints rows of `iteration inequivalent band spin ω Re Im`, with indices from 1, under a line that
names the quantity. A full matrix has a second band and spin, and a real function of τ has one value.
"""

import math
import posixpath
import re
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_stored
from hybfit.core.orbitals import DOWN
from hybfit.diagnostics.data import constant
from hybfit.errors import InputError, Remedy
from hybfit.io import hdf5
from hybfit.io.axis import as_frequencies, frequencies, frequency_decision
from hybfit.io.columns import TableFile
from hybfit.io.indices import arranged
from hybfit.io.parsing import leading_comments, parse_table
from hybfit.io.raw import Raw, Request, SeveralCandidates, decision, inverted, only_candidate, spin_blocks

# Off-diagonal elements under this share of the largest are the rounding of an inversion.
INVERSION_RTOL = 1e-10
# The array that each `kind` is read from. Any other is read from `fiw`.
QUANTITIES = {"weiss": "g0iw", "tau": "ftau"}
DIAGONAL_AXES = ("orbital", "spin", "w")
MATRIX_AXES = ("row", "spin", "col", "spin", "w")

# After any comments: an iteration, three or five indices, the point, and one or two values.
_FIRST_ROW = re.compile(
    r"(?:\s*+#.*+)*+\s*+(?:(?:dmft|stat|worm|step|iter)-(?:\d{1,9}|last)|finish)"
    r"((?:[ \t]+[1-9]\d?(?=[ \t])){3}(?:(?:[ \t]+[1-9]\d?(?=[ \t])){2})?)"
    r"((?:[ \t]+[-+]?\d[\d.eE+-]*){2,3})[ \t]*(?:\n|$)"
)
_ITERATION = re.compile(r"^[ \t]*([^\s#]+)", re.MULTILINE)
_QUANTITY = re.compile(r"\s(fiw|ftau|g0iw|giw|siw)(-full)?$")
_HOLDS = {"fiw": "delta", "ftau": "delta", "g0iw": "weiss", "giw": "green", "siw": "sigma"}


def read_hdf5(file: hdf5.Node, request: Request) -> Raw | None:
    if hdf5.find(file, ".axes/iw") is None:
        return None
    request.refuse("a w2dynamics file", "omega", "axes")
    path = only_candidate(_candidates(file, request), request)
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


def _candidates(file: hdf5.Node, request: Request) -> list[str]:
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


def _within(file: hdf5.Node, path: str, quantity: str) -> list[str]:
    node = hdf5.need(file, path)
    if hdf5.is_array(node):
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


def _function(file: hdf5.Node, path: str, count: int) -> tuple[Blockwise, int]:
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
    values = numeric(hdf5.load(node), path)
    return arranged(values, MATRIX_AXES if is_matrix else DIAGONAL_AXES)[0], shape[1]


def _completed(file: hdf5.Node, impurity: str, omega: Array, diagonal: Blockwise) -> Blockwise:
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
        at_one_point = numeric(hdf5.load(muimp), "muimp-full")[..., None]
        full = full.minus(-arranged(at_one_point, MATRIX_AXES)[0].dense()[0])
    values = full.values.conj()
    values[:, full.pattern.places.diagonal()] = diagonal.values
    values[:, np.abs(values).max(axis=0) < INVERSION_RTOL * np.abs(diagonal.values).max()] = 0
    return full.like(values)


def _check_diagonal(file: hdf5.Node, impurity: str) -> None:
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


def read_text(file: TableFile, request: Request) -> Raw | None:
    if request.columns or request.axes or not isinstance(file.content, str):
        return None
    first_row = _FIRST_ROW.match(file.content)
    if not first_row:
        return None
    request.refuse("the rows of w2dynamics", "layout", "map", "imag_first")
    index_count = len(first_row[1].split())
    width = 1 + index_count + len(first_row[2].split())
    table = parse_table(file.content, range(2, width + 1))
    iterations = _ITERATION.findall(file.content)
    if len(iterations) != len(table.values) or table.values.dtype.kind == "c":
        raise _mixed_up()
    impurities = [f"{name}/{number:g}" for name, number in zip(iterations, table.values[:, 0], strict=True)]
    dataset = _chosen(list(dict.fromkeys(impurities)), request)
    rows = table.values[np.array(impurities) == dataset]
    points, values = _from_rows(rows[:, 1:index_count], rows[:, index_count], rows[:, index_count + 1 :])
    axes = DIAGONAL_AXES if index_count == 3 else MATRIX_AXES
    matrices, blocks = arranged(values, axes, request.first_spin(DOWN))
    quantity = _quantity(leading_comments(file.content))
    is_in_time = quantity == "ftau" or (quantity is None and request.axis == "tau")
    if not is_in_time:
        points = frequencies(points, points, request)
    raw = Raw(
        "w2dynamics text",
        points,
        matrices,
        "tau" if is_in_time else "matsubara",
        dataset,
        blocks,
        spins_source="inferred",
        reading=(
            decision("format", "w2dynamics text", "inferred", "columns"),
            decision("axes", ",".join(axes), "file", "axes"),
            frequency_decision(points, f"column {index_count + 2}", request),
        ),
    )
    if quantity is None:
        return raw
    return replace(raw, holds=_HOLDS[quantity], conjugated=_HOLDS[quantity] == "delta")


def _quantity(comments: list[str]) -> str | None:
    found = _QUANTITY.search(comments[0]) if comments else None
    return found[1] if found else None


def _chosen(impurities: list[str], request: Request) -> str:
    """`iteration/inequivalent`: the one that the user names, or the only one of the last iteration."""
    last_iteration = impurities[-1].partition("/")[0]
    wanted = (request.dataset or last_iteration).strip("/")
    found = [name for name in impurities if wanted in (name, name.partition("/")[0])]
    if len(found) == 1:
        return found[0]
    cause = f"there are {len(found)} impurities." if found else f"there is no {wanted} in the file."
    raise SeveralCandidates(f"{cause} Choose one:", [{"dataset": name} for name in found or impurities])


def _from_rows(indices: Array, points: Array, parts: Array) -> tuple[Array, Array]:
    """The points, and the values in the shape (band, spin, points) or (band, spin, band, spin, points)."""
    labels = [np.unique(column) for column in indices.T]
    shape = tuple(len(distinct) for distinct in labels)
    count, rest = divmod(len(points), int(np.prod(shape, dtype=object)))
    if rest or not count or shape[1] > 2 or shape[2:] not in ((), shape[:2]):
        raise _mixed_up()
    check_stored(count, shape[0] * shape[1], shape[0] * shape[1])
    expected = np.stack(np.meshgrid(*labels, points[:count], indexing="ij"), axis=-1)
    if not np.array_equal(expected.reshape(len(points), -1), np.column_stack([indices, points])):
        raise _mixed_up()
    values = parts[:, 0] + 1j * parts[:, 1] if parts.shape[1] == 2 else parts[:, 0]
    return points[:count], values.reshape(*shape, count)


def _mixed_up() -> InputError:
    return InputError(
        "the rows do not run through the same points for each band and spin, as those of w2dynamics do: "
        "the file looks truncated or mixed up",
        code="unreadable-file",
    )
