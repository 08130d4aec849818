"""The commands that start from stored baths: convert, eval and compare."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

from hybfit.caller import spell
from hybfit.cli.files import BathDestinations, BathFile, Destinations, Input, Output, StudyOutput, fit_options
from hybfit.cli.report import bath_row, counted, data_rows, site_or_mode
from hybfit.cli.terminal import say, summary, warn
from hybfit.comparison import Judge
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import is_real_grid, parse_grid, parse_real_grid
from hybfit.core.limits import check_shape
from hybfit.core.results import AXIS_KEYS, Errors
from hybfit.errors import about
from hybfit.io.baths import read_stored
from hybfit.io.files import HDF5_ENDINGS
from hybfit.io.level import with_level
from hybfit.io.native import studies
from hybfit.io.native.function import native
from hybfit.options.baths import InteractionOptions, StoredBathOptions, StoredLevelOptions, WriteOptions
from hybfit.options.declaration import OptionGroup, option, required
from hybfit.options.fitting import AxisOptions, FitOptions, GridOptions, LevelOptions
from hybfit.settings import named_files

FUNCTION_ENDINGS = {"table": (".dat", ".txt"), "h5": HDF5_ENDINGS}


def convert(
    source: BathFile,
    stored: StoredBathOptions,
    level: StoredLevelOptions,
    interaction: InteractionOptions,
    output: Output,
    form: WriteOptions,
) -> int:
    """Write a stored bath in another format, without a new fit.

    Examples:
        hybfit convert bath.json -o bath.tex -o bath.double-chain.h5
        hybfit convert bath.json --level -2 --U 4 --J 0.5 -o FCIDUMP
    """
    inputs = [source.bath, level.given.get("level")]
    destinations = BathDestinations(output, form, inputs, interaction=interaction)
    found = read_stored(source.bath, stored)
    record, level_advice = with_level(found.record, level.level)
    with about(source.bath):
        written, advice = destinations.render_bath(record)
    destinations.draw(source.bath, lambda plots: plots.bath_figure(written.bath))
    destinations.write()
    if not output.quiet:
        rows = [("read", f"{source.bath}: {found.reading}"), ("orbitals", " ".join(written.bath.orbitals))]
        summary([*rows, bath_row(written.bath)])
        for line in level_advice + advice:
            say(line)
    warn(found.notices)
    return 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation(OptionGroup):
    title = "Output"

    grid: str = required(
        "The frequencies: linear:FIRST:LAST:POINTS, log:FIRST:LAST:POINTS or matsubara:BETA:LARGEST for "
        "Δ(iω), or real:FIRST:LAST:POINTS:ETA for Δ(ω + iη). A bath of bosons gets the bosonic Matsubara "
        "frequencies.",
        metavar="SPEC",
    )
    format: Literal["table", "h5"] | None = option(None, "The format: table or h5.", metavar="FORMAT")


def evaluate(source: BathFile, stored: StoredBathOptions, evaluation: Evaluation, output: Output) -> int:
    """Write Δ of a bath on a grid, in a file that the other commands read.

    Examples:
        hybfit eval bath.json --grid matsubara:100:20 -o delta.dat
        hybfit eval big.json --grid real:-8:8:801:0.1 -o spectrum.h5
    """
    destinations = Destinations(output, evaluation.format, FUNCTION_ENDINGS, [source.bath])
    found = read_stored(source.bath, stored)
    bath = found.record.bath
    if is_real_grid(evaluation.grid):
        omega, eta = parse_real_grid(evaluation.grid)
    else:
        omega, eta = parse_grid(evaluation.grid, bath.statistics == "boson"), None
    with about(source.bath):
        check_shape(len(omega), len(bath.orbitals))
        delta = bath(1j * omega if eta is None else omega + 1j * eta)

    def figure(plots: ModuleType) -> Any:
        if eta is None:
            return plots.fit_figure(
                omega, Blockwise.whole(delta), bath.orbitals, None, statistics=bath.statistics
            )
        return plots.broadened_bath_figure(omega, Blockwise.whole(delta), eta, bath)

    title = f"{'U' if bath.statistics == 'boson' else 'Delta'} of the bath {source.bath} on {evaluation.grid}"
    destinations.render(
        lambda form: native(
            title, omega, delta, bath.orbital_basis, form == "h5", eta, statistics=bath.statistics
        )
    )
    destinations.draw(title, figure)
    destinations.write()
    if not output.quiet:
        sizes = f"{counted(bath.nbath, site_or_mode(bath))}, {counted(len(bath.orbitals), 'orbital')}"
        axis = "frequencies" if eta is None else f"real frequencies with η = {eta:g}"
        summary(
            [("read", f"{source.bath}: {found.reading}"), ("evaluated", f"{sizes}, on {len(omega)} {axis}")]
        )
    warn(found.notices)
    return 0


@dataclass(frozen=True, kw_only=True, eq=False)
class ComparedBaths(OptionGroup):
    title = "Input"

    baths: list[str] = required(
        "The baths, each in any format that `convert` reads.",
        metavar="BATH",
        is_argument=True,
        repeatable=True,
    )
    offset: bool = option(False, "Give each bath the constant that suits it best.")


def compare(
    source: Input,
    given: ComparedBaths,
    grid: GridOptions,
    axis: AxisOptions,
    level: LevelOptions,
    output: StudyOutput,
) -> int:
    """Judge baths from anywhere against the data, with no fit.

    Each gets the errors of a fit, and an estimate of the relative error of the self-energy that it will give.

    Examples:
        hybfit compare delta.dat hamiltonian.restart bath.json
        hybfit compare G0.dat FCIDUMP --kind weiss --format json
    """
    user = FitOptions(**grid.given, **axis.given, **level.given, offset=given.offset)
    inputs = [*source.files, *named_files(user), *given.baths]
    destinations = Destinations(output, output.format, studies.ENDINGS, inputs)
    data = source.read(grid.grid, destinations.protect)
    options = fit_options(source, data, user)
    with about(source.name):
        judge = Judge(data, options)
    comparisons = judge.compare(given.baths)
    keys = ("source", "nbath", *Errors._fields, "self_energy_error", *AXIS_KEYS)
    rows = [{key: getattr(comparison, key) for key in keys} for comparison in comparisons]
    for row, comparison in zip(rows, comparisons, strict=True):
        row["warnings"] = [notice.as_stored() for notice in comparison.warnings]
    data_warnings = judge.target.warnings
    destinations.render(lambda form: studies.write_comparison(source.file, rows, data_warnings, form))
    reference = judge.target.with_level
    named = [(comparison.source, comparison.bath) for comparison in comparisons]
    destinations.draw(
        source.name, lambda plots: plots.comparison_figure(reference.omega, reference.delta, named)
    )
    if not output.quiet:
        readings = [("bath", f"{comparison.source}: {comparison.reading}") for comparison in comparisons]
        # The row on the orbitals describes the blocks of a fit.
        as_read = [row for row in data_rows(source, data, reference.omega, []) if row[0] != "orbitals"]
        if data.statistics == "fermion" and any(row["self_energy_error"] is None for row in rows):
            readings.append(
                ("self-energy", f"a block of several orbitals has an estimate only with {spell('level')}")
            )
        summary(as_read + readings)
    destinations.write()
    warn(data_warnings)
    for comparison in comparisons:
        warn(comparison.warnings, f"{comparison.source}: ")
    return 0
