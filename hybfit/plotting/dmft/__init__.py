"""Pictures of a DMFT solution: its spectrum, its self-energy and its bath."""

from hybfit.plotting.dmft.couplings import couplings_figure
from hybfit.plotting.dmft.self_energy import self_energy_figure
from hybfit.plotting.dmft.spectrum import spectrum_figure, spectrum_panel

__all__ = ["couplings_figure", "self_energy_figure", "spectrum_figure", "spectrum_panel"]
