"""What all writers share: what they are given and return, pieces of text, and the step to the disk.

Files are written whole or not at all: to a temporary name first, and renamed once all are ready.
"""

import json
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.orbitals import ORBITAL, Orbitals
from hybfit.core.results import Record
from hybfit.errors import InputError, Remedy
from hybfit.options.baths import InteractionOptions

HDF5_ENDINGS = (".h5", ".hdf5", ".hdf")


class Job(NamedTuple):
    record: Record  # the bath, and what is known of its fit
    path: str  # where the content will go; `-` is standard output
    digits: int  # the decimals to which the bath has been rounded, for a format that rounds
    interaction: InteractionOptions


class Written(NamedTuple):
    content: bytes
    advice: str | None = None  # what to set in the solver that reads the file
    companion: bytes = b""  # the content of the second file, for a format that has one


# Pieces of text


def printable(text: str) -> str:
    """Text on one line, with control characters and undecodable bytes spelled out."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def encoded(lines: Iterable[str]) -> bytes:
    """The content of a text file with these lines."""
    return "".join(line + "\n" for line in lines).encode()


def as_pairs(values: Array) -> Array:
    """Each column as two real ones, Re and Im."""
    return np.ascontiguousarray(values, complex).view(float)


def has_names(orbital_basis: Orbitals) -> bool:
    """Whether the orbitals have other names than their numbers."""
    return orbital_basis.names != tuple(map(str, range(len(orbital_basis))))


def orbital_basis_lines(orbital_basis: Orbitals) -> list[str]:
    """The header lines for the names, the spins and the space, where they say anything."""
    lines = []
    if has_names(orbital_basis):
        lines.append(f"# orbitals: {json.dumps(orbital_basis.names)}")
    if orbital_basis.space != ORBITAL:
        lines.append(f"# spins: {json.dumps(orbital_basis.spins)}")
        lines.append(f"# space: {orbital_basis.space}")
    return lines


# To the disk


def check_writable(outputs: Iterable[str], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work, an output that could not be written or would destroy an input."""
    input_stats = []
    for name in filter(None, inputs):
        # An input that cannot be found is reported when it is read.
        with suppress(OSError, ValueError):
            input_stats.append(os.fstat(0) if name == "-" else os.stat(name))
    taken: set[str] = set()
    for path in outputs:
        if _is_stream(path):
            continue
        obstacle = _obstacle(path, taken, input_stats)
        if obstacle:
            raise InputError(
                f"{path}: cannot be written: {obstacle}",
                Remedy.other("choose another output"),
                code="unwritable-file",
            )
        taken.add(os.path.realpath(path))


def _obstacle(path: str, taken: set[str], input_stats: list[os.stat_result]) -> str | None:
    """Why `path` cannot be written, if there is a reason. `taken` has the real paths of other outputs."""
    target = os.path.realpath(path)
    folder, exists = os.path.dirname(target), os.path.exists(target)
    if target in taken:
        return "it is named as an output twice"
    if os.path.isdir(target) or path.endswith(os.sep):
        return "it is a directory"
    if not os.path.isdir(folder):
        return "its directory does not exist"
    if exists and any(os.path.samestat(os.stat(target), input_stat) for input_stat in input_stats):
        return "it is an input file"
    if not os.access(folder, os.W_OK) or (exists and not os.access(target, os.W_OK)):
        return "permission denied"
    return None


def aside(path: str, if_taken: bool, word: str = "interrupted") -> str:
    """A free name beside `path`, such as bath.interrupted.json or bath.interrupted-2.json.

    With `if_taken`, it is `path` itself if that is free. A stream keeps its name.
    """
    if _is_stream(path) or (if_taken and not os.path.lexists(path)):
        return path
    stem, ending = os.path.splitext(path)
    name, number = f"{stem}.{word}{ending}", 1
    while os.path.lexists(name):
        number += 1
        name = f"{stem}.{word}-{number}{ending}"
    return name


def write_files(contents: dict[str, bytes]) -> None:
    """Write each path's content. The path `-` is standard output, which comes last."""
    _write_named({path: content for path, content in contents.items() if path != "-"})
    if "-" in contents:
        _write_standard_output(contents["-"])


def _is_stream(path: str) -> bool:
    """Whether this is standard output, a device, a pipe or an open descriptor, which cannot be replaced."""
    if path == "-" or os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _write_named(contents: dict[str, bytes]) -> None:
    streams = [path for path in contents if _is_stream(path)]
    # A link is followed, so that the file behind it is replaced and the link stays.
    targets = {path: os.path.realpath(path) for path in contents if path not in streams}
    temporaries: dict[str, str] = {}
    try:
        for path, target in targets.items():
            temporary = os.path.join(os.path.dirname(target), f".hybfit-{os.urandom(6).hex()}.tmp")
            with _naming(path), open(temporary, "xb") as file:
                temporaries[path] = temporary
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
                if os.path.exists(target):
                    os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
        # What a stream has got cannot be taken back, so it waits until all files are ready.
        for path in streams:
            with _naming(path), open(path, "ab") as stream:
                stream.write(contents[path])
        for path, temporary in temporaries.items():
            with _naming(path):
                os.replace(temporary, targets[path])
    finally:
        for temporary in temporaries.values():
            with suppress(OSError):
                os.remove(temporary)


@contextmanager
def _naming(path: str) -> Iterator[None]:
    """Turn a failure of the system into an error that names the file. A closed pipe is no failure."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path}: cannot be written: {reason}", code="unwritable-file") from None


def _write_standard_output(content: bytes) -> None:
    try:
        rest = memoryview(content)
        while rest:
            rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        # What is still buffered would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise InputError(
            f"standard output cannot be written: {error.strerror}", code="unwritable-file"
        ) from None
