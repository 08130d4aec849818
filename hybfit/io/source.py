"""A file or standard input as bytes or text, whatever its compression and encoding."""

import codecs
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import IO

from hybfit.core.limits import LIMITS
from hybfit.errors import InputError, about

Path = str | os.PathLike[str]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BOMS = (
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
    name: str
    content: bytes  # only the first bytes of an HDF5 file on disk, which is read in place
    on_disk: bool = False

    @property
    def is_hdf5(self) -> bool:
        # A user block, as MATLAB writes, shifts the signature.
        return any(self.content.startswith(HDF5_SIGNATURE, at) for at in (0, 512, 1024, 2048))

    @property
    def is_numpy(self) -> bool:
        return self.content.startswith((b"\x93NUMPY", b"PK\x03\x04"))

    @property
    def is_json(self) -> bool:
        return not (self.is_hdf5 or self.is_numpy) and bool(_JSON.match(self.text))

    @cached_property
    def text(self) -> str:
        """With \\n for every line end."""
        text = _decoded(self.content).rstrip("\x1a").replace("\ufeff", "")
        if _CONTROL.search(text[:4096] + text[-4096:]):
            raise InputError("this is a binary file, but not HDF5, .npy, .npz or gzip")
        if not text.strip():
            raise InputError("the file is empty")
        return text.replace("\r\n", "\n").replace("\r", "\n")


def _decoded(content: bytes) -> str:
    encoding = next((name for bom, name in _BOMS if content.startswith(bom)), None)
    head = content[:400]
    if encoding is None and len(head) > 3:
        for zeros, other, name in (
            (head[1::2], head[::2], "utf-16-le"),
            (head[::2], head[1::2], "utf-16-be"),
        ):
            if zeros.count(0) > 0.8 * len(zeros) and not other.count(0):
                encoding = name
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the {encoding.upper()} text is damaged or truncated") from None
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    """Errors raised while the source is in use get its name in front."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {type(path).__name__}")
    name = os.fsdecode(path)
    with about("standard input" if name == "-" else name):
        yield _load(name)


def _load(name: str) -> Source:
    try:
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in")
            content = _bounded(sys.stdin.buffer)
        else:
            with open(name, "rb") as file:
                head = file.read(4096)
                if os.path.isfile(name) and Source(name, head).is_hdf5:
                    return Source(name, head, on_disk=True)
                _check_size(os.fstat(file.fileno()).st_size)
                content = head + _bounded(file)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    except UnicodeError:
        raise InputError("not a valid file name") from None
    if content.startswith(b"\x1f\x8b"):
        import gzip

        try:
            content = _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)))
        except (OSError, EOFError, zlib.error):
            raise InputError("the gzip data are damaged or truncated") from None
    return Source(name, content)


def _bounded(file: IO[bytes] | io.BufferedIOBase) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(2**22):
        size += len(chunk)
        _check_size(size)
        chunks.append(chunk)
    return b"".join(chunks)


def _check_size(size: int) -> None:
    if size > LIMITS["bytes"]:
        raise InputError(f"the content is larger than the limit of {LIMITS['bytes'] // 2**20} MiB")
