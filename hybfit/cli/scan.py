"""hybfit scan"""

from typing import TYPE_CHECKING

from hybfit.cli.mpi import with_workers
from hybfit.cli.options import Input, Mpi, StudyOutput, fit_options, keywords
from hybfit.cli.output import Destinations
from hybfit.cli.report import data_rows
from hybfit.cli.terminal import progress, say, summary, warn
from hybfit.errors import about
from hybfit.fitting.fitter import Fitter
from hybfit.io.native.studies import ENDINGS, write_scans
from hybfit.options.fitting import (
    AxisOptions,
    FitOptions,
    GridOptions,
    LevelOptions,
    StructureOptions,
    SymmetryOptions,
    WeightOptions,
)
from hybfit.options.studies import ScanOptions, ScanSearchOptions
from hybfit.settings import named_files
from hybfit.studies import Scanner, check_sizes

if TYPE_CHECKING:
    from concurrent.futures import Executor


def run(
    scan: ScanOptions,
    source: Input,
    grid: GridOptions,
    weight: WeightOptions,
    axis: AxisOptions,
    level: LevelOptions,
    symmetry: SymmetryOptions,
    structure: StructureOptions,
    search: ScanSearchOptions,
    mpi: Mpi,
    output: StudyOutput,
) -> int:
    """Refine many random starts, to see how often the best fit is found and which other minima exist.

    Examples:
        hybfit scan delta.h5 --npoles 2:4 --starts 100 -o scan.json
    """
    user = FitOptions(**keywords(grid, weight, axis, level, symmetry, structure, search))

    def work(pool: "Executor | None") -> int:
        destinations = Destinations(output, output.format, ENDINGS, source.files + named_files(user))
        data = source.read(grid.grid, destinations.protect)
        options = fit_options(source, data, user)
        _, sizes = check_sizes(options, npoles=scan.npoles)
        with about(source.name):
            fitter = Fitter(data, options, "npoles")
            scanner = Scanner(fitter, sizes, scan.range)
        total = options.starts * len(sizes)
        interrupted = _is_interrupted(scanner, pool, total, output.quiet)
        scans = scanner.results()
        if not scans:
            say("Interrupted before any start was finished: nothing is written.")
            raise KeyboardInterrupt
        settings = options.settings | {"npoles": sizes, "range": list(scanner.interval)}
        destinations.render(lambda form: write_scans(scans, form, settings, interrupted))
        destinations.draw(source.name, lambda plots: plots.scan_figure(scans))
        for line in destinations.write(interrupted):
            say(line)
        done = sum(finished.starts for finished in scans)
        if not output.quiet:
            drawn = ("starts", f"{done}, drawn from {scanner.interval[0]:.4g} to {scanner.interval[1]:.4g}")
            summary([*data_rows(source, data, fitter.target.omega, fitter.blocks), drawn])
        warn(fitter.target.warnings)
        if interrupted:
            say(f"Interrupted: the result holds the {done} of {total} starts that had finished.", "warning")
            raise KeyboardInterrupt
        return 0

    return with_workers(mpi.mpi, search.jobs, work)


def _is_interrupted(scanner: Scanner, pool: "Executor | None", total: int, quiet: bool) -> bool:
    """Run the scan, and say whether Ctrl-C has cut it short."""

    def state() -> str:
        return f"{sum(map(len, scanner.ends.values()))} of {total} starts"

    try:
        with progress(state, quiet):
            for _ in scanner.run(pool):
                pass
    except KeyboardInterrupt:
        return True
    return False
