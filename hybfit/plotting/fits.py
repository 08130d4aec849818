"""Pictures of data and baths on the imaginary or the real axis, and of sweeps and scans."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath, Statistics
from hybfit.core.blockwise import Blockwise
from hybfit.core.results import SUCCESS_FACTOR, Fit, Misfit, Scan, self_energy_cost
from hybfit.core.samples import RealAxisSamples
from hybfit.plotting.canvas import (
    DISTINCT_RTOL,
    MOST_ELEMENTS,
    add_row,
    distinct_elements,
    orbital_label,
    orbital_legend,
    panels,
    scale_for_energies,
    span_at_least,
)


class Symbols(NamedTuple):
    """What things are called in a picture."""

    function: str
    frequency: str
    energy: str
    weight: str
    sites: str


SYMBOLS = {
    "fermion": Symbols("Δ", "ω", "ε", "weight Σ|V|²", "sites"),
    "boson": Symbols("U", "ν", "Ω", "weight Σg²", "modes"),
}


def result_figure(fit: Fit) -> Figure:
    """A fit of the self-energy gets a third row, with what it has fitted."""
    figure = fit_figure(fit.omega, fit.stored, fit.bath.orbitals, fit.bath, fit.real_axis)
    if fit.settings.get("cost") == "self-energy" and fit.blocks:
        _draw_self_energy(add_row(figure), fit)
    return figure


def fit_figure(
    omega: Array,
    delta: Blockwise,
    names: tuple[str, ...],
    bath: Bath | None,
    real_axis: RealAxisSamples | None = None,
    statistics: Statistics = "fermion",
) -> Figure:
    """Data on the axis on which they were given, with a bath if there is one.

    `delta` lies at i `omega`. `statistics` is that of data without a bath.
    """
    if real_axis is None:
        return imaginary_axis_figure(omega, delta, names, bath, statistics)
    return real_axis_figure(real_axis, omega, delta, names, bath)


# The sites of a bath, each with its weight above its energy.

# The scale is logarithmic, so a site with less than this share of the largest weight is drawn at it.
LEAST_WEIGHT = 1e-12


def bath_figure(bath: Bath) -> Figure:
    figure, (axes,) = panels(1, 1)
    draw_sites(axes, bath)
    scale_for_energies(axes, "x", bath.energies)
    return figure


def draw_sites(axes: Axes, bath: Bath) -> None:
    symbols = SYMBOLS[bath.statistics]
    title = f"{symbols.sites}: {bath.nbath}, poles: {len(bath.poles)}"
    axes.set(title=title, xlabel=symbols.energy, ylabel=symbols.weight)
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


# Δ(iω) of the data and of a bath, with the misfit and the sites.

# More circles would merge into a line.
MOST_CIRCLES = 70
# The scale is logarithmic, so a smaller relative misfit is drawn at this one.
LEAST_MISFIT = 1e-17
# A panel spans at least this share of the largest |Δ|, so that rounding in a flat Re Δ stays flat.
LEAST_SPAN = 0.01


def imaginary_axis_figure(
    omega: Array,
    delta: Blockwise,
    names: tuple[str, ...],
    bath: Bath | None,
    statistics: Statistics = "fermion",
) -> Figure:
    if bath is not None:
        statistics = bath.statistics
    if statistics == "boson":
        # U(iν) is real.
        parts: dict[str, Callable[[Array], Array]] = {"U(iν)": np.real}
        figure, all_panels = panels(1, 1 if bath is None else 3)
    else:
        parts = {"Re Δ(iω)": np.real, "Im Δ(iω)": np.imag}
        figure, all_panels = panels(1 if bath is None else 2, 2)
    pattern, circles, curve = delta.pattern, _thinned(len(omega)), _fine_frequencies(omega)
    fitted = None if bath is None else bath.blockwise(1j * curve, pattern).on(pattern).values
    elements = distinct_elements(delta, among=pattern.rows <= pattern.columns)
    for axes, (part_name, part) in zip(all_panels, parts.items(), strict=False):
        for index, element in enumerate(elements):
            color = f"C{index}"
            label = orbital_label([names[pattern.rows[element]], names[pattern.columns[element]]])
            heights = part(delta.values[circles, element])
            axes.plot(omega[circles], heights, "o", color=color, markersize=4, mfc="none", label=label)
            if fitted is not None:
                axes.plot(curve, part(fitted[:, element]), color=color, linewidth=1.2)
        _frequency_axis(axes, omega, SYMBOLS[statistics])
        span_at_least(axes, LEAST_SPAN * np.abs(delta.values).max())
        title = "data (circles)" if bath is None else "data (circles) and bath (lines)"
        axes.set(ylabel=part_name, title=title)
    orbital_legend(all_panels[len(parts) - 1])
    if bath is not None:
        misfit_panel, sites_panel = all_panels[len(parts) :]
        draw_misfit(misfit_panel, omega, delta, bath)
        draw_sites(sites_panel, bath)
        scale_for_energies(sites_panel, "x", bath.energies)
    return figure


def _draw_self_energy(row: list[Axes], fit: Fit) -> None:
    """Σ₂ of the data and of the bath, for a few orbitals that differ, those of the worst block first."""
    bath = fit.bath
    drawn: list[Array] = []
    for block in sorted(fit.blocks, key=lambda block: -(block.self_energy_error or 0)):
        orbitals = np.array(block.indices)
        # As for the estimate of its error, Σ₂ is that of all blocks that the level joins to this one.
        cost, kept = self_energy_cost(fit.reference, bath.offset, bath.space, orbitals, apart=orbitals)
        omega, of_data, of_bath = cost.self_energies(bath.energies, bath.couplings[:, kept])
        for place, orbital in enumerate(kept):
            data, fitted = of_data[:, place, place], of_bath[:, place, place]
            is_repeat = any(
                other.shape == data.shape and np.allclose(other, data, DISTINCT_RTOL, 0) for other in drawn
            )
            if is_repeat or len(drawn) == MOST_ELEMENTS:
                continue
            color, label = f"C{len(drawn)}", orbital_label([bath.orbitals[orbital]])
            for axes, part in zip(row, (np.real, np.imag), strict=True):
                axes.semilogx(omega, part(data), "o", color=color, markersize=4, mfc="none", label=label)
                axes.semilogx(omega, part(fitted), color=color, linewidth=1.2)
            drawn.append(data)
    for axes, part_name in zip(row, ("Re", "Im"), strict=True):
        axes.set(xlabel="ω", ylabel=f"{part_name} Σ₂(iω) / U²", title="Σ₂ of data (circles) and bath (lines)")
        span_at_least(axes, LEAST_SPAN * max(np.abs(data).max() for data in drawn))
    orbital_legend(row[1])


def comparison_figure(omega: Array, delta: Blockwise, baths: Sequence[tuple[str, Bath]]) -> Figure:
    """The trace of the data and of each named bath, and their misfits."""
    figure, (trace_panel, misfit_panel) = panels(1, 2)
    statistics = baths[0][1].statistics
    part, part_name = (np.real, "tr U(iν)") if statistics == "boson" else (np.imag, "Im tr Δ(iω)")
    circles, curve = _thinned(len(omega)), _fine_frequencies(omega)
    traces = part(delta.diagonal[circles].sum(axis=1))
    trace_panel.plot(omega[circles], traces, "o", color="0.4", markersize=4, mfc="none", label=" data")
    for index, (name, bath) in enumerate(baths):
        traces = part(bath.blockwise(1j * curve, delta.pattern).diagonal.sum(axis=1))
        trace_panel.plot(curve, traces, color=f"C{index}", linewidth=1.2, label=orbital_label([name]))
    _frequency_axis(trace_panel, omega, SYMBOLS[statistics])
    trace_panel.set(ylabel=part_name, title="data (circles) and baths (lines)")
    orbital_legend(trace_panel, title=None)
    draw_misfit(misfit_panel, omega, delta, *(bath for _, bath in baths))
    return figure


def draw_misfit(axes: Axes, omega: Array, delta: Blockwise, *baths: Bath) -> None:
    symbols = SYMBOLS[baths[0].statistics]
    misfits = [Misfit(bath, omega, delta) for bath in baths]
    sizes = np.linalg.norm(misfits[0].varying.values, axis=1)
    floor = LEAST_MISFIT * (sizes.max() or 1.0)
    axes.semilogy(omega, np.maximum(sizes, floor), color="0.6", label=f"‖{symbols.function}‖")
    for index, misfit in enumerate(misfits):
        differences = np.maximum(np.linalg.norm(misfit.difference.values, axis=1), floor)
        label = None if index else f"‖{symbols.function} − bath‖"
        axes.semilogy(omega, differences, color=f"C{index}", label=label)
    _frequency_axis(axes, omega, symbols)
    axes.set(title=f"misfit at i{symbols.frequency}", ylabel="Frobenius norm")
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


def _frequency_axis(axes: Axes, omega: Array, symbols: Symbols) -> None:
    """Logarithmic, with a linear part if the grid starts at 0."""
    if omega[0] > 0:
        axes.set_xscale("log")
    else:
        lowest = _lowest_positive(omega)
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(lowest)), linscale=0.4)
        axes.set_xlim(-0.15 * lowest, 1.2 * max(omega[-1], lowest))
    axes.set_xlabel(symbols.frequency)


def _lowest_positive(omega: Array) -> float:
    return float(min(omega[omega > 0], default=1.0))


# The spectrum −Im Δ(ω + iB) / π of the data and of a bath, with the sites under it.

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


# How the error and the poles converge in a sweep, and where the random starts of a scan end.

# So many minima fit between two sizes, each this far above the last.
MOST_MINIMA = 6
MINIMUM_SPACING = 0.12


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
            axes.semilogy(list(errors), np.maximum(list(errors.values()), LEAST_MISFIT), style, label=label)

    on_imaginary_axis, on_real_axis, estimates, bounds = {}, {}, {}, {}
    for size, fit in by_size.items():
        if fit.real_axis_error is not None:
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
