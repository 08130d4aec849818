"""Arrays from .npy and .npz files. Nothing is unpickled, and sizes are checked before any is read."""

import io
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from tokenize import TokenError
from typing import IO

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


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    try:
        version = np.lib.format.read_magic(file)
        read = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(file)
    except (ValueError, SyntaxError, TypeError, TokenError):
        raise InputError("this is not a whole .npy array") from None
    return shape, dtype


def load_npy(file: IO[bytes]) -> Array:
    shape, dtype = _header(file)
    if dtype.kind not in "iufc":
        raise InputError("the array holds text or pickled objects, not numbers; nothing is unpickled")
    check_limit("bytes", math.prod(shape) * max(dtype.itemsize, 8))
    file.seek(0)
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError:
        raise InputError("the array is truncated") from None


def entries(content: bytes) -> dict[str, Entry]:
    """The arrays by name. That of a .npy file is empty."""
    if not content.startswith(b"PK"):
        shape, dtype = _header(io.BytesIO(content))
        return {"": Entry(shape, dtype.kind == "c", lambda: load_npy(io.BytesIO(content)))}
    import zipfile

    damage = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, RuntimeError)

    def load(name: str) -> Array:
        try:
            return load_npy(archive.open(name))
        except damage:
            raise InputError(f"{name} in the archive is damaged") from None

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        headers = {name: _header(archive.open(name)) for name in archive.namelist() if name.endswith(".npy")}
    except damage:
        raise InputError("the .npz archive is damaged or truncated") from None
    if not headers:
        raise InputError("this zip archive holds no .npy arrays. Save a spreadsheet as CSV")
    return {
        name[:-4]: Entry(shape, dtype.kind == "c", partial(load, name))
        for name, (shape, dtype) in headers.items()
    }
