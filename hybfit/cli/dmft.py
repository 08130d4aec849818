"""hybfit dmft. Its numerics are imported on demand, since they would slow `hybfit --help`."""

import os
import re
import time
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hybfit.advice import remedies
from hybfit.cli.command import INTERRUPTED, NOT_CONVERGED
from hybfit.cli.dmft_files import Files
from hybfit.cli.options import BathFormat, Cost, Grid, Output, Size, Start, keywords, option
from hybfit.cli.output import BathDestinations
from hybfit.cli.report import Rows, show_fit
from hybfit.cli.terminal import say
from hybfit.core.limits import real_number
from hybfit.errors import InputError
from hybfit.io.native.baths import read_init

if TYPE_CHECKING:
    from hybfit.dmft import Hubbard, State

# A spectrum whose G may be off by more than this is worth a word.
ROUGH_SPECTRUM = 0.05


@dataclass
class Lattice:
    cluster: Annotated[str, Option(metavar="LxL", help="The cluster, such as 1x1 or 2x2.")]
    U: Annotated[float, Option("--U", "-U", metavar="U", help="The interaction, in units of t.")]
    mu: Annotated[float | None, option("M", "The chemical potential (U/2), or with --density its start.")] = (
        None
    )
    tp: Annotated[float, option("T", "The hopping t′ to next-nearest neighbours (0).")] = 0.0
    nk: Annotated[int | None, option("N", "k points along each axis of the reduced zone.")] = None
    lattice: Annotated[str, option("NAME", "square (default), or chain with clusters 1xL.")] = "square"

    def model(self) -> "Hubbard":
        from hybfit.dmft import Hubbard

        match = re.fullmatch(r"(\d{1,6})[xX×](\d{1,6})", self.cluster, re.ASCII)
        if not match:
            raise InputError(f"--cluster {self.cluster}: expected two lengths, such as 2x2")
        return Hubbard((int(match[1]), int(match[2])), self.U, self.mu, self.tp, self.nk, self.lattice)


@dataclass
class Loop:
    density: Annotated[float | None, option("N", "Adjust μ to this filling of the lattice.")] = None
    impurity_solver: Annotated[
        str | None, option("NAME", "exact, asci or dmrg. Default: exact up to 14 sites, else asci.")
    ] = None
    determinants: Annotated[int | None, option("N", "The size of asci (100000).")] = None
    bond_dimension: Annotated[int | None, option("M", "The size of dmrg (64).")] = None
    mixing: Annotated[
        float | None, option("A", "The share of the new Δ (1, and less once the loop swings).")
    ] = None
    iterations: Annotated[int | None, option("N", "The limit on iterations, resumed ones included (50).")] = (
        None
    )
    convergence: Annotated[float | None, option("C", "Stop once no element of Δ changes by more (1e-4).")] = (
        None
    )


def run(
    lattice: Lattice, size: Size, grid: Grid, cost: Cost, start: Start, loop: Loop, files: Files,
    output: Output, form: BathFormat,
) -> int:  # fmt: skip
    """Run cluster DMFT for the Hubbard model, with the fit in each iteration.

    The grid defaults to linear:0:40:50 in an insulator and to a finer one in a metal.
    --plot draws the spectrum.
    """
    model = lattice.model()
    files = files.with_defaults(
        keywords(lattice) | ({} if loop.density is None else {"n": loop.density}), output
    )
    destinations = BathDestinations(
        output, form, cost.files, files.tables, [files.sigma_plot, files.couplings_plot]
    )
    destinations.check(model.sketch, size.nbath)
    if files.broadening is not None:
        real_number("broadening", files.broadening, above=0)
    try:
        state = _iterated(model, keywords(size, grid, cost, start, loop), cost, files, output.quiet)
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


def _iterated(model: "Hubbard", given: dict[str, Any], cost: Cost, files: Files, quiet: bool) -> "State":
    from hybfit.dmft import checkpoint, iterate

    assert files.checkpoint is not None
    problem = checkpoint.problem_of(model, given, [each for each in cost.files if each])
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
