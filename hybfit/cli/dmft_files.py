"""The files of a DMFT run beside its bath: their default names, and their contents."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from hybfit.cli.options import Output, flag, option
from hybfit.cli.output import Destinations
from hybfit.io.native.function import dos_table, native, spectrum_table

if TYPE_CHECKING:
    from hybfit.dmft import State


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
    spectrum: Annotated[str | None, option("FILE", "Write A(k, ω) along Γ–X–M–Γ, or Γ–X.")] = None
    dos: Annotated[str | None, option("FILE", "Write the local density of states, and add it to --plot.")] = (
        None
    )
    broadening: Annotated[float | None, option("ETA", "The broadening of the spectrum (0.2).")] = None
    sigma_plot: Annotated[str | None, option("FILE", "Draw Σ on the imaginary axis.")] = None
    couplings_plot: Annotated[str | None, option("FILE", "Draw |V| for each cluster site.")] = None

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
