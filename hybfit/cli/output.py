"""Where results go. Everything is checked before the work, and rendered before anything is written."""

import sys
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from hybfit.cli.options import Output
from hybfit.core.bath import Bath
from hybfit.errors import InputError
from hybfit.io.files import aside, check_writable, write_files
from hybfit.io.formats import ENDINGS, FORMATS, Result, assign, companions, render
from hybfit.io.native.rounding import check_digits
from hybfit.options.writing import WriteOptions

# The formats that say within themselves that a result is unfinished.
WITH_STATUS = ("table", "json", "h5", "latex")


class Destinations:
    def __init__(
        self,
        output: Output,
        chosen: str | None,
        endings: dict[str, tuple[str, ...]],
        inputs: Iterable[str | None],
        others: Iterable[str | None] = (),
        pictures: Iterable[str | None] = (),
    ) -> None:
        self.plot, self.contents = output.plot, dict[str, bytes]()
        self.formats = assign(output.output or [], chosen, endings)
        drawn = [each for each in (self.plot, *pictures) if each is not None]
        for path in drawn:
            if not path.lower().endswith((".png", ".pdf", ".svg")):
                raise InputError(f"{path}: the name of a --plot must end in .png, .pdf or .svg")
        if ("-", "h5") in self.formats and sys.stdout.isatty():
            raise InputError("--format h5 is binary: name a file with -o")
        self.paths = [*dict(self.formats), *drawn, *filter(None, others)]
        self.protect(inputs)

    def protect(self, inputs: Iterable[str | None]) -> None:
        check_writable(self.paths, inputs)

    def draw(
        self, title: str, figure: Callable[[ModuleType], Any], to: list[str | None] | None = None
    ) -> None:
        """`figure` gets the module of plots, which is loaded only if a plot was asked for.

        `to` replaces --plot.
        """
        for path in filter(None, to or [self.plot]):
            from hybfit.plotting import fits as plots

            self.contents[path] = plots.rendered(figure(plots), title, path)

    def render(self, write: Callable[[str], bytes]) -> None:
        self.contents.update({path: write(form) for path, form in self.formats})

    def write(self, interrupted: bool = False) -> list[str]:
        """An unfinished result takes no earlier file's place, nor a name under which it cannot be told apart.

        Returns a line for each file that has got another name.
        """
        marked = {path for path, form in self.formats if form in WITH_STATUS}
        names = {path: aside(path, path in marked) if interrupted else path for path in self.contents}
        write_files({names[path]: content for path, content in self.contents.items()})
        return [
            f"The unfinished result is in {name}, not in {path}."
            for path, name in names.items()
            if name != path
        ]


class BathDestinations(Destinations):
    def __init__(
        self,
        output: Output,
        form: WriteOptions,
        inputs: Iterable[str | None],
        others: Iterable[str | None] = (),
        pictures: Iterable[str | None] = (),
    ) -> None:
        check_digits(form.digits)
        self.digits = form.digits
        super().__init__(output, form.format, ENDINGS, inputs, others, pictures)
        self.paths += companions(self.formats)
        self.protect(inputs)

    def check(self, sketch: Callable[[], Bath], nbath: int | None) -> None:
        """Refuse formats that cannot hold a bath with the structure of `sketch`."""
        for _, name in self.formats:
            if check := FORMATS[name].check:
                check(sketch(), nbath)

    def render_bath(self, result: Result, extra: dict[str, Any] | None = None) -> tuple[Result, list[str]]:
        """The result as the first output holds it, and any advice that goes with the files."""
        rendered = render(result, self.formats, self.digits, extra)
        self.contents.update(rendered.contents)
        return rendered.first, rendered.advice
