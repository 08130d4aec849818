"""hybfit sweep"""

from typing import TYPE_CHECKING, Annotated

from hybfit.cli.command import NOT_CONVERGED
from hybfit.cli.mpi import with_workers
from hybfit.cli.options import (
    Cost,
    Grid,
    Input,
    Model,
    Mpi,
    Output,
    Proof,
    Search,
    Start,
    StudyFormat,
    fit_options,
    keywords,
    option,
)  # fmt: skip
from hybfit.cli.output import Destinations
from hybfit.cli.report import data_rows, explain_status
from hybfit.cli.terminal import progress, say, summary, warn
from hybfit.core.results import Fit, Notice
from hybfit.errors import about
from hybfit.fitting.fitter import Fitter
from hybfit.io.native.studies import ENDINGS, write_sweep
from hybfit.studies.sizes import check_sizes
from hybfit.studies.sweep import fit_each

if TYPE_CHECKING:
    from concurrent.futures import Executor


def run(
    *,
    npoles: Annotated[str | None, option("SIZES", "Numbers of poles, such as 2,3,4 or 2:10.")] = None,
    nbath: Annotated[str | None, option("SIZES", "Numbers of sites, such as 4:24:4.")] = None,
    source: Input, grid: Grid, cost: Cost, model: Model, start: Start, search: Search, mpi: Mpi = False,
    output: Output, format: StudyFormat = None, bound: Proof = False,
) -> int:  # fmt: skip
    """Fit each of several sizes: how the error and the poles converge."""

    def work(pool: "Executor | None") -> int:
        destinations = Destinations(output, format, ENDINGS, [*source.files, *cost.files, start.init])
        data = source.read(grid, destinations.protect)
        options = fit_options(source, data, keywords(grid, cost, model, start, search) | {"bound": bound})
        mode, sizes = check_sizes(options, npoles=npoles, nbath=nbath)
        with about(source.name):
            fitter = Fitter(data, options, mode, pool)
            fits, interrupted = _finished_sizes(fitter, sizes, output.quiet)
        destinations.render(lambda form: write_sweep(fits, form, interrupted))
        destinations.draw(source.name, lambda plots: plots.sweep_figure(fits))
        for line in destinations.write(interrupted):
            say(line)
        if not output.quiet:
            summary(data_rows(source, data, fitter.target.omega, fitter.blocks))
        _warn_once(fits, mode)
        if interrupted:
            say(f"Interrupted: {len(fits)} of {len(sizes)} sizes are finished and written.", "warning")
            raise KeyboardInterrupt
        return 0 if all(fit.status == "converged" for fit in fits) else NOT_CONVERGED

    return with_workers(mpi, search.jobs, work)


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


def _warn_once(fits: list[Fit], mode: str) -> None:
    """Each kind of warning once, with the sizes that have it."""
    found: dict[str, dict[int, Notice]] = {}
    for fit in fits:
        explain_status(fit, f"--{mode} {fit.settings[mode]}: ")
        for notice in fit.warnings:
            found.setdefault(notice.code, {})[fit.settings[mode]] = notice
    for notices in found.values():
        warn([notices[min(notices)]], f"--{mode} {','.join(map(str, notices))}, of which the first: ")
