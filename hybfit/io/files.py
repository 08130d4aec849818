"""Files are written whole or not at all: to a temporary name first, and renamed once all are ready."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count

from hybfit.errors import InputError


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def _is_stream(path: str) -> bool:
    """A device, a pipe or an open descriptor, which cannot be replaced."""
    if os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def check_writable(outputs: Iterable[str], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work, an output that could not be written or would destroy an input."""
    sources = []
    for name in filter(None, inputs):
        with suppress(OSError, ValueError):
            sources.append(os.fstat(0) if name == "-" else os.stat(name))
    seen = set()
    for path in outputs:
        if path == "-" or _is_stream(path):
            continue
        real = os.path.realpath(path)
        folder, exists = os.path.dirname(real), os.path.exists(real)
        for broken, reason in (
            (real in seen, "it is named as an output twice"),
            (os.path.isdir(real) or path.endswith(os.sep), "it is a directory"),
            (not os.path.isdir(folder), "its directory does not exist"),
            (
                exists and any(os.path.samestat(os.stat(real), each) for each in sources),
                "it is an input file",
            ),
            (
                not os.access(folder, os.W_OK) or (exists and not os.access(real, os.W_OK)),
                "permission denied",
            ),
        ):
            if broken:
                raise InputError(f"{path}: cannot be written: {reason}. Choose another output")
        seen.add(real)


def aside(path: str, if_taken: bool) -> str:
    """A free name such as bath.interrupted.json. With `if_taken`, `path` itself if that is free."""
    if path == "-" or _is_stream(path):
        return path
    stem, ending = os.path.splitext(path)
    names = (f"{stem}.interrupted{f'-{number}' * (number > 1)}{ending}" for number in count(1))
    return next(each for each in chain([path] * if_taken, names) if not os.path.lexists(each))


def write_files(contents: dict[str, bytes]) -> None:
    """`-` is standard output, and comes last."""
    _to_files({path: content for path, content in contents.items() if path != "-"})
    if "-" in contents:
        _to_standard_output(contents["-"])


def _to_files(contents: dict[str, bytes]) -> None:
    ready: list[tuple[str, str, str]] = []
    try:
        for path, content in sorted(contents.items(), key=lambda item: _is_stream(item[0])):
            with _naming(path):
                if _is_stream(path):
                    with open(path, "ab") as stream:
                        stream.write(content)
                    continue
                real = os.path.realpath(path)
                temporary = os.path.join(os.path.dirname(real), f".hybfit-{os.urandom(6).hex()}.tmp")
                with open(temporary, "xb") as file:
                    ready.append((path, temporary, real))
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                if os.path.exists(real):
                    os.chmod(temporary, stat.S_IMODE(os.stat(real).st_mode))
        for path, temporary, real in ready:
            with _naming(path):
                os.replace(temporary, real)
    finally:
        for _, temporary, _ in ready:
            with suppress(OSError):
                os.remove(temporary)


def _to_standard_output(content: bytes) -> None:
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
        raise InputError(f"standard output cannot be written: {error.strerror}") from None
