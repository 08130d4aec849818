"""What w2dynamics's `hgrep` prints: rows of `iteration inequivalent band spin ω Re Im`.

A full matrix has a second band and spin, and a real function of τ has one value. Indices count from 1, and
spin 1 is down. The first line names the quantity, of which `fiw` and `ftau` are conj Δ.
"""

import re
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import check_stored
from hybfit.core.orbitals import DOWN
from hybfit.errors import InputError
from hybfit.io.axis import frequencies, frequency_decision
from hybfit.io.index_order import arranged
from hybfit.io.raw import Raw, Request, SeveralCandidates, decision
from hybfit.io.tables.cells import TableFile
from hybfit.io.text.table import leading_comments, parse_table

# After any comments: an iteration, three or five indices, the point, and one or two values.
_FIRST_ROW = re.compile(
    r"(?:\s*+#.*+)*+\s*+(?:(?:dmft|stat|worm|step|iter)-(?:\d{1,9}|last)|finish)"
    r"((?:[ \t]+[1-9]\d?(?=[ \t])){3}(?:(?:[ \t]+[1-9]\d?(?=[ \t])){2})?)"
    r"((?:[ \t]+[-+]?\d[\d.eE+-]*){2,3})[ \t]*(?:\n|$)"
)
_ITERATION = re.compile(r"^[ \t]*([^\s#]+)", re.MULTILINE)
_QUANTITY = re.compile(r"\s(fiw|ftau|g0iw|giw|siw)(-full)?$")
_HOLDS = {"fiw": "delta", "ftau": "delta", "g0iw": "weiss", "giw": "green", "siw": "sigma"}


def recognises(file: TableFile, request: Request) -> bool:
    if request.columns or request.axes or not isinstance(file.content, str):
        return False
    return bool(_FIRST_ROW.match(file.content))


def read(file: TableFile, request: Request) -> Raw:
    request.refuse("the rows of w2dynamics", "layout", "map", "imag_first")
    assert isinstance(file.content, str)
    first_row = _FIRST_ROW.match(file.content)
    assert first_row
    index_count = len(first_row[1].split())
    width = 1 + index_count + len(first_row[2].split())
    table = parse_table(file.content, range(2, width + 1))
    iterations = _ITERATION.findall(file.content)
    if len(iterations) != len(table.values) or table.values.dtype.kind == "c":
        raise _mixed_up()
    impurities = [f"{name}/{number:g}" for name, number in zip(iterations, table.values[:, 0], strict=True)]
    dataset = _chosen(list(dict.fromkeys(impurities)), request)
    rows = table.values[np.array(impurities) == dataset]
    points, values = _function(rows[:, 1:index_count], rows[:, index_count], rows[:, index_count + 1 :])
    axes = ("orbital", "spin", "w") if index_count == 3 else ("row", "spin", "col", "spin", "w")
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


def _function(indices: Array, points: Array, parts: Array) -> tuple[Array, Array]:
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
