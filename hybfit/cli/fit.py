"""hybfit fit"""

from hybfit.cli.command import INTERRUPTED, NOT_CONVERGED
from hybfit.cli.options import Input, Output, fit_options, keywords
from hybfit.cli.output import BathDestinations
from hybfit.cli.report import data_rows, show_fit
from hybfit.cli.terminal import progress, say
from hybfit.core.parallel import workers
from hybfit.core.results import Fit
from hybfit.errors import about
from hybfit.fitting.fitter import Fitter
from hybfit.fitting.options import check_size
from hybfit.options.fitting import (
    AxisOptions,
    BoundOptions,
    FitOptions,
    GridOptions,
    LevelOptions,
    SearchOptions,
    SizeOptions,
    StartOptions,
    StructureOptions,
    SymmetryOptions,
    WeightOptions,
)
from hybfit.options.writing import InteractionOptions, WriteOptions
from hybfit.settings import named_files


def run(
    size: SizeOptions,
    source: Input,
    grid: GridOptions,
    weight: WeightOptions,
    axis: AxisOptions,
    level: LevelOptions,
    interaction: InteractionOptions,
    symmetry: SymmetryOptions,
    structure: StructureOptions,
    start: StartOptions,
    search: SearchOptions,
    bound: BoundOptions,
    output: Output,
    form: WriteOptions,
) -> int:
    """Fit one bath of a given size or accuracy.

    Examples:
        hybfit fit delta.h5 --nbath 12 -o bath.json --plot fit.png
        hybfit fit G0.dat --kind weiss --tol 1e-4 -o FCIDUMP
    """
    user = FitOptions(**keywords(grid, weight, axis, level, symmetry, structure, start, search, bound))
    destinations = BathDestinations(output, form, source.files + named_files(user), interaction=interaction)
    data = source.read(grid.grid, destinations.protect)
    options = fit_options(source, data, user)
    size_option, amount = check_size(options, **size.keywords)
    with about(source.name):
        fitter = Fitter(data, options, size_option)
        destinations.check(fitter.sketch, None if structure.per_block else size.nbath)
        result = _finished_or_interrupted(fitter, amount, output.quiet)
    written, advice = destinations.render_bath(result)
    title = f"{source.name}: relative error {written.relative_error:.2e}"
    destinations.draw(title, lambda plots: plots.result_figure(written))
    advice += destinations.write(interrupted=result.status == "interrupted")
    show_fit(written, data_rows(source, data, result.omega, fitter.blocks), advice, output.quiet)
    if written.status == "interrupted":
        return INTERRUPTED
    return 0 if written.status == "converged" else NOT_CONVERGED


def _finished_or_interrupted(fitter: Fitter, size: float, quiet: bool) -> Fit:
    try:
        with workers(fitter.options.jobs, None) as fitter.watch.executor, progress(fitter.state, quiet):
            return fitter.fit(size)
    except KeyboardInterrupt:
        if (found := fitter.interrupted()) is None:
            say("Interrupted before any bath was found: nothing is written.")
            raise
        return found
