"""hybfit scan"""

from collections import deque
from typing import TYPE_CHECKING, Annotated

from hybfit.cli.command import INTERRUPTED
from hybfit.cli.mpi import with_workers
from hybfit.cli.options import (
    Cost,
    Grid,
    Input,
    Model,
    Mpi,
    Output,
    Search,
    StudyFormat,
    fit_options,
    keywords,
    option,
)
from hybfit.cli.output import Destinations
from hybfit.cli.report import data_rows
from hybfit.cli.terminal import progress, say, summary, warn
from hybfit.errors import about
from hybfit.fitting.fitter import Fitter
from hybfit.io.native.studies import ENDINGS, write_scans
from hybfit.studies.scan import DEFAULT_STARTS, Scanner
from hybfit.studies.sizes import check_sizes

if TYPE_CHECKING:
    from concurrent.futures import Executor


def run(
    *,
    npoles: Annotated[str | None, option("SIZES", "Numbers of poles, such as 4, 2,3,4 or 2:10.")] = None,
    range: Annotated[str | None, option("LO:HI", "Where starts are drawn (the spectral width).")] = None,
    source: Input, grid: Grid, cost: Cost, model: Model, search: Search, mpi: Mpi = False,
    output: Output, format: StudyFormat = None,
) -> int:  # fmt: skip
    """Refine many random starts: how often the best fit is found, and which other minima exist."""

    def work(pool: "Executor | None") -> int:
        destinations = Destinations(output, format, ENDINGS, source.files + cost.files)
        data = source.read(grid, destinations.protect)
        options = fit_options(source, data, {"starts": DEFAULT_STARTS} | keywords(grid, cost, model, search))
        _, sizes = check_sizes(options, npoles=npoles)
        with about(source.name):
            fitter = Fitter(data, options, "npoles")
            scanner = Scanner(fitter, sizes, range)
        total, status = options.starts * len(sizes), 0

        def state() -> str:
            return f"{sum(map(len, scanner.ends.values()))} of {total} starts"

        try:
            with progress(state, output.quiet):
                deque(scanner.run(pool), maxlen=0)
        except KeyboardInterrupt:
            status = INTERRUPTED
        scans = scanner.results()
        if scans:
            settings = options.settings | {"npoles": sizes, "range": list(scanner.interval)}
            destinations.render(lambda form: write_scans(scans, form, settings))
            destinations.draw(source.name, lambda plots: plots.scan_figure(scans))
            destinations.write()
        done = sum(each.starts for each in scans)
        if not output.quiet:
            drawn = ("starts", f"{done}, drawn from {scanner.interval[0]:.4g} to {scanner.interval[1]:.4g}")
            summary([*data_rows(source, data, fitter.target.omega, fitter.blocks), drawn])
        warn(fitter.target.warnings)
        if status:
            say(f"Interrupted: the result holds the {done} of {total} starts that had finished.", "warning")
        return status

    return with_workers(mpi, search.jobs, work)
