"""The files that a command reads and writes, with the options that name them.

Every output is checked before the work, and all are rendered before any is written.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from hybfit.caller import spell
from hybfit.cli.terminal import say, warn
from hybfit.core.bath import Bath
from hybfit.core.hybridization import Hybridization
from hybfit.core.results import Notice
from hybfit.errors import InputError, Remedy
from hybfit.fitting.options import Options
from hybfit.io.files import aside, check_writable, write_files
from hybfit.io.read import read
from hybfit.io.write import (
    ENDINGS,
    FORMATS,
    PICTURE_ENDINGS,
    Result,
    assign,
    check_formats,
    companions,
    interaction_for,
    render,
)
from hybfit.options.baths import InteractionOptions, WriteOptions
from hybfit.options.declaration import OptionGroup, option, required
from hybfit.options.fitting import FitOptions
from hybfit.options.reading import ReadOptions
from hybfit.settings import make_options


@dataclass(frozen=True, kw_only=True, eq=False)
class DataFiles(OptionGroup):
    paths: list[str] = required(
        "The data, or - for standard input. Several files are independent blocks, in that order.",
        metavar="FILE",
        is_argument=True,
        repeatable=True,
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Input(ReadOptions, DataFiles):
    @property
    def file(self) -> Any:
        """The one path, or the list of several."""
        return _one_or_all(self.paths)

    @property
    def how_to_read(self) -> dict[str, Any]:
        """The keywords of `read` that were given."""
        given = {name: value for name, value in self.given.items() if name != "paths"}
        if isinstance(self.dataset, list):
            given["dataset"] = _one_or_all(self.dataset)
        return given

    @property
    def files(self) -> list[Any]:
        return [*self.paths, self.map, self.omega]

    @property
    def name(self) -> str:
        return ", ".join("standard input" if path == "-" else path for path in self.paths)

    def read(self, grid: Any, protect: Callable[[Iterable[str]], None]) -> Hybridization:
        """`protect` is told of any other files that were read with this one."""
        data = read(self.file, **self.how_to_read, grid=grid)
        protect(data.origin.files)
        return data


def _one_or_all(words: list[str]) -> str | list[str]:
    return words[0] if len(words) == 1 else words


@dataclass(frozen=True, kw_only=True, eq=False)
class BathFile(OptionGroup):
    bath: str = required(
        "A bath as a table, JSON, HDF5, a chain, a FCIDUMP, hubb.andpar or an EDIpack file, or - for "
        "standard input.",
        metavar="BATH",
        is_argument=True,
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Output(OptionGroup):
    title = "Output"

    output: list[str] | None = option(
        None,
        "Write to this file, and not to standard output. Its ending sets the format.",
        metavar="FILE",
        repeatable=True,
        aliases=("o",),
    )
    plot: str | None = option(None, "Draw a picture, as PNG, PDF or SVG.", metavar="FILE")
    quiet: bool = option(False, "Print no summary, progress or advice, but only warnings.", aliases=("q",))


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyOutput(Output):
    format: str | None = option(None, "The format: table, csv or json.", metavar="FORMAT")


def fit_options(source: Input, data: Hybridization, user: FitOptions) -> Options:
    """The options for data that were read from `source`, which their settings then name too."""
    options = make_options(data, user)
    options.settings.update({"source": source.file} | source.how_to_read)
    if data.dataset and not isinstance(options.settings.get("dataset"), list):
        options.settings["dataset"] = data.dataset
    return options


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

    def draw(self, title: str, figure: Callable[[ModuleType], Any], path: str | None = None) -> None:
        """Draw into the file `path`, or else into that of --plot, if there is one.

        `figure` is given the package `hybfit.plotting`, which is loaded only if a picture was asked for.
        """
        path = path or self.plot
        if path:
            from hybfit import plotting

            self.contents[path] = plotting.rendered(figure(plotting), title, path)

    def render(self, write: Callable[[str], bytes]) -> None:
        """`write` gives the content in the format that it is called with."""
        for path, form in self.formats:
            self.contents[path] = write(form)

    def write(self, interrupted: bool = False) -> None:
        """Write all files, and tell of each that has got another name.

        An unfinished result takes no earlier file's place, nor a name under which it cannot be told apart.
        """
        names = {path: path for path in self.contents}
        if interrupted:
            marked = {path for path, form in self.formats if form in FORMATS and FORMATS[form].has_status}
            names = {path: aside(path, if_taken=path in marked) for path in self.contents}
        write_files({names[path]: content for path, content in self.contents.items()})
        for path, name in names.items():
            if name != path:
                say(f"The unfinished result is in {name}, not in {path}.")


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
        if form.digits is not None and not any(FORMATS[name].rounds for _, name in self.formats):
            finding = f"{spell('digits')} has no effect, since only a table and LaTeX are rounded."
            warn([Notice.of("no-effect", finding, Remedy.leave_out("digits"))])

    def check(self, sketch: Callable[[], Bath], nbath: int | None) -> None:
        """Refuse formats that cannot hold a bath with the structure of `sketch`."""
        check_formats(self.formats, sketch, nbath)

    def render_bath(self, result: Result, extra: dict[str, Any] | None = None) -> tuple[Result, list[str]]:
        """The result as the first output holds it, and any advice that goes with the files."""
        rendered = render(result, self.formats, self.digits, self.interaction, extra)
        self.contents.update(rendered.contents)
        return rendered.first, rendered.advice
