"""hybfit dmft. Its numerics are imported on demand, since they would slow `hybfit --help`."""

import os
import re
import time
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hybfit.cli.command import NOT_CONVERGED
from hybfit.cli.options import BathFormat, Cost, Grid, Output, Size, Start, flag, keywords, option
from hybfit.cli.output import BathDestinations
from hybfit.cli.report import show_fit
from hybfit.cli.terminal import say
from hybfit.errors import InputError

if TYPE_CHECKING:
    from hybfit.dmft import Hubbard, State


@dataclass
class Lattice:
    cluster: Annotated[str, Option(metavar="LxL", help="The cluster, such as 1x1 or 2x2.")]
    U: Annotated[float, Option("--U", "-U", metavar="U", help="The interaction, in units of t.")]
    mu: Annotated[float | None, option("M", "The chemical potential (U/2).")] = None
    tp: Annotated[float, option("T", "The hopping t′ to next-nearest neighbours (0).")] = 0.0
    nk: Annotated[
        int | None, option("N", "k points along each axis of the reduced zone (32; 128 for 1x1).")
    ] = None


@dataclass
class Loop:
    mixing: Annotated[float | None, option("A", "The share of the new Δ in each iteration (1).")] = None
    iterations: Annotated[int | None, option("N", "The limit on iterations, resumed ones included (50).")] = (
        None
    )
    convergence: Annotated[float | None, option("C", "Stop once no element of Δ changes by more (1e-4).")] = (
        None
    )


@dataclass
class Files:
    checkpoint: Annotated[
        str | None, option("FILE", "Default: OUTPUT.checkpoint, or one named by the model.")
    ] = None
    resume: Annotated[bool, flag("--resume", "Go on from the checkpoint.")] = False
    delta_out: Annotated[
        str | None, option("FILE", "Write the final Δ. Default with -o: NAME.delta.dat.")
    ] = None
    sigma_out: Annotated[
        str | None, option("FILE", "Write the final Σ. Default with -o: NAME.sigma.dat.")
    ] = None
    spectrum: Annotated[str | None, option("FILE", "Write A(k, ω) along Γ–X–M–Γ.")] = None
    broadening: Annotated[float | None, option("ETA", "The broadening of the spectrum (0.2).")] = None


def run(
    lattice: Lattice, size: Size, grid: Grid, cost: Cost, start: Start, loop: Loop, files: Files,
    output: Output, form: BathFormat,
) -> int:  # fmt: skip
    """Run cluster DMFT for the square-lattice Hubbard model, with the fit in each iteration.

    The grid defaults to linear:0:40:50, and --plot draws the spectrum.
    """
    from hybfit.dmft import checkpoint, iterate
    from hybfit.dmft.loop import DEFAULT_GRID
    from hybfit.grids import parse_grid
    from hybfit.limits import real_number
    from hybfit.readers.baths import read_init

    model = _model(lattice)
    label = f"{lattice.cluster} cluster, U = {model.U:g}, mu = {model.mu:g}, tp = {model.tp:g}"
    files = _with_defaults(files, lattice, output)
    assert files.checkpoint is not None
    others = [files.checkpoint, files.delta_out, files.sigma_out, files.spectrum]
    destinations = BathDestinations(output, form, cost.files, others)
    destinations.check(model.sketch, size.nbath)
    if files.broadening is not None:
        real_number("broadening", files.broadening, above=0)
    given: dict[str, Any] = {"grid": DEFAULT_GRID} | keywords(size, grid, cost, start, loop)
    problem = asdict(model) | {"cluster": list(model.cluster), "grid": given["grid"]} | asdict(size)
    if files.resume:
        given["init"] = checkpoint.load(files.checkpoint, problem, parse_grid(given["grid"]))
    elif start.init is not None:
        given["init"] = read_init(start.init)
    began = time.monotonic()
    for state in iterate(model, **given):
        checkpoint.save(files.checkpoint, state, problem)
        if not output.quiet:
            say(_progress_line(state.history[-1], time.monotonic() - began))
        began = time.monotonic()
    last, history = state.history[-1], state.history
    converged = state.converged
    outcome = {"converged": converged, "iterations": len(history), "history": list(history)}
    outcome |= {name: last[name] for name in ("density", "double_occupancy")}
    settings = (
        state.fit.settings | asdict(model) | keywords(loop) | {"init": start.init, "source": f"DMFT, {label}"}
    )
    fit = replace(state.fit, settings=settings, status=state.fit.status if converged else "max-iterations")
    written, advice = destinations.render_bath(fit, {"dmft": outcome})
    _render_functions(destinations, files, model, state, label)
    destinations.write()
    rows = [
        ("model", label),
        ("loop", f"{'converged' if converged else 'not converged'} after {len(history)} iterations"),
        ("density", f"{last['density']:.6f}, double occupancy {last['double_occupancy']:.6f}"),
    ]
    hint = (
        f"The loop has not converged: Δ still changes by {last['change']:.1e}. "
        "Go on with --resume and more --iterations, or lower --mixing."
    )
    show_fit(written, rows, advice, output.quiet, None if converged else hint)
    return 0 if written.status == "converged" else NOT_CONVERGED


def _model(lattice: Lattice) -> "Hubbard":
    from hybfit.dmft import Hubbard

    match = re.fullmatch(r"(\d{1,6})[xX×](\d{1,6})", lattice.cluster, re.ASCII)
    if not match:
        raise InputError(f"--cluster {lattice.cluster}: expected two lengths, such as 2x2")
    return Hubbard((int(match[1]), int(match[2])), lattice.U, lattice.mu, lattice.tp, lattice.nk)


def _with_defaults(files: Files, lattice: Lattice, output: Output) -> Files:
    first = next((path for path in output.output or () if path != "-" and not path.startswith("/dev/")), None)
    if first is None:
        given = "".join(
            f"-{name}{value:g}" for name, value in keywords(lattice).items() if name != "cluster" and value
        )
        return replace(files, checkpoint=files.checkpoint or f"dmft-{lattice.cluster}{given}.checkpoint")
    stem = os.path.splitext(first)[0]
    return replace(
        files,
        checkpoint=files.checkpoint or f"{stem}.checkpoint",
        delta_out=files.delta_out or f"{stem}.delta.dat",
        sigma_out=files.sigma_out or f"{stem}.sigma.dat",
    )


def _progress_line(entry: dict[str, Any], seconds: float) -> str:
    return (
        "iteration {iteration:3d}   change {change:.2e}   fit error {error:.3e}   density {density:.5f}   "
        "double occupancy {double_occupancy:.5f}".format(**entry)
    ) + f"   {seconds:.1f} s"


def _render_functions(
    destinations: BathDestinations, files: Files, model: "Hubbard", state: "State", label: str
) -> None:
    from hybfit.dmft import spectrum
    from hybfit.writers.function import native, spectrum_table

    names = state.fit.bath.meaning
    if files.delta_out:
        destinations.contents[files.delta_out] = native(f"Delta, {label}", state.omega, state.delta, names)
    if files.sigma_out:
        # Without ω = 0, where Σ of a Mott insulator is infinite.
        omega = state.omega[state.omega > 0]
        destinations.contents[files.sigma_out] = native(
            f"Sigma, {label}", omega, state.self_energy(1j * omega), names
        )
    if files.spectrum or destinations.plot:
        found = spectrum(model, state, *filter(None, [files.broadening]))
        if files.spectrum:
            destinations.contents[files.spectrum] = spectrum_table(
                label, found.distance, found.momenta, found.energies, found.weight
            )
        destinations.draw(
            label,
            lambda plots: plots.spectrum_figure(found.distance, found.corners, found.energies, found.weight),
        )
