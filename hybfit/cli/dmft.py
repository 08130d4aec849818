"""hybfit dmft. Its numerics are imported on demand, since they would slow down the help of all commands."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from hybfit.caller import spell_all
from hybfit.cli.command import INTERRUPTED, NOT_CONVERGED
from hybfit.cli.dmft_files import DmftFiles
from hybfit.cli.dmft_report import model_label, outcome, progress_line, show_run
from hybfit.cli.options import Output, keywords
from hybfit.cli.output import BathDestinations
from hybfit.cli.terminal import say
from hybfit.options.dmft import LoopOptions, ModelOptions, SolverOptions, SpectrumOptions
from hybfit.options.fitting import (
    FitOptions,
    GridOptions,
    SizeOptions,
    StartOptions,
    SymmetryOptions,
    WeightOptions,
)
from hybfit.options.writing import WriteOptions
from hybfit.settings import named_files

if TYPE_CHECKING:
    from hybfit.dmft import Hubbard, State
    from hybfit.dmft.checkpoint import Checkpoint


def run(
    hubbard: ModelOptions,
    size: SizeOptions,
    grid: GridOptions,
    weight: WeightOptions,
    symmetry: SymmetryOptions,
    start: StartOptions,
    loop: LoopOptions,
    solver: SolverOptions,
    output: Output,
    form: WriteOptions,
    files: DmftFiles,
    spectra: SpectrumOptions,
) -> int:
    """Run cluster DMFT for the Hubbard model, with the fit in each iteration.

    The grid is linear:0:40:50 in an insulator, and a finer one in a metal, unless --grid gives another.
    --plot draws the spectrum.

    Examples:
        hybfit dmft --lattice bethe --U 4 --nbath 7 -o bath.json --dos dos.dat
        hybfit dmft --cluster 2x2 --U 8 --npoles 2 --plot spectrum.png
        hybfit dmft --cluster 1x1 --U 8 --density 0.9 --nbath 5
    """
    from hybfit.dmft import Hubbard
    from hybfit.dmft.checkpoint import Checkpoint

    model = Hubbard(**hubbard.keywords)
    inputs = named_files(FitOptions(**keywords(weight, symmetry)))
    files = files.with_default_names(hubbard, loop, output)
    destinations = BathDestinations(output, form, inputs, files.tables, files.pictures)
    destinations.check(model.sketch, size.nbath)
    options = keywords(size, grid, weight, symmetry, start, loop, solver)
    checkpoint = Checkpoint(str(files.checkpoint), model, options, inputs)
    try:
        if files.resume:
            options["init"] = checkpoint.load()
        state = _last_state(model, options, checkpoint, output.quiet)

        label = model_label(state.model)
        settings = state.fit.settings | state.model.keywords | keywords(loop, solver)
        settings |= {"init": start.init, "source": f"DMFT, {label}"}
        status = state.fit.status if state.converged else "max-iterations"
        result = replace(state.fit, settings=settings, status=status)
        written, advice = destinations.render_bath(result, {"dmft": outcome(state)})
        files.render(destinations, state, label, spectra.broadening)
        destinations.write()
    except KeyboardInterrupt:
        _explain_interruption(checkpoint)
        return INTERRUPTED
    show_run(state, written, advice, output.quiet)
    return 0 if written.status == "converged" else NOT_CONVERGED


def _last_state(model: "Hubbard", options: dict[str, Any], checkpoint: "Checkpoint", quiet: bool) -> "State":
    """Run the loop, and save and show each iteration."""
    from hybfit.dmft import iterate

    began = time.monotonic()
    for state in iterate(model, **options):
        kept = checkpoint.save(state)
        if kept is not None:
            say(
                f"The earlier {checkpoint.path} is kept as {kept}. "
                f"To go on from there, add {spell_all({'checkpoint': kept, 'resume': True})}."
            )
        if not quiet:
            say(progress_line(state.history[-1], "density" in options, time.monotonic() - began))
        began = time.monotonic()
    return state


def _explain_interruption(checkpoint: "Checkpoint") -> None:
    if checkpoint.holds_this_run:
        say(
            f"Interrupted. The checkpoint {checkpoint.path} holds the last whole iteration: "
            "go on with --resume."
        )
    else:
        say("Interrupted before the first iteration had ended, so this run has no checkpoint yet.")
