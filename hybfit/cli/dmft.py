"""hybfit dmft. Its numerics are imported on demand, since they would slow `hybfit --help`."""

import os
import re
import time
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from hybfit.advice import remedies
from hybfit.cli.command import INTERRUPTED, NOT_CONVERGED
from hybfit.cli.dmft_files import Files
from hybfit.cli.options import Output, keywords
from hybfit.cli.output import BathDestinations
from hybfit.cli.report import Rows, show_fit
from hybfit.cli.terminal import say
from hybfit.core.limits import real_number
from hybfit.errors import InputError
from hybfit.io.native.baths import read_init
from hybfit.options.declaration import OptionGroup, option, required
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

# A spectrum whose G may be off by more than this is worth a word.
ROUGH_SPECTRUM = 0.05


@dataclass(frozen=True, kw_only=True, eq=False)
class Lattice(OptionGroup):
    title = "Model"

    cluster: str = required("The cluster, such as 1x1 or 2x2.", metavar="LxL")
    U: float = required("The interaction, in units of t.", metavar="U", aliases=("U",))
    mu: float | None = option(None, "The chemical potential (U/2), or with {density} its start.", metavar="M")
    tp: float = option(0.0, "The hopping t′ to next-nearest neighbours (0).", metavar="T")
    nk: int | None = option(None, "k points along each axis of the reduced zone.", metavar="N")
    lattice: str = option("square", "square (default), or chain with clusters 1xL.", metavar="NAME")

    def model(self) -> "Hubbard":
        from hybfit.dmft import Hubbard

        match = re.fullmatch(r"(\d{1,6})[xX×](\d{1,6})", self.cluster, re.ASCII)
        if not match:
            raise InputError(f"--cluster {self.cluster}: expected two lengths, such as 2x2")
        return Hubbard((int(match[1]), int(match[2])), self.U, self.mu, self.tp, self.nk, self.lattice)


@dataclass(frozen=True, kw_only=True, eq=False)
class Loop(OptionGroup):
    title = "Loop"

    density: float | None = option(None, "Adjust μ to this filling of the lattice.", metavar="N")
    impurity_solver: str | None = option(
        None, "exact, asci or dmrg. Default: exact up to 14 sites, else asci.", metavar="NAME"
    )
    determinants: int | None = option(None, "The size of asci (100000).", metavar="N")
    bond_dimension: int | None = option(None, "The size of dmrg (64).", metavar="M")
    mixing: float | None = option(
        None, "The share of the new Δ (1, and less once the loop swings).", metavar="A"
    )
    iterations: int | None = option(None, "The limit on iterations, resumed ones included (50).", metavar="N")
    convergence: float | None = option(None, "Stop once no element of Δ changes by more (1e-4).", metavar="C")


def run(
    lattice: Lattice, size: SizeOptions, grid: GridOptions, weight: WeightOptions, symmetry: SymmetryOptions,
    start: StartOptions, loop: Loop, files: Files,
    output: Output, form: WriteOptions,
) -> int:  # fmt: skip
    """Run cluster DMFT for the Hubbard model, with the fit in each iteration.

    The grid defaults to linear:0:40:50 in an insulator and to a finer one in a metal.
    --plot draws the spectrum.

    Examples:
        hybfit dmft --cluster 1x1 --U 4 --nbath 5 -o bath.json
    """
    inputs = named_files(FitOptions(**keywords(weight, symmetry)))
    model = lattice.model()
    files = files.with_defaults(
        keywords(lattice) | ({} if loop.density is None else {"n": loop.density}), output
    )
    destinations = BathDestinations(
        output, form, inputs, files.tables, [files.sigma_plot, files.couplings_plot]
    )
    destinations.check(model.sketch, size.nbath)
    if files.broadening is not None:
        real_number("broadening", files.broadening, above=0)
    try:
        state = _iterated(
            model, keywords(size, grid, weight, symmetry, start, loop), inputs, files, output.quiet
        )
        return _deliver(state, keywords(loop) | {"init": start.init}, destinations, files, output.quiet)
    except KeyboardInterrupt:
        if os.path.exists(str(files.checkpoint)):
            say(
                f"Interrupted. The checkpoint {files.checkpoint} holds the last whole iteration: "
                "go on with --resume."
            )
        else:
            say("Interrupted before the first iteration had ended, so there is no checkpoint yet.")
        return INTERRUPTED


def _iterated(
    model: "Hubbard", given: dict[str, Any], inputs: list[str], files: Files, quiet: bool
) -> "State":
    from hybfit.dmft import checkpoint, iterate

    assert files.checkpoint is not None
    problem = checkpoint.problem_of(model, given, inputs)
    if files.resume:
        given["init"] = checkpoint.load(files.checkpoint, problem)
    elif "init" in given:
        given["init"] = read_init(given["init"])
    began = time.monotonic()
    for state in iterate(model, **given):
        checkpoint.save(files.checkpoint, state, problem)
        if not quiet:
            say(_progress_line(state.history[-1], "density" in given, time.monotonic() - began))
        began = time.monotonic()
    return state


def _progress_line(entry: dict[str, Any], with_mu: bool, seconds: float) -> str:
    line = (
        "iteration {iteration:3d}   change {change:.2e}   fit error {error:.3e}   density {density:.5f}   "
        "double occupancy {double_occupancy:.5f}" + "   mu {mu:.5f}" * with_mu
    )
    return f"{line.format(**entry)}   {seconds:.1f} s"


def _deliver(
    state: "State", given: dict[str, Any], destinations: BathDestinations, files: Files, quiet: bool
) -> int:
    model, outcome = state.model, _outcome(state)
    kind = "cluster" if model.lattice == "square" else f"cluster of the {model.lattice}"
    label = (
        f"{model.cluster[0]}x{model.cluster[1]} {kind}, U = {model.U:g}, mu = {model.mu:g}, tp = {model.tp:g}"
    )
    settings = state.fit.settings | asdict(model) | given | {"source": f"DMFT, {label}"}
    fit = replace(
        state.fit, settings=settings, status=state.fit.status if state.converged else "max-iterations"
    )
    written, advice = destinations.render_bath(fit, {"dmft": outcome})
    files.render_functions(destinations, state, label)
    files.render_spectra(destinations, state, label)
    destinations.write()
    if (error := getattr(state.solution, "spectrum_error", 0)) > ROUGH_SPECTRUM:
        advice.append(f"Near the real axis G may be off by {error:.1g}." + remedies("raise --broadening"))
    hint = f"The loop has not converged: Δ still changes by {state.history[-1]['change']:.1e}." + remedies(
        "go on with --resume and more --iterations", "lower --mixing"
    )
    show_fit(written, [("model", label), *_rows(outcome)], advice, quiet, None if state.converged else hint)
    return 0 if written.status == "converged" else NOT_CONVERGED


def _outcome(state: "State") -> dict[str, Any]:
    solution: Any = state.solution
    return {
        "converged": state.converged,
        "noise": state.noise,
        "iterations": len(state.history),
        "history": list(state.history),
        "mu": state.model.mu,
        "density": solution.density,
        "lattice_density": state.lattice_density,
        "double_occupancy": solution.double_occupancy,
        "energy": solution.energy,
        "solver": {"name": solution.name, "size": solution.size, "error": solution.error},
    }


def _rows(outcome: dict[str, Any]) -> Rows:
    ending = (
        "stopped at the solver's noise"
        if outcome["noise"]
        else "converged"
        if outcome["converged"]
        else "not converged"
    )
    solver = outcome["solver"]
    return [
        ("loop", f"{ending} after {outcome['iterations']} iterations"),
        (
            "solver",
            f"{solver['name']} of size {solver['size']:,}, energy {outcome['energy']:.6f}"
            + f", too high by about {solver['error']:.1e}" * bool(solver["error"]),
        ),
        (
            "density",
            f"{outcome['density']:.6f}, double occupancy {outcome['double_occupancy']:.6f}; density of "
            f"the lattice {outcome['lattice_density']:.6f}",
        ),
    ]
