"""Δ(iω) of the data and of a bath, with the misfit and the sites."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.results import Misfit
from hybfit.plotting.canvas import (
    distinct_elements,
    orbital_label,
    orbital_legend,
    panels,
    scale_for_energies,
    span_at_least,
)
from hybfit.plotting.sites import draw_sites

# More circles would merge into a line.
MOST_CIRCLES = 70
# The scale is logarithmic, so a misfit under this share of the data is drawn at it.
LEAST_MISFIT = 1e-17
# A panel spans at least this share of the largest |Δ|, so that rounding in a flat Re Δ stays flat.
LEAST_SPAN = 0.01


def imaginary_axis_figure(
    omega: Array, delta: Blockwise, names: tuple[str, ...], bath: Bath | None
) -> Figure:
    figure, (real_panel, imaginary_panel, *lower_panels) = panels(1 if bath is None else 2, 2)
    pattern, circles, curve = delta.pattern, _thinned(len(omega)), _fine_frequencies(omega)
    fitted = None if bath is None else bath.blockwise(1j * curve, pattern).on(pattern).values
    elements = distinct_elements(delta, among=pattern.rows <= pattern.columns)
    for axes, part, part_name in ((real_panel, np.real, "Re"), (imaginary_panel, np.imag, "Im")):
        for index, element in enumerate(elements):
            color = f"C{index}"
            label = orbital_label([names[pattern.rows[element]], names[pattern.columns[element]]])
            heights = part(delta.values[circles, element])
            axes.plot(omega[circles], heights, "o", color=color, markersize=4, mfc="none", label=label)
            if fitted is not None:
                axes.plot(curve, part(fitted[:, element]), color=color, linewidth=1.2)
        _frequency_axis(axes, omega)
        span_at_least(axes, LEAST_SPAN * np.abs(delta.values).max())
        title = "data (circles)" if bath is None else "data (circles) and bath (lines)"
        axes.set(ylabel=f"{part_name} Δ(iω)", title=title)
    orbital_legend(imaginary_panel)
    if bath is not None:
        misfit_panel, sites_panel = lower_panels
        draw_misfit(misfit_panel, omega, delta, bath)
        draw_sites(sites_panel, bath)
        scale_for_energies(sites_panel, "x", bath.energies)
    return figure


def draw_misfit(axes: Axes, omega: Array, delta: Blockwise, bath: Bath) -> None:
    misfit = Misfit(bath, omega, delta)
    sizes = np.linalg.norm(misfit.varying.values, axis=1)
    differences = np.linalg.norm(misfit.difference.values, axis=1)
    floor = LEAST_MISFIT * (sizes.max() or 1.0)
    axes.semilogy(omega, np.maximum(sizes, floor), color="0.6", label="‖Δ‖")
    axes.semilogy(omega, np.maximum(differences, floor), color="C3", label="‖Δ − bath‖")
    _frequency_axis(axes, omega)
    axes.set(title="misfit at iω", ylabel="Frobenius norm")
    axes.legend(fontsize="small")


def _thinned(count: int) -> Array:
    """The indices of the frequencies that get a circle, evenly spread on a logarithmic axis."""
    if count <= MOST_CIRCLES:
        return np.arange(count)
    return np.unique(np.geomspace(1, count, MOST_CIRCLES).round().astype(int) - 1)


def _fine_frequencies(omega: Array) -> Array:
    """Enough frequencies for a smooth curve over the range of `omega`."""
    fine = np.geomspace(_lowest_positive(omega), omega[-1] or 1.0, 300)
    if omega[0] == 0:
        return np.append(np.linspace(0, fine[0], 30, endpoint=False), fine)
    return fine


def _frequency_axis(axes: Axes, omega: Array) -> None:
    """Logarithmic, with a linear part if the grid starts at 0."""
    if omega[0] > 0:
        axes.set_xscale("log")
    else:
        lowest = _lowest_positive(omega)
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(lowest)), linscale=0.4)
        axes.set_xlim(-0.15 * lowest, 1.2 * max(omega[-1], lowest))
    axes.set_xlabel("ω")


def _lowest_positive(omega: Array) -> float:
    return float(min(omega[omega > 0], default=1.0))
