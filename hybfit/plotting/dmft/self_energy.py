"""The self-energy between the first site of a cluster and each of the others, on the imaginary axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybfit.core.arrays import Array
from hybfit.plotting.canvas import span_at_least

# A panel with more curves cannot be read.
MOST_CURVES = 8
# A panel spans at least this share of the size of its values. A part that symmetry makes constant, as
# Re Σ = U/2 at half filling, is then drawn flat, without its rounding.
LEAST_SPAN = 0.05
# A part that vanishes, as all of Σ does at U = 0, is drawn as if it had this size, in units of t.
LEAST_SIZE = 0.01


def self_energy_figure(omega: Array, self_energy: Array) -> Figure:
    """`self_energy` has shape (frequencies, sites, sites)."""
    figure = Figure(figsize=(9.6, 3.7), layout="constrained")
    imaginary_panel, real_panel = figure.subplots(1, 2)
    first_row = self_energy[:, 0, :MOST_CURVES]
    _draw_part(imaginary_panel, omega, first_row.imag, "Im")
    _draw_part(real_panel, omega, first_row.real, "Re")
    imaginary_panel.legend(title="sites", fontsize="small")
    return figure


def _draw_part(axes: Axes, omega: Array, curves: Array, part_name: str) -> None:
    for site, curve in enumerate(curves.T):
        axes.semilogx(omega, curve, label=f"0, {site}")
    axes.set(xlabel="ω / t", ylabel=f"{part_name} Σ(iω) / t")
    span_at_least(axes, LEAST_SPAN * max(np.abs(curves).max(), LEAST_SIZE))
