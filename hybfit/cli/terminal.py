"""Standard error: messages, summaries and progress. Users' text is never read as markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from hybfit.results import Notice
from hybfit.writers.text import printable

# Seconds before progress first shows on a terminal, and between its lines in a log.
DELAY, LOG_INTERVAL = 0.4, 10.0


def _console() -> Console:
    return Console(stderr=True, force_terminal=sys.stderr.isatty(), highlight=False, soft_wrap=True)


def say(message: str, kind: str = "") -> None:
    lines = "\n".join(map(printable, message.split("\n")))
    style = "bold red" if kind == "error" else "bold yellow"
    _console().print(Text.assemble((f"{kind}: " * bool(kind), style), lines))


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
def progress(task: str, quiet: bool, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each step. Short tasks show nothing."""
    began = shown = time.monotonic()
    done, bar, on_terminal = 0, None, sys.stderr.isatty()

    def tick() -> None:
        nonlocal done, bar, shown
        done += 1
        now = time.monotonic()
        if quiet or now - shown < (LOG_INTERVAL if not on_terminal else 0.1 if bar else DELAY):
            return
        shown = now
        if not on_terminal:
            say(f"{task}: {done}{f' of {total}' if total else ' steps'} after {now - began:.0f} s")
            return
        if bar is None:
            from rich.progress import Progress, TimeElapsedColumn

            # No refresh thread, since workers may be forked while the bar shows.
            columns = (*Progress.get_default_columns(), TimeElapsedColumn())
            bar = Progress(
                *columns, console=_console(), auto_refresh=False, transient=True, redirect_stdout=False
            )
            bar.add_task(task, total=total)
            bar.start()
        bar.update(bar.task_ids[0], completed=done, refresh=True)

    try:
        yield tick
    finally:
        if bar is not None:
            bar.stop()
