"""hybfit fit"""

from dataclasses import asdict

from hybfit.cli.command import INTERRUPTED, NOT_CONVERGED
from hybfit.cli.options import (
    BathFormat,
    Cost,
    Grid,
    Input,
    Model,
    Output,
    Proof,
    Search,
    Size,
    Start,
    fit_options,
    keywords,
)
from hybfit.cli.output import BathDestinations
from hybfit.cli.report import data_rows, show_fit
from hybfit.cli.terminal import progress, say
from hybfit.core.parallel import workers
from hybfit.core.results import Fit
from hybfit.errors import about
from hybfit.fitting.fitter import Fitter
from hybfit.fitting.options import check_size


def run(
    size: Size, source: Input, grid: Grid, cost: Cost, model: Model, start: Start, search: Search,
    output: Output, form: BathFormat, bound: Proof = False,
) -> int:  # fmt: skip
    """Fit one bath. Give one size: --npoles, --nbath or --tol."""
    # --init is left out on purpose: a loop replaces its bath in every iteration.
    destinations = BathDestinations(output, form, source.files + cost.files)
    data = source.read(grid, destinations.protect)
    options = fit_options(source, data, keywords(grid, cost, model, start, search) | {"bound": bound})
    mode, amount = check_size(options, **asdict(size))
    with about(source.name):
        fitter = Fitter(data, options, mode)
        destinations.check(fitter.sketch, None if model.per_block else size.nbath)
        result = _finished_or_interrupted(fitter, amount, output.quiet)
    written, advice = destinations.render_bath(result)
    title = f"{source.name}: relative error {written.relative_error:.2e}"
    destinations.draw(
        title, lambda plots: plots.fit_figure(result.omega, result.stored, data.orbitals, written.bath)
    )
    advice += destinations.write(interrupted=result.status == "interrupted")
    show_fit(written, data_rows(source, data, result.omega, fitter.blocks), advice, output.quiet)
    return {"converged": 0, "interrupted": INTERRUPTED}.get(written.status, NOT_CONVERGED)


def _finished_or_interrupted(fitter: Fitter, size: float, quiet: bool) -> Fit:
    try:
        with workers(fitter.options.jobs, None) as fitter.watch.executor, progress(fitter.state, quiet):
            return fitter.fit(size)
    except KeyboardInterrupt:
        if (found := fitter.interrupted()) is None:
            say("Interrupted before any bath was found: nothing is written.")
            raise
        return found
