"""hybfit sweep"""

from typing import TYPE_CHECKING

from hybfit.caller import spell
from hybfit.cli.command import NOT_CONVERGED
from hybfit.cli.mpi import with_workers
from hybfit.cli.options import Input, Mpi, StudyOutput, fit_options, keywords
from hybfit.cli.output import Destinations
from hybfit.cli.report import data_rows, explain_status
from hybfit.cli.terminal import progress, say, summary, warn
from hybfit.core.results import Fit, Notice
from hybfit.errors import about
from hybfit.fitting.fitter import Fitter
from hybfit.io.native.studies import ENDINGS, write_sweep
from hybfit.options.fitting import (
    AxisOptions,
    BoundOptions,
    FitOptions,
    GridOptions,
    LevelOptions,
    SearchOptions,
    StartOptions,
    StructureOptions,
    SymmetryOptions,
    WeightOptions,
)
from hybfit.options.studies import SweepOptions
from hybfit.settings import named_files
from hybfit.studies import check_sizes, fit_each

if TYPE_CHECKING:
    from concurrent.futures import Executor


def run(
    given_sizes: SweepOptions,
    source: Input,
    grid: GridOptions,
    weight: WeightOptions,
    axis: AxisOptions,
    level: LevelOptions,
    symmetry: SymmetryOptions,
    structure: StructureOptions,
    start: StartOptions,
    search: SearchOptions,
    bound: BoundOptions,
    mpi: Mpi,
    output: StudyOutput,
) -> int:
    """Fit each of several sizes, to see how the error and the poles converge.

    Examples:
        hybfit sweep delta.h5 --nbath 4:24:4 --plot sweep.png
    """
    user = FitOptions(**keywords(grid, weight, axis, level, symmetry, structure, start, search, bound))
    inputs = [*source.files, *named_files(user), start.given.get("init")]

    def work(pool: "Executor | None") -> int:
        destinations = Destinations(output, output.format, ENDINGS, inputs)
        data = source.read(grid.grid, destinations.protect)
        options = fit_options(source, data, user)
        size_option, sizes = check_sizes(options, **given_sizes.keywords)
        with about(source.name):
            fitter = Fitter(data, options, size_option, pool)
            fits, interrupted = _finished_sizes(fitter, sizes, output.quiet)
        destinations.render(lambda form: write_sweep(fits, form, interrupted))
        destinations.draw(source.name, lambda plots: plots.sweep_figure(fits))
        for line in destinations.write(interrupted):
            say(line)
        if not output.quiet:
            summary(data_rows(source, data, fitter.target.omega, fitter.blocks))
        _warn_once(fits, size_option)
        if interrupted:
            say(f"Interrupted: {len(fits)} of {len(sizes)} sizes are finished and written.", "warning")
            raise KeyboardInterrupt
        return 0 if all(fit.status == "converged" for fit in fits) else NOT_CONVERGED

    return with_workers(mpi.mpi, search.jobs, work)


def _finished_sizes(fitter: Fitter, sizes: list[int], quiet: bool) -> tuple[list[Fit], bool]:
    """The fits, and whether Ctrl-C cut them short."""
    fits: list[Fit] = []
    try:
        with progress(lambda: f"{len(fits)} of {len(sizes)} sizes done, {fitter.state()}", quiet):
            fits.extend(fit_each(fitter, sizes))
    except KeyboardInterrupt:
        if not fits:
            say("Interrupted before any size was finished: nothing is written.")
            raise
    return fits, len(fits) < len(sizes)


def _warn_once(fits: list[Fit], size_option: str) -> None:
    """Each kind of warning once, with the sizes that have it."""
    found: dict[str, dict[int, Notice]] = {}
    for fit in fits:
        size = fit.settings[size_option]
        explain_status(fit, f"{spell(size_option, size)}: ")
        for notice in fit.warnings:
            found.setdefault(notice.code, {})[size] = notice
    for notices in found.values():
        prefix = spell(size_option, ",".join(map(str, notices)))
        if len({notice.message for notice in notices.values()}) > 1:
            prefix += ", of which the first"
        warn([notices[min(notices)]], f"{prefix}: ")
