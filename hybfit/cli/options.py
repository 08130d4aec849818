"""The options that only commands have: the files that they read and write. The rest are the library's."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from hybfit.core.hybridization import Hybridization
from hybfit.fitting.options import Options
from hybfit.io.read import read
from hybfit.options.declaration import OptionGroup, option, required
from hybfit.options.fitting import FitOptions
from hybfit.options.reading import ReadOptions
from hybfit.settings import make_options


@dataclass(frozen=True, kw_only=True, eq=False)
class DataFile(OptionGroup):
    file: str = required("The data, or - for standard input.", metavar="FILE", is_argument=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class Input(ReadOptions, DataFile):
    @property
    def how_to_read(self) -> dict[str, Any]:
        """The keywords of `read` that were given."""
        return {name: value for name, value in self.given.items() if name != "file"}

    @property
    def files(self) -> list[Any]:
        return [self.file, self.map, self.omega]

    @property
    def name(self) -> str:
        return "standard input" if self.file == "-" else self.file

    def read(self, grid: Any, protect: Callable[[Iterable[str]], None]) -> Hybridization:
        """`protect` is told of any other files that were read with this one."""
        data = read(self.file, **self.how_to_read, grid=grid)
        protect(data.origin.files)
        return data


@dataclass(frozen=True, kw_only=True, eq=False)
class BathFile(OptionGroup):
    title = "Input"

    bath: str = required(
        "A bath as a table, JSON, HDF5, a chain or an EDIpack file, or - for standard input.",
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
    quiet: bool = option(False, "Print no summary and no progress, but only warnings.", aliases=("q",))


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyOutput(Output):
    format: str | None = option(None, "The format: table, csv or json.", metavar="FORMAT")


@dataclass(frozen=True, kw_only=True, eq=False)
class Mpi(OptionGroup):
    title = "Search"

    mpi: bool = option(False, "Use the ranks of mpiexec as workers, in place of {jobs}.")


def keywords(*groups: OptionGroup) -> dict[str, Any]:
    """The options of these groups that have a value, as keywords for the library."""
    return {name: value for group in groups for name, value in group.keywords.items() if value is not None}


def fit_options(source: Input, data: Hybridization, user: FitOptions) -> Options:
    """The options for data that were read from `source`, which their settings then name too."""
    options = make_options(data, user)
    options.settings.update({"source": source.file} | source.how_to_read)
    if data.dataset:
        options.settings["dataset"] = data.dataset
    return options
