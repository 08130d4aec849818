"""Safe access to HDF5: no other file is ever opened, and sizes are checked before anything is read.

Only this module imports h5py, and only once a file needs it.
"""

import io
import math
import posixpath
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import check_limit
from hybfit.errors import InputError, Remedy
from hybfit.io.source import Source

Node = Any  # a file, group or dataset of h5py


# A search through more groups and datasets than this would take minutes.
MOST_OBJECTS = 200_000
# A longer chain of soft links is taken for a circle.
MOST_LINKS = 16


@contextmanager
def open_hdf5(source: Source) -> Iterator[Node]:
    """The open file. Whatever h5py raises while it is in use becomes an `InputError`."""
    import h5py

    try:
        if source.on_disk:
            # Without the lock, a file that a running calculation holds open can still be read.
            file = h5py.File(source.name, "r", locking=False)
        else:
            file = h5py.File(io.BytesIO(source.content), "r")
        with file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the HDF5 file is damaged or truncated ({error})", code="unreadable-file") from None


def find(group: Node, path: str, depth: int = 0) -> Node:
    """The object at `path`, or None. Soft links are followed by hand, as one may lead to an external link."""
    import h5py

    node = group.file if path.startswith("/") else group
    for name in path.split("/"):
        if name in ("", "."):
            continue
        link = node.get(name, getlink=True) if is_group(node) else None
        if isinstance(link, h5py.ExternalLink):
            raise InputError(
                f"{path} is a link to another file, which is not followed",
                Remedy.other("give that file itself"),
                code="unreadable-file",
            )
        if link is None or depth > MOST_LINKS:
            return None
        node = find(node, link.path, depth + 1) if isinstance(link, h5py.SoftLink) else node[name]
    return node


def need(group: Node, path: str) -> Node:
    """The object at `path`, which must exist."""
    node = find(group, path)
    if node is None:
        whole_path = posixpath.join(group.name, path).lstrip("/")
        raise InputError(f"there is no {whole_path} in the file", code="unreadable-file")
    return node


def walk(group: Node, is_leaf: Callable[[Node], bool]) -> Iterator[tuple[str, Any]]:
    """Each dataset, and each group that `is_leaf`, once, with its path from `group`."""
    import h5py

    pending, seen = [("", group)], set()
    while pending:
        prefix, parent = pending.pop(0)
        for name in parent:
            if not isinstance(name, str) or not isinstance(parent.get(name, getlink=True), h5py.HardLink):
                continue
            node = parent[name]
            if node in seen:
                continue
            seen.add(node)
            if len(seen) > MOST_OBJECTS:
                raise InputError(
                    f"the file has more than {MOST_OBJECTS:,} objects",
                    Remedy.use("to name one", dataset=...),
                    code="limit-exceeded",
                )
            if is_group(node) and not is_leaf(node):
                pending.append((f"{prefix}{name}/", node))
            else:
                yield prefix + name, node


def is_group(node: Node) -> bool:
    import h5py

    return isinstance(node, h5py.Group)


def is_array(node: Node) -> bool:
    """An empty dataset has no shape, and is no array."""
    import h5py

    return isinstance(node, h5py.Dataset) and node.shape is not None


def is_complex(node: Node) -> bool:
    """Whether a dataset is complex: by its type, by fields for Re and Im, or by a last axis for them."""
    if not is_array(node):
        return False
    return node.dtype.kind == "c" or _pair_names(node) is not None or _has_pair_axis(node)


def _pair_names(node: Node) -> tuple[str, str] | None:
    """The fields that hold Re and Im, if the dataset has just these two."""
    names = sorted(node.dtype.names or (), key=str.lower, reverse=True)
    initials = [name[:1].lower() for name in names]
    return (names[0], names[1]) if initials == ["r", "i"] else None


def _has_pair_axis(node: Node) -> bool:
    """TRIQS and ALPS keep Re and Im along a last axis, and mark that with an attribute."""
    return node.dtype.kind == "f" and node.shape[-1:] == (2,) and "__complex__" in node.attrs


def shape(node: Node) -> tuple[int, ...]:
    """The shape that `load` would return."""
    if not is_array(node):
        raise InputError(f"{node.name} is not an array", code="unreadable-file")
    return tuple(node.shape[:-1] if _has_pair_axis(node) else node.shape)


def load(node: Node, row: int | None = None) -> Array:
    """A dataset's values, or one `row` of them. They are complex if stored so, in any of the usual ways."""
    if not is_array(node):
        raise InputError(f"{node.name} is not an array", code="unreadable-file")
    if node.is_virtual or node.external:
        raise InputError(
            f"{node.name} keeps its data in another file, which is not read", code="unreadable-file"
        )
    check_limit("bytes", math.prod(node.shape) * max(node.dtype.itemsize, 8))
    values = np.asarray(node[()] if row is None else node[row])
    if names := _pair_names(node):
        values = np.stack([values[names[0]], values[names[1]]], axis=-1)
    elif not _has_pair_axis(node):
        return values
    return np.ascontiguousarray(values, float).view(complex)[..., 0]


def text(value: Any) -> str:
    """A stored string, which h5py may hand back as bytes or inside an array."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def strings(node: Node) -> list[str]:
    """A list of strings that is kept as an array, or as a group with members 0, 1, …"""
    if is_group(node):
        return [text(load(need(node, str(index)))) for index in range(len(node))]
    return [text(value) for value in load(node).ravel()]


def scalar(group: Node, *paths: str) -> float | None:
    """The number at the first of `paths` that exists."""
    for path in paths:
        if (node := find(group, path)) is not None:
            values = load(node)
            if values.size != 1 or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
                raise InputError(f"{node.name} must be one number", code="unreadable-file")
            return float(values.item())
    return None
