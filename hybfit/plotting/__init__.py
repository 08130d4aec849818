"""Pictures, one to a module. This package, and so matplotlib, is loaded only to draw one."""

from matplotlib.figure import Figure

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.results import Fit
from hybfit.core.samples import RealAxisSamples
from hybfit.plotting.canvas import rendered
from hybfit.plotting.imaginary_axis import imaginary_axis_figure
from hybfit.plotting.real_axis import broadened_bath_figure, real_axis_figure
from hybfit.plotting.scan import scan_figure
from hybfit.plotting.sites import bath_figure
from hybfit.plotting.sweep import sweep_figure

__all__ = [
    "bath_figure",
    "broadened_bath_figure",
    "fit_figure",
    "rendered",
    "result_figure",
    "scan_figure",
    "sweep_figure",
]


def result_figure(fit: Fit) -> Figure:
    return fit_figure(fit.omega, fit.stored, fit.bath.orbitals, fit.bath, fit.real_axis)


def fit_figure(
    omega: Array,
    delta: Blockwise,
    names: tuple[str, ...],
    bath: Bath | None,
    real_axis: RealAxisSamples | None = None,
) -> Figure:
    """Data on the axis on which they were given, with a bath if there is one. `delta` lies at i `omega`."""
    if real_axis is None:
        return imaginary_axis_figure(omega, delta, names, bath)
    return real_axis_figure(real_axis, omega, delta, names, bath)
