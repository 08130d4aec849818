"""Where results go. Everything is checked before the work, and rendered before anything is written."""

import os
import sys
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from hybfit.bath import Bath
from hybfit.cli.options import BathFormat, Output
from hybfit.errors import InputError
from hybfit.results import Fit
from hybfit.writers.files import check_writable, write_files
from hybfit.writers.formats import FORMATS, Job, assign
from hybfit.writers.table import as_written


class Destinations:
    def __init__(
        self,
        output: Output,
        chosen: str | None,
        endings: dict[str, tuple[str, ...]],
        inputs: Iterable[str | None],
        others: Iterable[str | None] = (),
    ) -> None:
        self.plot, self.contents = output.plot, dict[str, bytes]()
        self.formats = assign(output.output or [], chosen, endings)
        if self.plot is not None and not self.plot.lower().endswith((".png", ".pdf", ".svg")):
            raise InputError(f"--plot {self.plot}: the name must end in .png, .pdf or .svg")
        if ("-", "h5") in self.formats and sys.stdout.isatty():
            raise InputError("--format h5 is binary: name a file with -o")
        check_writable([*dict(self.formats), *filter(None, [self.plot, *others])], inputs)

    def draw(self, title: str, figure: Callable[[ModuleType], Any]) -> None:
        """`figure` gets the module of plots, which is loaded only if a plot was asked for."""
        if self.plot is not None:
            from hybfit.writers import plots

            self.contents[self.plot] = plots.rendered(figure(plots), title, self.plot)

    def render(self, write: Callable[[str], bytes]) -> None:
        self.contents.update({path: write(form) for path, form in self.formats})

    def write(self) -> None:
        piped = self.contents.pop("-", None)
        write_files(self.contents)
        if piped is not None:
            _to_standard_output(piped)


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


class BathDestinations(Destinations):
    def __init__(
        self,
        output: Output,
        form: BathFormat,
        inputs: Iterable[str | None],
        others: Iterable[str | None] = (),
    ) -> None:
        form.check()
        self.digits = form.digits
        super().__init__(
            output, form.format, {name: each.endings for name, each in FORMATS.items()}, inputs, others
        )

    def check(self, sketch: Callable[[], Bath], nbath: int | None) -> None:
        """Refuse formats that cannot hold a bath with the structure of `sketch`."""
        for _, name in self.formats:
            if check := FORMATS[name].check:
                check(sketch(), nbath)

    def render_bath(self, fit: Fit, extra: dict[str, Any] | None = None) -> tuple[Fit, list[str]]:
        """The fit as the first output holds it, and any advice that goes with the files."""
        rounded, digits = (
            as_written(fit, self.digits)
            if any(FORMATS[name].rounds for _, name in self.formats)
            else (fit, 0)
        )
        jobs = [
            (FORMATS[name], Job(rounded if FORMATS[name].rounds else fit, path, digits, extra or {}))
            for path, name in self.formats
        ]
        self.contents.update({job.path: form.write(job) for form, job in jobs})
        return jobs[0][1].fit, [form.advice(job) for form, job in jobs if form.advice]
