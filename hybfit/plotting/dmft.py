"""Pictures of a DMFT solution: its spectrum, its self-energy and its bath."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybfit.core.arrays import Array, runs
from hybfit.core.bath import Bath


def spectrum_panel(
    axes: Axes, distance: Array, corners: dict[float, str], energies: Array, weight: Array
) -> None:
    top = float(np.quantile(weight, 0.998))
    image = axes.pcolormesh(distance, energies, weight.T, cmap="magma", vmin=0, vmax=top, rasterized=True)
    axes.axhline(0, color="white", linewidth=0.6, linestyle="--")
    axes.set_xticks(list(corners), list(corners.values()))
    axes.set_ylabel("ω / t")
    assert axes.figure is not None
    axes.figure.colorbar(image, ax=axes, label="A(k, ω)", extend="max")


def spectrum_figure(
    distance: Array, corners: dict[float, str], energies: Array, weight: Array, dos: Array | None
) -> Figure:
    figure = Figure(figsize=(6.4 + 1.8 * (dos is not None), 4.8), layout="constrained")
    panels = figure.subplots(
        1, 1 + (dos is not None), sharey=True, squeeze=False, width_ratios=None if dos is None else (3, 1)
    )[0]
    spectrum_panel(panels[0], distance, corners, energies, weight)
    if dos is not None:
        panels[1].fill_betweenx(energies, dos, color="C0", alpha=0.7)
        panels[1].set(xlabel="density of states", xlim=(0, None))
    return figure


def self_energy_figure(omega: Array, self_energy: Array) -> Figure:
    """The first row of Σ."""
    figure = Figure(figsize=(9.6, 3.7), layout="constrained")
    for axes, part, name in zip(figure.subplots(1, 2), (np.imag, np.real), ("Im", "Re"), strict=True):
        for column in range(min(self_energy.shape[-1], 8)):
            axes.semilogx(omega, part(self_energy[:, 0, column]), label=f"0, {column}")
        axes.set(xlabel="ω / t", ylabel=f"{name} Σ(iω) / t")
    figure.axes[0].legend(title="sites", fontsize="small")
    return figure


def couplings_figure(bath: Bath, cluster: Sequence[int]) -> Figure:
    """A panel for each cluster site, laid out as the cluster.

    A circle is a bath site, and its colour is |V|.
    """
    rows, columns = cluster
    figure = Figure(figsize=(1.9 * columns + 2.4, 2.2 * rows + 0.8), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    size = np.abs(bath.couplings)
    # Sites of nearly one energy stand side by side.
    places = np.zeros(bath.nbath)
    order = np.argsort(bath.energies)
    for run in runs(bath.energies[order], 0.04 * np.ptp(bath.energies)):
        places[order[run]] = np.arange(run.stop - run.start) - (run.stop - run.start - 1) / 2
    for site, axes in enumerate(panels.flat):
        dots = axes.scatter(
            places, bath.energies, 70, size[:, site], vmin=0, vmax=size.max(), edgecolors="0.3"
        )
        axes.set(title=f"site {site}", xticks=[], xlim=(places.min() - 1, places.max() + 1))
        axes.margins(y=0.1)
    for axes in panels[:, 0]:
        axes.set_ylabel("ε / t")
    figure.colorbar(dots, ax=panels, label="|V| / t")
    return figure
