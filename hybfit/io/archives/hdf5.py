"""Safe access to HDF5: no other file is ever opened, and sizes are checked before anything is read."""

import io
import math
import posixpath
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import check_limit
from hybfit.errors import InputError
from hybfit.io.source import Source

MOST_OBJECTS = 200_000


@contextmanager
def open_hdf5(source: Source) -> Iterator[h5py.File]:
    try:
        # Without the lock, a file that a running calculation holds open can still be read.
        with (
            h5py.File(source.name, "r", locking=False)
            if source.on_disk
            else h5py.File(io.BytesIO(source.content), "r")
        ) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the HDF5 file is damaged or truncated ({error})") from None


def find(group: h5py.Group, path: str, depth: int = 0) -> Any:
    """The object at `path`, or None. Soft links are followed by hand, as one may lead to an external link."""
    node = group.file if path.startswith("/") else group
    for name in path.split("/"):
        if name in ("", "."):
            continue
        link = node.get(name, getlink=True) if isinstance(node, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            raise InputError(
                f"{path} is a link to another file, which is not followed: give that file itself"
            )
        if link is None or depth > 16:
            return None
        node = find(node, link.path, depth + 1) if isinstance(link, h5py.SoftLink) else node[name]
    return node


def need(group: h5py.Group, path: str) -> Any:
    node = find(group, path)
    if node is None:
        raise InputError(f"there is no {posixpath.join(group.name, path).lstrip('/')} in the file")
    return node


def walk(group: h5py.Group, is_leaf: Callable[[h5py.Group], bool]) -> Iterator[tuple[str, Any]]:
    """Each dataset, and each group that `is_leaf`, once, with its path from `group`."""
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
                raise InputError(f"the file has more than {MOST_OBJECTS:,} objects: name one with --dataset")
            if isinstance(node, h5py.Group) and not is_leaf(node):
                pending.append((f"{prefix}{name}/", node))
            else:
                yield prefix + name, node


def is_complex(node: Any) -> bool:
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return False
    return node.dtype.kind == "c" or _pair_names(node) is not None or _has_pair_axis(node)


def _pair_names(node: h5py.Dataset) -> tuple[str, str] | None:
    names = sorted(node.dtype.names or (), key=str.lower, reverse=True)
    return (names[0], names[1]) if [name[:1].lower() for name in names] == ["r", "i"] else None


def _has_pair_axis(node: h5py.Dataset) -> bool:
    return node.dtype.kind == "f" and node.shape[-1:] == (2,) and "__complex__" in node.attrs


def shape(node: h5py.Dataset) -> tuple[int, ...]:
    """That of the loaded array."""
    return tuple(node.shape[:-1] if _has_pair_axis(node) else node.shape)


def load(node: Any) -> Array:
    """A dataset's values, as complex numbers if it holds them in any of the usual ways."""
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        raise InputError(f"{node.name} is not an array")
    if node.is_virtual or node.external:
        raise InputError(f"{node.name} keeps its data in another file, which is not read")
    check_limit("bytes", math.prod(node.shape) * max(node.dtype.itemsize, 8))
    values = np.asarray(node[()])
    if names := _pair_names(node):
        values = np.stack([values[names[0]], values[names[1]]], axis=-1)
    elif not _has_pair_axis(node):
        return values
    return np.ascontiguousarray(values, float).view(complex)[..., 0]


def text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def strings(node: Any) -> list[str]:
    """A list kept as an array, or as a group with members 0, 1, …"""
    if isinstance(node, h5py.Group):
        return [text(load(need(node, str(index)))) for index in range(len(node))]
    return [text(each) for each in load(node).ravel()]


def scalar(group: h5py.Group, *paths: str) -> float | None:
    """The number at the first of `paths` that exists."""
    for path in paths:
        if (node := find(group, path)) is not None:
            values = load(node)
            if values.size != 1 or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
                raise InputError(f"{node.name} must be one number")
            return float(values.item())
    return None


def document(group: h5py.Group, names: tuple[str, ...] | None = None, depth: int = 0) -> Any:
    """A result of hybfit, or its members `names`, in the types that its JSON has."""
    if depth > 6 or len(group) > MOST_OBJECTS:
        raise InputError(f"{group.name} is no part of a result of hybfit")
    found = {}
    for name in names or group:
        if isinstance(node := find(group, name), h5py.Group):
            found[name] = document(node, None, depth + 1)
        elif node is not None:
            values = load(node)
            check_limit("matrix elements", values.size)
            is_text = values.dtype.kind in "OSU"
            found[name] = (strings(node) if values.ndim else text(values)) if is_text else values.tolist()
    numbers = [str(index) for index in range(len(found))]
    return [found[each] for each in numbers] if found and depth and set(found) == set(numbers) else found
