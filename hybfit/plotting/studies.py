"""How the error and the poles converge in a sweep, and where the random starts of a scan end."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybfit.core.results import Fit, Scan
from hybfit.plotting.canvas import panels, scale_for_energies
from hybfit.plotting.fits import SYMBOLS

# The scale is logarithmic, so an exact fit is drawn at this error.
LEAST_ERROR = 1e-17
# So many minima fit between two sizes, each this far above the last.
MOST_MINIMA = 6
MINIMUM_SPACING = 0.12
# A minimum within this factor of the best error is a success, and is drawn filled.
SUCCESS_FACTOR = 1.01


def sweep_figure(fits: Sequence[Fit]) -> Figure:
    figure, (errors_panel, poles_panel) = panels(1, 2)
    size_option = "npoles" if "npoles" in fits[0].settings else "nbath"
    symbols = SYMBOLS[fits[0].bath.statistics]
    by_size = {fit.settings[size_option]: fit for fit in fits}
    _draw_errors(errors_panel, by_size)
    _draw_poles(poles_panel, by_size)
    poles_panel.set_ylabel(symbols.energy)
    for axes in (errors_panel, poles_panel):
        axes.set_xlabel("poles" if size_option == "npoles" else symbols.sites)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _draw_errors(axes: Axes, by_size: dict[int, Fit]) -> None:
    def draw(errors: dict[int, float], style: str, label: str) -> None:
        if errors:
            axes.semilogy(list(errors), np.maximum(list(errors.values()), LEAST_ERROR), style, label=label)

    on_imaginary_axis, on_real_axis, estimates, bounds = {}, {}, {}, {}
    for size, fit in by_size.items():
        if fit.real_axis_error is not None and fit.imaginary_axis_error is not None:
            on_imaginary_axis[size], on_real_axis[size] = fit.imaginary_axis_error, fit.real_axis_error
        if fit.self_energy_error is not None:
            estimates[size] = fit.self_energy_error
        if fit.lower_bound:
            bounds[size] = fit.relative_error * fit.lower_bound / fit.error
    if on_real_axis:
        draw(on_real_axis, "s-", "on the real axis")
        draw(on_imaginary_axis, "o-", "on the imaginary axis")
    else:
        draw({size: fit.relative_error for size, fit in by_size.items()}, "o-", "fit")
    draw(estimates, "D:", "self-energy (estimate)")
    draw(bounds, "v--", "proven lower bound")
    if len(axes.lines) > 1:
        axes.legend()
    axes.set(ylabel="relative error", title="error")


def _draw_poles(axes: Axes, by_size: dict[int, Fit]) -> None:
    for size, fit in by_size.items():
        weights = np.einsum("lii->l", fit.bath.residues).real
        areas = 4 + 60 * weights / (weights.max(initial=0) or 1.0)
        axes.scatter(np.full(len(weights), size), fit.bath.poles, areas, color="C0", alpha=0.7)
    axes.set(title="poles (area: weight)")
    scale_for_energies(axes, "y", np.concatenate([fit.bath.poles for fit in by_size.values()]))


def scan_figure(scans: Sequence[Scan]) -> Figure:
    figure, (errors_panel, poles_panel) = panels(1, 2)
    for index, scan in enumerate(scans):
        _draw_ends(errors_panel, scan, f"C{index}")
        _draw_minima(poles_panel, scan, f"C{index}")
    errors_panel.set(yscale="log", xlabel="share of starts (%)", ylabel="error", title="where the starts end")
    errors_panel.legend(fontsize="small")
    poles_panel.set(xlabel="ε", ylabel="poles", title="minima (filled: best; area: share)")
    poles_panel.set_yticks([scan.npoles for scan in scans])
    shown = [pole for scan in scans for minimum in scan.minima[:MOST_MINIMA] for pole in minimum.poles]
    scale_for_energies(poles_panel, "x", np.array(shown))
    return figure


def _draw_ends(axes: Axes, scan: Scan, color: str) -> None:
    """The error of each start, rising from left to right."""
    # An exact fit has no place on a logarithmic scale.
    errors = [max(minimum.error, 1e-300) for minimum in scan.minima]
    by_start = np.repeat(errors, [minimum.count for minimum in scan.minima])
    edges = np.linspace(0, 100, len(by_start) + 1)
    label = f"{scan.npoles} poles: {100 * scan.success_rate:.0f} % succeed"
    axes.stairs(by_start, edges, baseline=None, color=color, label=label, linewidth=1.5)


def _draw_minima(axes: Axes, scan: Scan, color: str) -> None:
    for rank, minimum in enumerate(scan.minima[:MOST_MINIMA]):
        heights = np.full(len(minimum.poles), scan.npoles + MINIMUM_SPACING * rank)
        area = 6 + 90 * minimum.count / scan.starts
        face = color if minimum.error <= SUCCESS_FACTOR * scan.best_error else "none"
        axes.scatter(minimum.poles, heights, area, facecolors=face, edgecolors=color)
