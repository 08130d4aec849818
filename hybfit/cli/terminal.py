"""What a command says: flags, messages, summaries and progress.

All of it goes to standard error, whose loss costs no result. Users' text is never read as markup.
"""

import io
import os
import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from rich.console import Console
from rich.text import Text

from hybfit.caller import SPELL_OUT
from hybfit.core.results import Notice
from hybfit.io.files import printable

# Seconds before progress first shows and between its updates: on a terminal, and in a log.
ON_TERMINAL = (0.4, 0.2)
IN_LOG = (1.5, 1.5)


def flag_name(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def as_flag(option: str, value: Any) -> str:
    """An option with its value, ready to paste into a shell. `...` stands for the option alone."""
    if value is ... or value is True:
        return flag_name(option)
    if value is False:
        return flag_name(f"no_{option}")
    if isinstance(value, list):
        return " ".join(as_flag(option, item) for item in value)
    if isinstance(value, float):
        text = str(value).removesuffix(".0")
    elif isinstance(value, os.PathLike):
        text = os.fspath(value)
    else:
        text = str(value)
    return f"{flag_name(option)} {shlex.quote(text)}"


class _Log(io.TextIOWrapper):
    """Standard error, which falls silent once it cannot be written."""

    def write(self, text: str) -> int:
        try:
            super().write(text)
            self.flush()
        except OSError:
            silence(self)
        return len(text)


def prepare_streams() -> None:
    """Δ becomes Delta where it could not be written, and a closed or full standard error is no fault."""
    # Python has None for a stream that is closed from the start. A result cannot be written to its stand-in.
    sys.stdout = sys.stdout or os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors=SPELL_OUT)
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", errors=SPELL_OUT)
    elif isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr = _Log(sys.stderr.buffer, sys.stderr.encoding, SPELL_OUT)


def silence(stream: TextIO) -> None:
    """Send what `stream` still holds, and all that it is given later, to nowhere."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _console() -> Console:
    return Console(stderr=True, force_terminal=sys.stderr.isatty(), highlight=False, soft_wrap=True)


def say(message: str, kind: str = "") -> None:
    lines = "\n".join(map(printable, message.split("\n")))
    label = f"{kind}: " if kind else ""
    style = "bold red" if kind == "error" else "bold yellow"
    _console().print(Text.assemble((label, style), lines))


def warn(notices: Iterable[Notice], prefix: str = "") -> None:
    for notice in notices:
        say(prefix + notice.message, f"warning [{notice.code}]")


def aligned(rows: list[tuple[str, str]]) -> list[tuple[str, str]]:
    width = max(len(label) for label, _ in rows) + 2
    return [(label.ljust(width), printable(value)) for label, value in rows]


def summary(rows: list[tuple[str, str]]) -> None:
    _console().print(
        Text("\n").join(Text.assemble((label, "bold cyan"), value) for label, value in aligned(rows))
    )


@contextmanager
def progress(state: Callable[[], str], quiet: bool) -> Iterator[None]:
    """Shows `state` from a thread, so that a long step does not hold it up. Short work shows nothing."""
    began, ended, on_terminal = time.monotonic(), threading.Event(), sys.stderr.isatty()
    delay, interval = ON_TERMINAL if on_terminal else IN_LOG

    def lines() -> Iterator[str]:
        while True:
            yield f"{state()} ({time.monotonic() - began:.0f} s)"
            if ended.wait(interval):
                return

    def show() -> None:
        if quiet or ended.wait(delay):
            return
        if not on_terminal:
            for line in lines():
                say(line)
            return
        from rich.live import Live

        live = Live(
            console=_console(),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        with live:
            for line in lines():
                live.update(Text(line), refresh=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
