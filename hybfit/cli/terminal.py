"""Standard error: messages, summaries and progress. Users' text is never read as markup."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.text import Text

from hybfit.core.results import Notice
from hybfit.io.text.output import printable

# Seconds before progress first shows and between its updates: on a terminal, and in a log.
ON_TERMINAL = (0.4, 0.2)
IN_LOG = (1.5, 1.5)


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
            with suppress(OSError):
                for line in lines():
                    say(line)
            return
        from rich.live import Live

        with Live(
            console=_console(),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as live:
            for line in lines():
                live.update(Text(line), refresh=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
