"""Arrays from .npy and .npz files. Nothing is unpickled, and sizes are checked before anything is read."""

import io
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from tokenize import TokenError
from typing import IO, NamedTuple

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import check_limit
from hybfit.errors import InputError


@dataclass(frozen=True)
class Entry:
    """An array in a file, not yet read."""

    shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], Array]
    load_first: Callable[[], Array] | None = None  # only its element 0, where that can be read alone


class _Header(NamedTuple):
    shape: tuple[int, ...]
    is_column_major: bool
    dtype: np.dtype


def load_npy(file: IO[bytes]) -> Array:
    header = _read_header(file)
    _check_type(header)
    check_limit("bytes", math.prod(header.shape) * max(header.dtype.itemsize, 8))
    file.seek(0)
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError:
        raise _truncated() from None


def _load_first(file: IO[bytes]) -> Array:
    header = _read_header(file)
    _check_type(header)
    size = math.prod(header.shape[1:]) * header.dtype.itemsize
    check_limit("bytes", size)
    try:
        return np.frombuffer(file.read(size), header.dtype).reshape(header.shape[1:])
    except ValueError:
        raise _truncated() from None


def _read_header(file: IO[bytes]) -> _Header:
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            return _Header(*np.lib.format.read_array_header_1_0(file))
        return _Header(*np.lib.format.read_array_header_2_0(file))
    except (ValueError, SyntaxError, TypeError, TokenError):
        raise InputError("this is not a whole .npy array", code="unreadable-file") from None


def _check_type(header: _Header) -> None:
    if header.dtype.kind not in "iufc":
        raise InputError(
            "the array holds text or pickled objects, not numbers; nothing is unpickled", code="invalid-data"
        )


def _truncated() -> InputError:
    return InputError("the array is truncated", code="unreadable-file")


def entries(content: bytes) -> dict[str, Entry]:
    """The arrays by name. That of a .npy file is empty."""
    if not content.startswith(b"PK"):
        return {"": _entry(_read_header(io.BytesIO(content)), lambda reader: reader(io.BytesIO(content)))}
    import zipfile

    damage = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, RuntimeError)

    def read_member(name: str, reader: Callable[[IO[bytes]], Array]) -> Array:
        try:
            return reader(archive.open(name))
        except damage:
            raise InputError(f"{name} in the archive is damaged", code="unreadable-file") from None

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        headers = {name: _read_header(archive.open(name)) for name in names}
    except damage:
        raise InputError("the .npz archive is damaged or truncated", code="unreadable-file") from None
    if not headers:
        raise InputError(
            "this zip archive holds no .npy arrays. Save a spreadsheet as CSV", code="unreadable-file"
        )
    return {
        name.removesuffix(".npy"): _entry(header, partial(read_member, name))
        for name, header in headers.items()
    }


def _entry(header: _Header, read_with: Callable[[Callable[[IO[bytes]], Array]], Array]) -> Entry:
    """`read_with` opens the array, and applies a reader to it."""
    load_first = None if header.is_column_major else partial(read_with, _load_first)
    return Entry(header.shape, header.dtype.kind == "c", partial(read_with, load_npy), load_first)
