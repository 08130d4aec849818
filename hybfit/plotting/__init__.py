"""Pictures. This package, and so matplotlib, is loaded only to draw one."""

from hybfit.plotting.canvas import rendered
from hybfit.plotting.dmft import couplings_figure, self_energy_figure, spectrum_figure
from hybfit.plotting.fits import (
    bath_figure,
    broadened_bath_figure,
    comparison_figure,
    fit_figure,
    result_figure,
    scan_figure,
    sweep_figure,
)

__all__ = [
    "bath_figure",
    "broadened_bath_figure",
    "comparison_figure",
    "couplings_figure",
    "fit_figure",
    "rendered",
    "result_figure",
    "scan_figure",
    "self_energy_figure",
    "spectrum_figure",
    "sweep_figure",
]
