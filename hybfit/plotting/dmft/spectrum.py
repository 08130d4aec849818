"""A(k, ω) along a path through the Brillouin zone, and the density of states beside it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybfit.core.arrays import Array

# The colours end at this quantile of A, so that a few sharp peaks do not darken all the rest.
BRIGHTEST_QUANTILE = 0.998


def spectrum_figure(
    distance: Array,
    corners: dict[float, str],
    energies: Array,
    weight: Array,
    dos: Array | None,
    label: str = "A(k, ω)",
) -> Figure:
    """`weight` has shape (momenta, energies). `corners` names some of the distances along the path."""
    if dos is None:
        figure = Figure(figsize=(6.4, 4.8), layout="constrained")
        spectrum_panel(figure.subplots(), distance, corners, energies, weight, label)
        return figure
    figure = Figure(figsize=(8.2, 4.8), layout="constrained")
    path_panel, dos_panel = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    spectrum_panel(path_panel, distance, corners, energies, weight, label)
    dos_panel.fill_betweenx(energies, dos, color="C0", alpha=0.7)
    dos_panel.set(xlabel="density of states", xlim=(0, None))
    return figure


def spectrum_panel(
    axes: Axes,
    distance: Array,
    corners: dict[float, str],
    energies: Array,
    weight: Array,
    label: str = "A(k, ω)",
) -> None:
    top = float(np.quantile(weight, BRIGHTEST_QUANTILE))
    image = axes.pcolormesh(distance, energies, weight.T, cmap="magma", vmin=0, vmax=top, rasterized=True)
    axes.axhline(0, color="white", linewidth=0.6, linestyle="--")
    axes.set_xticks(list(corners), list(corners.values()))
    axes.set_ylabel("ω / t")
    assert axes.figure is not None
    axes.figure.colorbar(image, ax=axes, label=label, extend="max")
