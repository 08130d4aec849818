"""The files of a DMFT run beside its bath: their default names, and their contents."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hybfit.cli.options import Output
from hybfit.cli.output import Destinations
from hybfit.io.native.function import dos_table, native, spectrum_table
from hybfit.options.declaration import OptionGroup, option

if TYPE_CHECKING:
    from hybfit.dmft import State


@dataclass(frozen=True, kw_only=True, eq=False)
class Files(OptionGroup):
    title = "Output"

    checkpoint: str | None = option(
        None, "Default: OUTPUT.checkpoint, or one named by the model.", metavar="FILE"
    )
    resume: bool = option(False, "Go on from the checkpoint.")
    delta_out: str | None = option(
        None, "Write the final Δ. Default with -o: NAME.delta.dat.", metavar="FILE"
    )
    sigma_out: str | None = option(
        None, "Write the final Σ. Default with -o: NAME.sigma.dat.", metavar="FILE"
    )
    spectrum: str | None = option(None, "Write A(k, ω) along Γ–X–M–Γ, or Γ–X.", metavar="FILE")
    dos: str | None = option(None, "Write the local density of states, and add it to {plot}.", metavar="FILE")
    broadening: float | None = option(None, "The broadening of the spectrum (0.2).", metavar="ETA")
    sigma_plot: str | None = option(None, "Draw Σ on the imaginary axis.", metavar="FILE")
    couplings_plot: str | None = option(None, "Draw |V| for each cluster site.", metavar="FILE")

    @property
    def tables(self) -> list[str | None]:
        return [self.checkpoint, self.delta_out, self.sigma_out, self.spectrum, self.dos]

    def with_defaults(self, model: dict[str, Any], output: Output) -> "Files":
        """`model` has the options that were given for it."""
        first = next(
            (path for path in output.output or () if path != "-" and not path.startswith("/dev/")), None
        )
        if first is None:
            words = [
                value if isinstance(value, str) else f"{name}{value:g}"
                for name, value in model.items()
                if (name, value) not in (("tp", 0), ("lattice", "square"))
            ]
            return replace(self, checkpoint=self.checkpoint or f"dmft-{'-'.join(words)}.checkpoint")
        stem = os.path.splitext(first)[0]
        return replace(
            self,
            checkpoint=self.checkpoint or f"{stem}.checkpoint",
            delta_out=self.delta_out or f"{stem}.delta.dat",
            sigma_out=self.sigma_out or f"{stem}.sigma.dat",
        )

    def render_functions(self, destinations: Destinations, state: "State", label: str) -> None:
        orbital_basis = state.fit.bath.orbital_basis
        # Without ω = 0, where Σ of a Mott insulator is infinite.
        omega = state.omega[state.omega > 0]
        if self.delta_out:
            destinations.contents[self.delta_out] = native(
                f"Delta, {label}", state.omega, state.delta, orbital_basis
            )
        if self.sigma_out:
            destinations.contents[self.sigma_out] = native(
                f"Sigma, {label}", omega, state.self_energy(1j * omega), orbital_basis
            )
        if self.sigma_plot or self.couplings_plot:
            from hybfit.plotting import dmft as dmft_plots

            curve = np.geomspace(min(omega[0], 0.1), omega[-1], 120)
            destinations.draw(
                label,
                lambda _: dmft_plots.self_energy_figure(curve, state.self_energy(1j * curve)),
                [self.sigma_plot],
            )
            destinations.draw(
                label,
                lambda _: dmft_plots.couplings_figure(state.fit.bath, state.model.cluster),
                [self.couplings_plot],
            )

    def render_spectra(self, destinations: Destinations, state: "State", label: str) -> None:
        if not (self.spectrum or self.dos or destinations.plot):
            return
        from hybfit.dmft import spectrum

        found = spectrum(state.model, state, *filter(None, [self.broadening]))
        if self.spectrum:
            title = f"along {'-'.join(found.labels).replace('Γ', 'Gamma')}, {label}"
            destinations.contents[self.spectrum] = spectrum_table(
                title, found.distance, found.momenta, found.energies, found.weight
            )
        if self.dos:
            destinations.contents[self.dos] = dos_table(label, found.energies, found.dos)
        if destinations.plot:
            from hybfit.plotting.dmft import spectrum_figure

            corners, dos = (
                dict(zip(found.corners, found.labels, strict=True)),
                found.dos if self.dos else None,
            )
            destinations.draw(
                label, lambda _: spectrum_figure(found.distance, corners, found.energies, found.weight, dos)
            )
