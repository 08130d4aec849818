"""The spectrum −Im Δ(ω + iB) / π of the data and of a bath, with the sites under it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.samples import RealAxisSamples
from hybfit.plotting.canvas import distinct_elements, orbital_label, orbital_legend, panels
from hybfit.plotting.imaginary_axis import draw_misfit
from hybfit.plotting.sites import draw_sites

# If the data have no known broadening, the bath's peaks are drawn with this share of the window as theirs.
DRAWN_BROADENING = 0.02
# The points of a bath's curve. They resolve peaks down to a thousandth of the window.
CURVE_POINTS = 3000


def real_axis_figure(
    data: RealAxisSamples, omega: Array, delta: Blockwise, names: tuple[str, ...], bath: Bath | None
) -> Figure:
    """`delta` has the same data at i `omega`, where a bath's misfit is shown too."""
    figure, (spectrum_panel, real_panel, *lower_panels) = panels(1 if bath is None else 2, 2)
    orbitals = _distinct_orbitals(data.delta)
    diagonal = data.delta.diagonal[:, orbitals]
    for index, orbital in enumerate(orbitals):
        _draw_spectrum(spectrum_panel, data.omega, diagonal[:, index], f"C{index}", names[orbital])
        real_panel.plot(data.omega, diagonal[:, index].real, color=f"C{index}", alpha=0.35, linewidth=3)
    _label_spectrum(spectrum_panel, data.omega, data.broadening)
    real_panel.set(xlabel="ω", ylabel="Re Δ", xlim=spectrum_panel.get_xlim(), title="data")
    if bath is None:
        return figure
    broadening = data.broadening or DRAWN_BROADENING * float(np.ptp(data.omega))
    curve = np.linspace(data.omega[0], data.omega[-1], CURVE_POINTS)
    for index, orbital in enumerate(orbitals):
        fitted = _of_one_orbital(bath, orbital)(curve + 1j * broadening).ravel()
        spectrum_panel.plot(curve, -fitted.imag / np.pi, color=f"C{index}", linewidth=1.2)
        real_panel.plot(curve, fitted.real, color=f"C{index}", linewidth=1.2)
    if not data.broadening:
        spectrum_panel.set_title(f"spectrum, with the bath broadened by {broadening:.2g}")
    real_panel.set_title("data (pale) and bath (lines)")
    sites_panel, misfit_panel = lower_panels
    _draw_sites_under(spectrum_panel, sites_panel, bath)
    draw_misfit(misfit_panel, omega, delta, bath)
    return figure


def broadened_bath_figure(omega: Array, delta: Blockwise, broadening: float, bath: Bath) -> Figure:
    """`delta` is that of the bath itself, at `omega` + i `broadening`."""
    figure, (spectrum_panel, sites_panel) = panels(2, 1)
    figure.set_figwidth(8)
    for index, orbital in enumerate(_distinct_orbitals(delta)):
        _draw_spectrum(spectrum_panel, omega, delta.diagonal[:, orbital], f"C{index}", bath.orbitals[orbital])
    _label_spectrum(spectrum_panel, omega, broadening)
    _draw_sites_under(spectrum_panel, sites_panel, bath)
    return figure


def _distinct_orbitals(delta: Blockwise) -> list[int]:
    pattern = delta.pattern
    elements = distinct_elements(delta, among=pattern.rows == pattern.columns)
    return sorted(pattern.rows[elements].tolist())


def _of_one_orbital(bath: Bath, orbital: int) -> Bath:
    offset = None if bath.offset is None else bath.offset[np.ix_([orbital], [orbital])].real
    return Bath(bath.energies, bath.couplings[:, [orbital]], offset)


def _draw_spectrum(axes: Axes, omega: Array, values: Array, color: str, name: str) -> None:
    axes.fill_between(omega, -values.imag / np.pi, color=color, alpha=0.3, label=orbital_label([name]))


def _label_spectrum(axes: Axes, omega: Array, broadening: float) -> None:
    title = f"spectrum at ω + {broadening:g}i" if broadening else "spectrum"
    axes.set(title=title, xlabel="ω", ylabel="−Im Δ / π", xlim=(omega[0], omega[-1]))
    orbital_legend(axes)


def _draw_sites_under(spectrum_panel: Axes, axes: Axes, bath: Bath) -> None:
    low, high = spectrum_panel.get_xlim()
    draw_sites(axes, bath)
    # A site at the very end of the window needs some room.
    margin = 0.02 * (high - low)
    for panel in (spectrum_panel, axes):
        panel.set_xlim(low - margin, high + margin)
    outside = np.count_nonzero((bath.energies < low - margin) | (bath.energies > high + margin))
    if outside:
        axes.set_title(f"{axes.get_title()} ({outside} not in this range)")
