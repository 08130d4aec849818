"""hybfit fit"""

from dataclasses import asdict

from hybfit.cli.command import NOT_CONVERGED
from hybfit.cli.options import (
    BathFormat,
    Cost,
    Grid,
    Input,
    Model,
    Output,
    Search,
    Size,
    Start,
    fit_options,
    keywords,
)
from hybfit.cli.output import BathDestinations
from hybfit.cli.report import data_rows, show_fit
from hybfit.cli.terminal import progress
from hybfit.errors import about
from hybfit.fitting.fitter import Fitter
from hybfit.fitting.options import check_size
from hybfit.parallel import workers


def run(
    size: Size, source: Input, grid: Grid, cost: Cost, model: Model, start: Start, search: Search,
    output: Output, form: BathFormat,
) -> int:  # fmt: skip
    """Fit one bath. Give one size: --npoles, --nbath or --tol."""
    # --init is left out on purpose: a loop replaces its bath in every iteration.
    destinations = BathDestinations(output, form, source.files + cost.files)
    data = source.read(grid, destinations.protect)
    options = fit_options(source, data, keywords(grid, cost, model, start, search))
    mode, amount = check_size(options, **asdict(size))
    with (
        workers(options.jobs if options.starts else 1, None) as pool,
        progress("fitting", output.quiet) as tick,
    ):
        with about(source.name):
            fitter = Fitter(data, options, mode, pool, tick)
            destinations.check(fitter.sketch, None if model.per_block else size.nbath)
            result = fitter.fit(amount)
        written, advice = destinations.render_bath(result)
    title = f"{source.name}: relative error {written.relative_error:.2e}"
    destinations.draw(
        title, lambda plots: plots.fit_figure(result.omega, result.stored, data.orbitals, written.bath)
    )
    destinations.write()
    show_fit(written, data_rows(source, data, result.omega, fitter.blocks), advice, output.quiet)
    return 0 if written.status == "converged" else NOT_CONVERGED
