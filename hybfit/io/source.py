"""A file or standard input as bytes, text or NumPy arrays, whatever its compression and encoding.

Nothing is unpickled, and sizes are checked before anything is read.
"""

import codecs
import io
import math
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from tokenize import TokenError
from typing import IO

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.limits import LIMITS, check_limit
from hybfit.errors import InputError, about
from hybfit.options.declaration import Path as Path

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# A user block, as MATLAB writes, shifts the signature to one of these places.
HDF5_OFFSETS = (0, 512, 1024, 2048)
GZIP_SIGNATURE = b"\x1f\x8b"
# So many bytes tell what kind of file it is.
HEAD_BYTES = 4096
# Input of unknown size is read in pieces of this many bytes, so that it can be stopped at the limit.
PIECE_BYTES = 2**22

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Also after comments, which JSON does not allow, so that the message is about them.
_JSON = re.compile(r'\s*+(?:(?:#|//|```).*+\s*+){0,20}\{\s*["}]')
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


@dataclass(frozen=True, eq=False)
class Source:
    name: str  # the path, or - for standard input
    content: bytes  # only the first bytes of an HDF5 file on disk, which is read in place
    on_disk: bool = False

    @property
    def is_hdf5(self) -> bool:
        return any(self.content.startswith(HDF5_SIGNATURE, offset) for offset in HDF5_OFFSETS)

    @property
    def is_numpy(self) -> bool:
        """Whether it is an .npy file, or a zip archive such as an .npz file."""
        return self.content.startswith((b"\x93NUMPY", b"PK\x03\x04"))

    @property
    def is_json(self) -> bool:
        return not (self.is_hdf5 or self.is_numpy) and bool(_JSON.match(self.text))

    @cached_property
    def text(self) -> str:
        """With \\n for every line end."""
        # DOS ends a file with Ctrl-Z, and files that were joined have byte-order marks within.
        text = _decoded(self.content).rstrip("\x1a").replace("\ufeff", "")
        if _CONTROL.search(text[:HEAD_BYTES] + text[-HEAD_BYTES:]):
            raise _unreadable("this is a binary file, but not HDF5, .npy, .npz or gzip")
        if not text.strip():
            raise _unreadable("the file is empty")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def array(self, name: str = "the array") -> Array:
        """The finite numbers of a .npy file. `name` is what an error calls them."""
        return numeric(_load_npy(io.BytesIO(self.content)), name)


def _decoded(content: bytes) -> str:
    encoding = _wide_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise _unreadable(f"the {encoding.upper()} text is damaged or truncated") from None
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if the text is in one of them."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in that every other byte of ASCII text is zero.
    even, odd = content[0:400:2], content[1:400:2]
    if len(odd) < 2:
        return None
    if odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    """Errors that are raised while the source is in use get its name in front."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {type(path).__name__}", code="invalid-option")
    name = os.fsdecode(path)
    with about("standard input" if name == "-" else name):
        yield _load(name)


def _load(name: str) -> Source:
    try:
        source = _from_standard_input() if name == "-" else _from_file(name)
    except InputError:
        raise
    except FileNotFoundError:
        raise _unreadable("no such file") from None
    except OSError as error:
        raise _unreadable(f"cannot be read: {error.strerror or error}") from None
    except ValueError:
        raise _unreadable("not a valid file name") from None
    if not source.content.startswith(GZIP_SIGNATURE):
        return source
    import gzip

    try:
        return Source(name, _up_to_limit(gzip.GzipFile(fileobj=io.BytesIO(source.content))))
    except (OSError, EOFError, zlib.error):
        raise _unreadable("the gzip data are damaged or truncated") from None


def _from_standard_input() -> Source:
    if sys.stdin is None or sys.stdin.isatty():
        raise _unreadable("nothing is piped in")
    return Source("-", _up_to_limit(sys.stdin.buffer))


def _from_file(name: str) -> Source:
    with open(name, "rb") as file:
        if not os.path.isfile(name):
            # A pipe can be read only once.
            return Source(name, _up_to_limit(file))
        head = Source(name, file.read(HEAD_BYTES), on_disk=True)
        if head.is_hdf5:
            return head
        _check_size(os.fstat(file.fileno()).st_size)
        file.seek(0)
        return Source(name, _up_to_limit(file))


def _up_to_limit(file: IO[bytes] | io.BufferedIOBase) -> bytes:
    # Unlike a list of pieces that are joined, this holds the content only once.
    content = io.BytesIO()
    while piece := file.read(PIECE_BYTES):
        _check_size(content.tell() + len(piece))
        content.write(piece)
    return content.getvalue()


def _check_size(size: int) -> None:
    if size > LIMITS["bytes"]:
        raise InputError(
            f"the content is larger than the limit of {LIMITS['bytes'] // 2**20} MiB", code="limit-exceeded"
        )


def _unreadable(cause: str) -> InputError:
    return InputError(cause, code="unreadable-file")


@dataclass(frozen=True)
class StoredArray:
    """An array in a file, not yet read."""

    shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], Array]
    load_first: Callable[[], Array] | None = None  # only its element 0, where that can be read alone


def numpy_arrays(content: bytes) -> dict[str, StoredArray]:
    """The arrays by name. That of a .npy file is empty."""
    if not content.startswith(b"PK"):
        return {"": _stored_array(io.BytesIO(content), lambda reader: reader(io.BytesIO(content)))}
    import zipfile

    damage = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, RuntimeError)

    def read_member(name: str, reader: Callable[[IO[bytes]], Array]) -> Array:
        try:
            return reader(archive.open(name))
        except damage:
            raise _unreadable(f"{name} in the archive is damaged") from None

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        arrays = {
            name.removesuffix(".npy"): _stored_array(archive.open(name), partial(read_member, name))
            for name in archive.namelist()
            if name.endswith(".npy")
        }
    except damage:
        raise _unreadable("the .npz archive is damaged or truncated") from None
    if not arrays:
        raise _unreadable("this zip archive holds no .npy arrays. Save a spreadsheet as CSV")
    return arrays


def _stored_array(file: IO[bytes], read_with: Callable[[Callable[[IO[bytes]], Array]], Array]) -> StoredArray:
    """`read_with` opens the array again, and applies a reader to it."""
    shape, is_column_major, dtype = _read_header(file)
    load_first = None if is_column_major else partial(read_with, _load_first)
    return StoredArray(shape, dtype.kind == "c", partial(read_with, _load_npy), load_first)


def _load_npy(file: IO[bytes]) -> Array:
    shape, _, dtype = _read_header(file)
    _check_numbers(shape, dtype)
    file.seek(0)
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError:
        raise _unreadable("the array is truncated") from None


def _load_first(file: IO[bytes]) -> Array:
    shape, _, dtype = _read_header(file)
    _check_numbers(shape[1:], dtype)
    try:
        return np.frombuffer(file.read(math.prod(shape[1:]) * dtype.itemsize), dtype).reshape(shape[1:])
    except ValueError:
        raise _unreadable("the array is truncated") from None


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is column-major, and the type."""
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            return np.lib.format.read_array_header_1_0(file)
        return np.lib.format.read_array_header_2_0(file)
    except (ValueError, SyntaxError, TypeError, TokenError):
        raise _unreadable("this is not a whole .npy array") from None


def _check_numbers(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind not in "iufc":
        raise InputError(
            "the array holds text or pickled objects, not numbers; nothing is unpickled", code="invalid-data"
        )
    check_limit("bytes", math.prod(shape) * max(dtype.itemsize, 8))
