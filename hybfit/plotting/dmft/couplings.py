"""How strongly each site of a cluster couples to each site of its bath."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hybfit.core.arrays import Array, runs
from hybfit.core.bath import Bath

# Circles closer than this share of the range of energies would overlap.
OVERLAP_RTOL = 0.04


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
