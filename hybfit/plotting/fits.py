"""Pictures of fits, scans and sweeps. This module, and so matplotlib, is loaded only to draw one."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.results import Fit, Misfit, Scan
from hybfit.io.text.output import printable

MOST_ELEMENTS, MOST_DOTS = 5, 70


def rendered(figure: Figure, title: str, path: str) -> bytes:
    """Without dates or random ids, so that the same input gives the same bytes."""
    kind = path.rpartition(".")[2].lower()
    metadata: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind, {})
    figure.suptitle(printable(title), parse_math=False, usetex=False)
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "hybfit"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
    return buffer.getvalue()


def _panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4.8 * columns, 3.3 * rows + 0.4), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _frequency_axis(axes: Axes, omega: Array) -> None:
    lowest = omega[omega > 0][0]
    if omega[0] > 0:
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(lowest)), linscale=0.4)
        axes.set_xlim(-0.15 * lowest, 1.2 * omega[-1])
    axes.set_xlabel("ω")


def _distinct_elements(delta: Blockwise) -> list[int]:
    """The largest stored elements, without those that repeat one already taken."""
    moduli = np.abs(delta.values)
    size = np.linalg.norm(moduli, axis=0) * (delta.pattern.rows <= delta.pattern.columns)
    if not size.any():
        return [0]
    taken: list[int] = []
    for place in np.argsort(-np.round(size / size.max(), 4), kind="stable").tolist():
        if size[place] < 1e-6 * size.max() or len(taken) == MOST_ELEMENTS:
            break
        if all(np.abs(moduli[:, place] - moduli[:, other]).max() > 1e-3 * size[other] for other in taken):
            taken.append(place)
    return taken


def fit_figure(omega: Array, delta: Blockwise, names: tuple[str, ...], bath: Bath | None) -> Figure:
    """The data and, with a bath, its curves, its misfit and its poles."""
    figure, panels = _panels(1 if bath is None else 2, 2)
    thinned = np.unique(np.geomspace(1, len(omega), MOST_DOTS).round().astype(int) - 1)
    dots = thinned if len(omega) > MOST_DOTS else np.arange(len(omega))
    curve = np.geomspace(omega[omega > 0][0], omega[-1], 300)
    if omega[0] == 0:
        curve = np.append(np.linspace(0, curve[0], 30, endpoint=False), curve)
    model = None if bath is None else bath.blockwise(1j * curve, delta.pattern).on(delta.pattern).values
    for axes, part, name in ((panels[0], np.real, "Re"), (panels[1], np.imag, "Im")):
        for index, place in enumerate(_distinct_elements(delta)):
            row, column = delta.pattern.rows[place], delta.pattern.columns[place]
            label = " " + printable(f"{names[row]}, {names[column]}")[:40]
            style = {"color": f"C{index}", "markersize": 4, "markerfacecolor": "none", "label": label}
            axes.plot(omega[dots], part(delta.values[dots, place]), "o", **style)  # type: ignore[arg-type]
            if model is not None:
                axes.plot(curve, part(model[:, place]), color=f"C{index}", linewidth=1.2)
        _frequency_axis(axes, omega)
        axes.set(ylabel=f"{name} Δ(iω)", title="data (circles)" + " and bath (lines)" * (bath is not None))
    for text in panels[1].legend(title="orbitals", fontsize="small").get_texts():
        text.set(parse_math=False, usetex=False)
    if bath is not None:
        _misfit(panels[2], omega, delta, bath)
        _weights(panels[3], bath)
    return figure


def bath_figure(bath: Bath) -> Figure:
    figure, (axes,) = _panels(1, 1)
    _weights(axes, bath)
    return figure


def _misfit(axes: Axes, omega: Array, delta: Blockwise, bath: Bath) -> None:
    found = Misfit(bath, omega, delta)
    size, misfit = (np.linalg.norm(each.values, axis=1) for each in (found.varying, found.difference))
    axes.semilogy(omega, np.maximum(size, 1e-17 * (size.max() or 1)), color="0.6", label="‖Δ‖")
    axes.semilogy(omega, np.maximum(misfit, 1e-17 * (size.max() or 1)), color="C3", label="‖Δ − bath‖")
    _frequency_axis(axes, omega)
    axes.set(title="misfit", ylabel="Frobenius norm")
    axes.legend(fontsize="small")


def _weights(axes: Axes, bath: Bath) -> None:
    if not bath.couplings.any():
        axes.text(0.5, 0.5, "no site is coupled", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    weights = (np.abs(bath.couplings) ** 2).sum(axis=1)
    weights = np.maximum(weights, 1e-12 * weights.max())
    axes.vlines(bath.energies, weights.min() / 4, weights, color="0.7", linewidth=1)
    axes.semilogy(bath.energies, weights, "o", markersize=5)
    axes.set(title=f"{bath.nbath} sites on {len(bath.poles)} poles", xlabel="ε", ylabel="weight Σ|V|²")
    axes.set_ylim(bottom=weights.min() / 4)
    _energy_scale(axes, "x", bath.energies)


def _energy_scale(axes: Axes, axis: str, energies: Array) -> None:
    """Logarithmic away from zero if a few far poles would squeeze the rest."""
    if not len(energies):
        return
    typical = float(np.median(np.abs(energies)))
    if np.abs(energies).max() > 20 * typical > 0:
        getattr(axes, f"set_{axis}scale")("symlog", linthresh=10 ** np.round(np.log10(typical)))
        axes.autoscale(axis=axis)  # type: ignore[arg-type]


def scan_figure(scans: Sequence[Scan]) -> Figure:
    figure, (errors, poles) = _panels(1, 2)
    for index, scan in enumerate(scans):
        ranked = np.repeat([each.error for each in scan.minima], [each.count for each in scan.minima])
        label = f"{scan.npoles} poles: {100 * scan.success_rate:.0f} % succeed"
        errors.stairs(
            np.maximum(ranked, 1e-300),
            np.linspace(0, 100, len(ranked) + 1),
            baseline=None,
            label=label,
            lw=1.5,
        )
        for rank, minimum in enumerate(scan.minima[:6]):
            place = np.full(len(minimum.poles), scan.npoles + 0.12 * rank)
            size = 6 + 90 * minimum.count / scan.starts
            face = f"C{index}" if minimum.error <= 1.01 * scan.best_error else "none"
            poles.scatter(minimum.poles, place, size, facecolors=face, edgecolors=f"C{index}")
    errors.set(yscale="log", xlabel="share of starts (%)", ylabel="error", title="where the starts end")
    errors.legend(fontsize="small")
    poles.set(xlabel="ε", ylabel="poles", title="minima (filled: best; area: share)")
    poles.set_yticks([scan.npoles for scan in scans])
    _energy_scale(poles, "x", np.concatenate([each.poles for scan in scans for each in scan.minima[:6]]))
    return figure


def sweep_figure(fits: Sequence[Fit]) -> Figure:
    figure, (errors, poles) = _panels(1, 2)
    mode = "npoles" if "npoles" in fits[0].settings else "nbath"
    sizes = [fit.settings[mode] for fit in fits]
    errors.semilogy(sizes, [max(fit.relative_error, 1e-17) for fit in fits], "o-", label="fit")
    if proven := [(size, fit) for size, fit in zip(sizes, fits, strict=True) if fit.lower_bound]:
        bounds = [fit.relative_error * (fit.lower_bound or 0) / fit.error for _, fit in proven]
        errors.semilogy([size for size, _ in proven], bounds, "v--", label="proven lower bound")
        errors.legend()
    errors.set(ylabel="relative error", title="error")
    for size, fit in zip(sizes, fits, strict=True):
        weights = np.einsum("lii->l", fit.bath.residues).real
        poles.scatter(
            np.full(len(weights), size),
            fit.bath.poles,
            4 + 60 * weights / (weights.max(initial=0) or 1),
            color="C0",
            alpha=0.7,
        )
    poles.set(ylabel="ε", title="poles (area: weight)")
    _energy_scale(poles, "y", np.concatenate([fit.bath.poles for fit in fits]))
    for axes in (errors, poles):
        axes.set_xlabel("poles" if mode == "npoles" else "sites")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
