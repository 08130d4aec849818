"""How the error and the poles converge with the size of the bath."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybfit.core.results import Fit
from hybfit.plotting.canvas import panels, scale_for_energies

# The scale is logarithmic, so an exact fit is drawn at this error.
LEAST_ERROR = 1e-17


def sweep_figure(fits: Sequence[Fit]) -> Figure:
    figure, (errors_panel, poles_panel) = panels(1, 2)
    size_option = "npoles" if "npoles" in fits[0].settings else "nbath"
    by_size = {fit.settings[size_option]: fit for fit in fits}
    _draw_errors(errors_panel, by_size)
    _draw_poles(poles_panel, by_size)
    for axes in (errors_panel, poles_panel):
        axes.set_xlabel("poles" if size_option == "npoles" else "sites")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _draw_errors(axes: Axes, by_size: dict[int, Fit]) -> None:
    def draw(errors: dict[int, float], style: str, label: str) -> None:
        if errors:
            axes.semilogy(list(errors), np.maximum(list(errors.values()), LEAST_ERROR), style, label=label)

    on_imaginary_axis, on_real_axis, bounds = {}, {}, {}
    for size, fit in by_size.items():
        if fit.real_axis_error is not None and fit.imaginary_axis_error is not None:
            on_imaginary_axis[size], on_real_axis[size] = fit.imaginary_axis_error, fit.real_axis_error
        if fit.lower_bound:
            bounds[size] = fit.relative_error * fit.lower_bound / fit.error
    if on_real_axis:
        draw(on_real_axis, "s-", "on the real axis")
        draw(on_imaginary_axis, "o-", "on the imaginary axis")
    else:
        draw({size: fit.relative_error for size, fit in by_size.items()}, "o-", "fit")
    draw(bounds, "v--", "proven lower bound")
    if len(axes.lines) > 1:
        axes.legend()
    axes.set(ylabel="relative error", title="error")


def _draw_poles(axes: Axes, by_size: dict[int, Fit]) -> None:
    for size, fit in by_size.items():
        weights = np.einsum("lii->l", fit.bath.residues).real
        areas = 4 + 60 * weights / (weights.max(initial=0) or 1.0)
        axes.scatter(np.full(len(weights), size), fit.bath.poles, areas, color="C0", alpha=0.7)
    axes.set(ylabel="ε", title="poles (area: weight)")
    scale_for_energies(axes, "y", np.concatenate([fit.bath.poles for fit in by_size.values()]))
