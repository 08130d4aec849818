"""Pictures of a DMFT solution: its spectrum, its self-energy and its bath."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybfit.core.arrays import Array, runs
from hybfit.core.bath import Bath
from hybfit.plotting.canvas import span_at_least

# The colours end at this quantile of A, so that a few sharp peaks do not darken all the rest.
BRIGHTEST_QUANTILE = 0.998
# A panel with more curves cannot be read.
MOST_CURVES = 8
# A panel spans at least this share of the size of its values. A part that symmetry makes constant, as
# Re Σ = U/2 at half filling, is then drawn flat, without its rounding.
LEAST_SPAN = 0.05
# A part that vanishes, as all of Σ does at U = 0, is drawn as if it had this size, in units of t.
LEAST_SIZE = 0.01
# Circles closer than this share of the range of energies would overlap.
OVERLAP_RTOL = 0.04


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


def self_energy_figure(omega: Array, self_energy: Array) -> Figure:
    """`self_energy` has shape (frequencies, sites, sites). Its first row is drawn."""
    figure = Figure(figsize=(9.6, 3.7), layout="constrained")
    imaginary_panel, real_panel = figure.subplots(1, 2)
    row = self_energy[:, 0, :MOST_CURVES]
    for axes, curves, part_name in ((imaginary_panel, row.imag, "Im"), (real_panel, row.real, "Re")):
        for site, curve in enumerate(curves.T):
            axes.semilogx(omega, curve, label=f"0, {site}")
        axes.set(xlabel="ω / t", ylabel=f"{part_name} Σ(iω) / t")
        span_at_least(axes, LEAST_SPAN * max(np.abs(curves).max(), LEAST_SIZE))
    imaginary_panel.legend(title="sites", fontsize="small")
    return figure


def couplings_figure(bath: Bath, cluster: Sequence[int]) -> Figure:
    """A panel for each cluster site, laid out as the cluster. A circle is a bath site, coloured by |V|."""
    rows, columns = cluster
    figure = Figure(figsize=(1.9 * columns + 2.4, 2.2 * rows + 0.8), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    strengths, shifts = np.abs(bath.couplings), _sideways_shifts(bath.energies)
    strongest, reach = strengths.max(initial=0), shifts.max(initial=0) + 1
    for site, axes in enumerate(panels.flat):
        circles = axes.scatter(
            shifts, bath.energies, s=70, c=strengths[:, site], vmin=0, vmax=strongest, edgecolors="0.3"
        )
        axes.set(title=f"site {site}", xticks=[], xlim=(-reach, reach))
        axes.margins(y=0.1)
    for axes in panels[:, 0]:
        axes.set_ylabel("ε / t")
    figure.colorbar(circles, ax=panels, label="|V| / t")
    return figure


def _sideways_shifts(energies: Array) -> Array:
    """Sites of nearly one energy stand side by side, centred on 0."""
    shifts, order = np.zeros(len(energies)), np.argsort(energies)
    span = np.ptp(energies) if len(energies) else 0.0
    for run in runs(energies[order], OVERLAP_RTOL * span):
        count = run.stop - run.start
        shifts[order[run]] = np.arange(count) - (count - 1) / 2
    return shifts
