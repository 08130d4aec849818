"""hybfit dmft. Its numerics and its pictures are imported on demand, so that other commands start at once."""

import os
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hybfit.caller import current_caller, spell_all
from hybfit.cli import INTERRUPTED, NOT_CONVERGED
from hybfit.cli.files import BathDestinations, Destinations, Output
from hybfit.cli.report import Rows, counted, show_fit
from hybfit.cli.terminal import say, warn
from hybfit.core.results import Fit
from hybfit.errors import Remedy, with_remedies
from hybfit.io.native.function import dos_table, native, spectrum_table
from hybfit.options.baths import WriteOptions
from hybfit.options.declaration import OptionGroup, option, without_effect
from hybfit.options.dmft import (
    DMFT_NEEDS,
    LoopFitOptions,
    LoopOptions,
    ModelOptions,
    SolverOptions,
    SpectrumOptions,
)
from hybfit.options.fitting import FitOptions, SizeOptions
from hybfit.settings import named_files

if TYPE_CHECKING:
    from hybfit.dmft import Hubbard, State
    from hybfit.dmft.checkpoint import Checkpoint

# The curves of Σ have this many points, and start at this frequency or below it.
CURVE_POINTS = 120
CURVE_START = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class DmftFiles(OptionGroup):
    title = "Output"

    checkpoint: str | None = option(
        None,
        "Save the state to this file after each iteration. By default that is NAME.checkpoint beside the "
        "output NAME.json, or else is named after the model.",
        metavar="FILE",
    )
    resume: bool = option(
        False, "Go on from the checkpoint. Without this, an earlier checkpoint is kept under another name."
    )
    delta_out: str | None = option(
        None, "Write the final Δ. With {output} it goes to NAME.delta.dat by default.", metavar="FILE"
    )
    sigma_out: str | None = option(
        None, "Write the final Σ. With {output} it goes to NAME.sigma.dat by default.", metavar="FILE"
    )
    spectrum: str | None = option(
        None,
        "Write A(k, ω) along Γ–X–M–Γ, or Γ–X on the chain, or A(ε, ω) on the Bethe lattice.",
        metavar="FILE",
    )
    dos: str | None = option(None, "Write the local density of states, and add it to {plot}.", metavar="FILE")
    sigma_plot: str | None = option(None, "Draw Σ on the imaginary axis.", metavar="FILE")
    couplings_plot: str | None = option(None, "Draw |V| for each cluster site.", metavar="FILE")

    @property
    def tables(self) -> list[str | None]:
        return [self.checkpoint, self.delta_out, self.sigma_out, self.spectrum, self.dos]

    @property
    def pictures(self) -> list[str | None]:
        return [self.sigma_plot, self.couplings_plot]

    def with_default_names(self, model: ModelOptions, loop: LoopOptions, output: Output) -> "DmftFiles":
        named = [path for path in output.output or () if path != "-" and not path.startswith("/dev/")]
        if not named:
            return replace(self, checkpoint=self.checkpoint or f"{_name_of_run(model, loop)}.checkpoint")
        stem = os.path.splitext(named[0])[0]
        return replace(
            self,
            checkpoint=self.checkpoint or f"{stem}.checkpoint",
            delta_out=self.delta_out or f"{stem}.delta.dat",
            sigma_out=self.sigma_out or f"{stem}.sigma.dat",
        )

    def render(self, destinations: Destinations, state: "State", label: str, broadening: float) -> None:
        """Give `destinations` the contents of all files that were asked for, but for the checkpoint."""
        orbitals, positive = state.fit.bath.orbital_basis, state.omega[state.omega > 0]
        if self.delta_out:
            destinations.contents[self.delta_out] = native(
                f"Delta, {label}", state.omega, state.delta, orbitals
            )
        if self.sigma_out:
            # In a Mott insulator Σ is infinite at ω = 0.
            sigma = state.self_energy(1j * positive)
            destinations.contents[self.sigma_out] = native(f"Sigma, {label}", positive, sigma, orbitals)
        if self.sigma_plot:
            omega = np.geomspace(min(positive[0], CURVE_START), positive[-1], CURVE_POINTS)
            curves = state.self_energy(1j * omega)
            destinations.draw(label, lambda plots: plots.self_energy_figure(omega, curves), self.sigma_plot)
        if self.couplings_plot:
            bath, cluster = state.fit.bath, state.model.cluster
            destinations.draw(label, lambda plots: plots.couplings_figure(bath, cluster), self.couplings_plot)
        if self.spectrum or self.dos or destinations.plot:
            self._render_spectra(destinations, state, label, broadening)

    def _render_spectra(
        self, destinations: Destinations, state: "State", label: str, broadening: float
    ) -> None:
        from hybfit.dmft import spectrum

        bands = spectrum(state.model, state, broadening)
        has_momenta = bands.momenta.size > 0
        if self.spectrum:
            path = "-".join(bands.labels).replace("Γ", "Gamma") if has_momenta else "the band"
            destinations.contents[self.spectrum] = spectrum_table(
                f"along {path}, {label}", bands.distance, bands.momenta, bands.energies, bands.weight
            )
        if self.dos:
            destinations.contents[self.dos] = dos_table(label, bands.energies, bands.dos)
        if destinations.plot:
            corners = dict(zip(bands.corners, bands.labels, strict=True))
            dos = bands.dos if self.dos else None
            quantity = "A(k, ω)" if has_momenta else "A(ε, ω)"
            destinations.draw(
                label,
                lambda plots: plots.spectrum_figure(
                    bands.distance, corners, bands.energies, bands.weight, dos, quantity
                ),
            )


def _name_of_run(model: ModelOptions, loop: LoopOptions) -> str:
    """Such as dmft-2x2-U8-n0.9, from the options of the model that were given."""
    words = ["dmft"]
    for name, value in model.given.items():
        words.append(value if isinstance(value, str) else f"{name}{value:g}")
    if loop.density is not None:
        words.append(f"n{loop.density:g}")
    return "-".join(words)


def run(
    hubbard: ModelOptions,
    size: SizeOptions,
    fitting: LoopFitOptions,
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
        hybfit dmft --cluster 1x1 --U 8 --density 0.9 --nbath 3 --cost self-energy
    """
    from hybfit.dmft import Hubbard
    from hybfit.dmft.checkpoint import Checkpoint

    model = Hubbard(**hubbard.keywords)
    inputs = named_files(FitOptions(**fitting.keywords))
    files = files.with_default_names(hubbard, loop, output)
    destinations = BathDestinations(output, form, inputs, files.tables, files.pictures)
    destinations.check(model.sketch, size.nbath)
    options = _keywords(size, fitting, loop, solver)
    warn(without_effect(current_caller().given, DMFT_NEEDS))
    checkpoint = Checkpoint(str(files.checkpoint), model, options, inputs)
    try:
        if files.resume:
            options["init"] = checkpoint.load()
        state = _last_state(model, options, checkpoint, output.quiet)

        label = _model_label(state.model)
        settings = state.fit.settings | state.model.keywords | _keywords(loop, solver)
        settings |= {"init": fitting.init, "source": f"DMFT, {label}"}
        status = state.fit.status if state.converged else "max-iterations"
        result = replace(state.fit, settings=settings, status=status)
        written, advice = destinations.render_bath(result, {"dmft": _outcome(state)})
        files.render(destinations, state, label, spectra.broadening)
        destinations.write()
    except KeyboardInterrupt:
        if checkpoint.holds_this_run:
            holds = f"The checkpoint {checkpoint.path} holds the last whole iteration"
            say(f"Interrupted. {holds}: go on with --resume.")
        else:
            say("Interrupted before the first iteration had ended, so this run has no checkpoint yet.")
        return INTERRUPTED
    _show_run(state, written, advice, output.quiet)
    return 0 if written.status == "converged" else NOT_CONVERGED


def _keywords(*groups: OptionGroup) -> dict[str, Any]:
    """The options of these groups that have a value."""
    return {name: value for group in groups for name, value in group.keywords.items() if value is not None}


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
            say(_progress_line(state.history[-1], "density" in options, time.monotonic() - began))
        began = time.monotonic()
    return state


# The run in words, and as the key `dmft` of its bath

# A spectrum whose G may be off by more than this is worth a word.
ROUGH_SPECTRUM = 0.05


def _model_label(model: "Hubbard") -> str:
    if model.lattice == "bethe":
        return f"Bethe lattice, U = {model.U:g}, mu = {model.mu:g}"
    cluster = f"{model.cluster[0]}x{model.cluster[1]} cluster"
    if model.lattice != "square":
        cluster += f" of the {model.lattice}"
    return f"{cluster}, U = {model.U:g}, mu = {model.mu:g}, tp = {model.tp:g}"


def _progress_line(entry: dict[str, Any], with_mu: bool, seconds: float) -> str:
    """One entry of the history."""
    columns = [
        f"iteration {entry['iteration']:3d}",
        f"change {entry['change']:.2e}",
        f"fit error {entry['error']:.3e}",
        f"density {entry['density']:.5f}",
        f"double occupancy {entry['double_occupancy']:.5f}",
    ]
    if with_mu:
        columns.append(f"mu {entry['mu']:.5f}")
    if entry.get("held") and "electrons" in entry:
        columns.append(f"held at {entry['electrons']} electrons")
    return "   ".join([*columns, f"{seconds:.1f} s"])


def _outcome(state: "State") -> dict[str, Any]:
    """The key `dmft`. What a solver does not say is null."""
    solution = state.solution
    return {
        "converged": state.converged,
        "noise": state.noise,
        "iterations": len(state.history),
        "history": list(state.history),
        "mu": state.model.mu,
        "density": solution.density,
        "lattice_density": state.lattice_density,
        "double_occupancy": solution.double_occupancy,
        "Z": state.Z,
        "energy": getattr(solution, "energy", None),
        "solver": {name: getattr(solution, name, None) for name in ("name", "size", "error")},
    }


def _show_run(state: "State", written: Fit, advice: list[str], quiet: bool) -> None:
    """The summary and the warnings. `written` is the fit as the first output holds it."""
    spectrum_error = getattr(state.solution, "spectrum_error", 0)
    if spectrum_error > ROUGH_SPECTRUM:
        finding = f"Near the real axis G may be off by {spectrum_error:.1g}."
        advice = [*advice, with_remedies(finding, [Remedy.increase("broadening")])]
    show_fit(written, _rows(state), advice, quiet, None if state.converged else _why_not_converged(state))


def _why_not_converged(state: "State") -> str:
    if any(warning.code == "sector-flip" for warning in state.fit.warnings):
        return "The loop has not converged, and was stopped early."
    return (
        f"The loop has not converged: Δ still changes by {state.history[-1]['change']:.1e}. "
        "Go on with --resume and more --iterations, or damp it with a --mixing under 1."
    )


def _rows(state: "State") -> Rows:
    if state.noise is not None:
        ending = "stopped at the solver's noise"
    elif state.converged:
        ending = "converged"
    else:
        ending = "not converged"
    solution = state.solution
    densities = (
        f"{solution.density:.6f}, double occupancy {solution.double_occupancy:.6f}; "
        f"density of the lattice {state.lattice_density:.6f}"
    )
    rows = [
        ("model", _model_label(state.model)),
        ("loop", f"{ending} after {counted(len(state.history), 'iteration')}"),
        ("solver", _solver_in_words(solution)),
        ("density", densities),
    ]
    if state.Z is not None:
        rows.append(("metal", f"quasiparticle weight Z = {state.Z:.4f}"))
    return rows


def _solver_in_words(solution: Any) -> str:
    words = getattr(solution, "name", type(solution).__name__)
    if hasattr(solution, "size"):
        words += f" of size {solution.size:,}"
    if hasattr(solution, "energy"):
        words += f", energy {solution.energy:.6f}"
        if getattr(solution, "error", None):
            words += f", too high by about {solution.error:.1e}"
    return words
