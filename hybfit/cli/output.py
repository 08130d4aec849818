"""Where results go. Everything is checked before the work, and rendered before anything is written."""

import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from types import ModuleType
from typing import Any

from hybfit.cli.options import Output
from hybfit.core.bath import Bath
from hybfit.errors import InputError
from hybfit.io.files import aside, check_writable, write_files
from hybfit.io.formats import (
    ENDINGS,
    FORMATS,
    PICTURE_ENDINGS,
    Result,
    assign,
    companions,
    interaction_for,
    render,
)
from hybfit.options.writing import InteractionOptions, WriteOptions


class Destinations:
    """The files of one command. Their `contents` are gathered, and then written together.

    The outputs get one of the formats in `endings`, or the `chosen` one. `others` and `pictures` are any
    further files that the command writes. None of them may be one of its `inputs`.
    """

    def __init__(
        self,
        output: Output,
        chosen: str | None,
        endings: dict[str, tuple[str, ...]],
        inputs: Iterable[str | None],
        others: Iterable[str | None] = (),
        pictures: Iterable[str | None] = (),
    ) -> None:
        self.plot = output.plot
        self.contents: dict[str, bytes] = {}
        self.formats = assign(output.output or [], chosen, endings)
        picture_paths = [path for path in (self.plot, *pictures) if path is not None]
        for path in picture_paths:
            if not path.lower().endswith(PICTURE_ENDINGS):
                raise InputError(
                    f"{path}: the name of a --plot must end in .png, .pdf or .svg", code="invalid-option"
                )
        if ("-", "h5") in self.formats and sys.stdout.isatty():
            raise InputError("--format h5 is binary: name a file with -o", code="missing-option")
        self.paths = [*dict(self.formats), *picture_paths, *filter(None, others)]
        self.protect(inputs)

    def protect(self, inputs: Iterable[str | None]) -> None:
        check_writable(self.paths, inputs)

    def draw(
        self, title: str, figure: Callable[[ModuleType], Any], to: list[str | None] | None = None
    ) -> None:
        """Draw into the file of --plot, or into the files `to`.

        `figure` is given the package `hybfit.plotting`, which is loaded only if a picture was asked for.
        """
        for path in filter(None, to or [self.plot]):
            plots = import_module("hybfit.plotting")
            self.contents[path] = plots.rendered(figure(plots), title, path)

    def render(self, write: Callable[[str], bytes]) -> None:
        """`write` gives the content in the format that it is called with."""
        for path, form in self.formats:
            self.contents[path] = write(form)

    def write(self, interrupted: bool = False) -> list[str]:
        """Write all files, and return a line for each that has got another name.

        An unfinished result takes no earlier file's place, nor a name under which it cannot be told apart.
        """
        names = {path: path for path in self.contents}
        if interrupted:
            marked = {path for path, form in self.formats if form in FORMATS and FORMATS[form].has_status}
            names = {path: aside(path, if_taken=path in marked) for path in self.contents}
        write_files({names[path]: content for path, content in self.contents.items()})
        return [
            f"The unfinished result is in {name}, not in {path}."
            for path, name in names.items()
            if name != path
        ]


class BathDestinations(Destinations):
    """The files of a command whose outputs are a bath."""

    def __init__(
        self,
        output: Output,
        form: WriteOptions,
        inputs: Iterable[str | None],
        others: Iterable[str | None] = (),
        pictures: Iterable[str | None] = (),
        interaction: InteractionOptions | None = None,
    ) -> None:
        inputs = list(inputs)
        super().__init__(output, form.format, ENDINGS, inputs, others, pictures)
        self.digits = form.digits
        self.interaction = None if interaction is None else interaction_for(self.formats, interaction)
        self.paths += companions(self.formats)
        self.protect(inputs)

    def check(self, sketch: Callable[[], Bath], nbath: int | None) -> None:
        """Refuse formats that cannot hold a bath with the structure of `sketch`."""
        for _, name in self.formats:
            if check := FORMATS[name].check:
                check(sketch(), nbath)

    def render_bath(self, result: Result, extra: dict[str, Any] | None = None) -> tuple[Result, list[str]]:
        """The result as the first output holds it, and any advice that goes with the files."""
        rendered = render(result, self.formats, self.digits, self.interaction, extra)
        self.contents.update(rendered.contents)
        return rendered.first, rendered.advice
