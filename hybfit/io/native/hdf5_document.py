"""Documents as HDF5, in types that both h5py and TRIQS's HDFArchive read.

An object is a group. A list is an array if it can be, and else a group with the members 0, 1, …. A null is
left out, or is the empty string among strings. Attributes record what that loses, so that `decode` returns
what `encode` was given. Files without them are read as well as they can be.
"""

import io
import json
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np

from hybfit.core.limits import check_limit
from hybfit.errors import InputError
from hybfit.io import hdf5

# The attributes, each of which holds JSON text.
KEYS = "keys"  # of an object, in order, with those whose value is null
LENGTH = "length"  # of a list that is a group
NULLS = "nulls"  # the places of the nulls in a list of strings
IS_JSON = "is_json"  # marks a value that HDF5 has no form for, and that is stored as its JSON text

# Groups lie no deeper than this. Reading stops there too, since links can make a file's groups a circle.
DEEPEST_GROUP = 6
# HDF5 has no arrays of more dimensions.
MOST_DIMENSIONS = 32
# Whole numbers under the first fit into 64 bits, and those under the second are exact as floats too.
LARGEST_INTEGER = 2**63
LARGEST_AMONG_FLOATS = 2**53


def encode(document: dict[str, Any]) -> bytes:
    """The content of an HDF5 file. The values are those of JSON, or arrays."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        _store_object(file, document, depth=0)
    return buffer.getvalue()


def _store_object(group: h5py.Group, members: dict[str, Any], depth: int) -> None:
    group.attrs[KEYS] = json.dumps(list(members))
    for key, value in members.items():
        _store(group, _member_name(key), value, depth + 1)


def _member_name(key: str) -> str:
    """The key itself, or % and the key in percent-encoding, if HDF5 would take it for a path or refuse it."""
    if key not in ("", ".") and key.isprintable() and "/" not in key and not key.startswith("%"):
        return key
    return "%" + quote(key, safe="", errors="surrogatepass")


def _store(parent: h5py.Group, name: str, value: Any, depth: int) -> None:
    if value is None:
        return
    if isinstance(value, str):
        parent.create_dataset(name, data=_as_bytes(value), dtype=h5py.string_dtype())
    elif _is_array(value):
        parent.create_dataset(name, data=np.asarray(value))
    elif isinstance(value, list) and all(isinstance(item, str | None) for item in value):
        _store_strings(parent, name, value)
    elif isinstance(value, dict) and depth <= DEEPEST_GROUP:
        _store_object(parent.create_group(name), value, depth)
    elif isinstance(value, list) and depth <= DEEPEST_GROUP:
        group = parent.create_group(name)
        group.attrs[LENGTH] = json.dumps(len(value))
        for index, item in enumerate(value):
            _store(group, str(index), item, depth + 1)
    else:
        _store(parent, name, json.dumps(value), depth)
        parent[name].attrs[IS_JSON] = json.dumps(True)


def _as_bytes(text: str) -> bytes:
    """A NUL would end the string, and half of a surrogate pair has no UTF-8, so both are spelled out."""
    return text.replace("\0", "\\x00").encode(errors="backslashreplace")


def _is_array(value: Any) -> bool:
    """Whether this is a number or a truth value, or rectangular lists of one of these."""
    if isinstance(value, np.ndarray):
        return True
    items = [value]
    for _ in range(MOST_DIMENSIONS):
        if not items or not all(isinstance(item, list | tuple) for item in items):
            break
        if len(set(map(len, items))) > 1:
            return False
        items = [item for row in items for item in row]
    if all(isinstance(item, bool | np.bool_) for item in items):
        return True
    others = [item for item in items if not isinstance(item, float)]
    largest = LARGEST_INTEGER if len(others) == len(items) else LARGEST_AMONG_FLOATS
    return all(_is_integer(item) and abs(int(item)) < largest for item in others)


def _is_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _store_strings(parent: h5py.Group, name: str, strings: list[str | None]) -> None:
    """TRIQS reads an array of strings only if they have a fixed length."""
    items = [_as_bytes(string or "") for string in strings]
    # The extra byte is the NUL that ends a string in C.
    dtype = h5py.string_dtype(length=max(map(len, items)) + 1)
    dataset = parent.create_dataset(name, data=np.array(items, dtype))
    if None in strings:
        dataset.attrs[NULLS] = json.dumps([index for index, string in enumerate(strings) if string is None])


def decode(file: h5py.Group, keys: tuple[str, ...] | None = None) -> dict[str, Any]:
    """The document in an open file, or only those of its `keys` that exist."""
    if keys is None:
        return _load_object(file, depth=0)
    return {key: _load(hdf5.find(file, key), depth=1) for key in keys}


def _load(node: Any, depth: int) -> Any:
    if node is None:
        return None
    if not isinstance(node, h5py.Group):
        return _load_dataset(node)
    if depth > DEEPEST_GROUP or len(node) > hdf5.MOST_OBJECTS:
        raise InputError(f"{node.name} is no part of a result of hybfit", code="unreadable-file")
    length = _attribute(node, LENGTH, int)
    if length is None and KEYS not in node.attrs and _is_numbered(node):
        length = len(node)
    if length is None or length > hdf5.MOST_OBJECTS:
        return _load_object(node, depth)
    return [_load(hdf5.find(node, str(index)), depth + 1) for index in range(length)]


def _is_numbered(group: h5py.Group) -> bool:
    return len(group) > 0 and set(group) == set(map(str, range(len(group))))


def _load_object(group: h5py.Group, depth: int) -> dict[str, Any]:
    keys = {_member_name(key): key for key in map(str, _attribute(group, KEYS, list) or [])}
    # Members that were added later have no entry in the attribute.
    keys |= {name: name for name in group if name not in keys and isinstance(name, str)}
    return {key: _load(hdf5.find(group, name), depth + 1) for name, key in keys.items()}


def _load_dataset(node: Any) -> Any:
    values = hdf5.load(node)
    check_limit("matrix elements", values.size)
    if values.dtype.kind not in "OSU":
        return values.tolist()
    if values.ndim:
        nulls = _attribute(node, NULLS, list) or []
        return [None if index in nulls else string for index, string in enumerate(hdf5.strings(node))]
    text = hdf5.text(values)
    return _parsed(text) if _attribute(node, IS_JSON, bool) else text


def _attribute(node: Any, name: str, expected: type) -> Any:
    """The value of one of the attributes above, or None if it is absent or another program's."""
    stored = node.attrs.get(name)
    value = _parsed(stored) if isinstance(stored, str) else None
    return value if isinstance(value, expected) else None


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None
