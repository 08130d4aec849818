"""Where the random starts of a scan end."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybfit.core.results import Scan
from hybfit.plotting.canvas import panels, scale_for_energies

# So many minima fit between two sizes, each this far above the last.
MOST_MINIMA = 6
MINIMUM_SPACING = 0.12
# A minimum within this factor of the best error is a success, and is drawn filled.
SUCCESS_FACTOR = 1.01


def scan_figure(scans: Sequence[Scan]) -> Figure:
    figure, (errors_panel, poles_panel) = panels(1, 2)
    for index, scan in enumerate(scans):
        _draw_errors(errors_panel, scan, f"C{index}")
        _draw_minima(poles_panel, scan, f"C{index}")
    errors_panel.set(yscale="log", xlabel="share of starts (%)", ylabel="error", title="where the starts end")
    errors_panel.legend(fontsize="small")
    poles_panel.set(xlabel="ε", ylabel="poles", title="minima (filled: best; area: share)")
    poles_panel.set_yticks([scan.npoles for scan in scans])
    shown = [pole for scan in scans for minimum in scan.minima[:MOST_MINIMA] for pole in minimum.poles]
    scale_for_energies(poles_panel, "x", np.array(shown))
    return figure


def _draw_errors(axes: Axes, scan: Scan, color: str) -> None:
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
