"""The files of a DMFT run beside its bath: their default names, and their contents."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hybfit.cli.options import Output
from hybfit.cli.output import Destinations
from hybfit.io.native.function import dos_table, native, spectrum_table
from hybfit.options.declaration import OptionGroup, option
from hybfit.options.dmft import LoopOptions, ModelOptions

if TYPE_CHECKING:
    from hybfit.dmft import State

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
        self._render_functions(destinations, state, label)
        if self.sigma_plot or self.couplings_plot:
            self._draw_impurity(destinations, state, label)
        if self.spectrum or self.dos or destinations.plot:
            self._render_spectra(destinations, state, label, broadening)

    def _render_functions(self, destinations: Destinations, state: "State", label: str) -> None:
        orbitals = state.fit.bath.orbital_basis
        if self.delta_out:
            destinations.contents[self.delta_out] = native(
                f"Delta, {label}", state.omega, state.delta, orbitals
            )
        if self.sigma_out:
            # In a Mott insulator Σ is infinite at ω = 0.
            omega = state.omega[state.omega > 0]
            sigma = state.self_energy(1j * omega)
            destinations.contents[self.sigma_out] = native(f"Sigma, {label}", omega, sigma, orbitals)

    def _draw_impurity(self, destinations: Destinations, state: "State", label: str) -> None:
        from hybfit.plotting.dmft import couplings_figure, self_energy_figure

        grid = state.omega[state.omega > 0]
        omega = np.geomspace(min(grid[0], CURVE_START), grid[-1], CURVE_POINTS)
        destinations.draw(
            label, lambda _: self_energy_figure(omega, state.self_energy(1j * omega)), [self.sigma_plot]
        )
        destinations.draw(
            label, lambda _: couplings_figure(state.fit.bath, state.model.cluster), [self.couplings_plot]
        )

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
            from hybfit.plotting.dmft import spectrum_figure

            corners = dict(zip(bands.corners, bands.labels, strict=True))
            dos = bands.dos if self.dos else None
            quantity = "A(k, ω)" if has_momenta else "A(ε, ω)"
            destinations.draw(
                label,
                lambda _: spectrum_figure(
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
