"""The sites of a bath, each with its weight above its energy."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybfit.core.bath import Bath
from hybfit.plotting.canvas import panels, scale_for_energies

# The scale is logarithmic, so a site with less than this share of the largest weight is drawn at it.
LEAST_WEIGHT = 1e-12


def bath_figure(bath: Bath) -> Figure:
    figure, (axes,) = panels(1, 1)
    draw_sites(axes, bath)
    scale_for_energies(axes, "x", bath.energies)
    return figure


def draw_sites(axes: Axes, bath: Bath) -> None:
    axes.set(title=f"sites: {bath.nbath}, poles: {len(bath.poles)}", xlabel="ε", ylabel="weight Σ|V|²")
    weights = (np.abs(bath.couplings) ** 2).sum(axis=1)
    if not weights.any():
        axes.text(0.5, 0.5, "no site is coupled", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    weights = np.maximum(weights, LEAST_WEIGHT * weights.max())
    floor = weights.min() / 4
    axes.vlines(bath.energies, floor, weights, color="0.7", linewidth=1)
    axes.semilogy(bath.energies, weights, "o", markersize=5)
    axes.set_ylim(floor, 2 * weights.max())
