"""The paper's DMFT figures, redrawn from the files that `paper` leaves."""

import json
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hybfit
from hybfit.dmft import Hubbard
from hybfit.plotting.dmft import couplings_figure, spectrum_panel


def draw(folder: Path, tables: Path, out: Path) -> None:
    figures = {
        "poles": _poles(folder, tables),
        "couplings": couplings_figure(hybfit.read_bath(folder / "2x2_Np6.json"), (2, 2)),
        "spectra": _spectra(folder),
        "chain": _chain(folder),
        "plaquette": _plaquette(folder),
    }
    for name, figure in figures.items():
        figure.savefig(out / f"{name}.png", dpi=80)


def _panels(rows: int, columns: int, width: float = 4.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * columns, 3.2 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _poles(folder: Path, tables: Path) -> Figure:
    figure, panels = _panels(1, 4, 3)
    for axes, cluster in zip(panels, ("2x2", "2x3", "2x4", "1x6"), strict=True):
        for count in (2, 4, 6):
            name = f"{cluster}_Np{count}" + "_mats2" * (cluster == "2x2" and count == 4)
            for path, style, label in (
                (tables / f"{name}.dat", "C1_", "paper"),
                (folder / f"{name}.json", "C0.", "hybfit"),
            ):
                poles = hybfit.read_bath(path).poles
                axes.plot(
                    np.full(len(poles), count),
                    poles,
                    style,
                    markersize=14 - 6 * (label == "hybfit"),
                    label=label * (count == 2),
                )
        axes.set(title=cluster, xlabel="poles", xticks=(2, 4, 6), xlim=(1, 7), ylim=(-8, 8))
    panels[0].set_ylabel("ε / t")
    panels[0].legend()
    return figure


def _spectrum(axes: Axes, folder: Path, name: str, title: str) -> None:
    distance, _, _, energy, weight = np.loadtxt(folder / f"{name}.spectrum.dat", unpack=True)
    distance, energy = np.unique(distance), np.unique(energy)
    corners = dict(zip((0, np.pi, 2 * np.pi, distance[-1]), "ΓXMΓ", strict=True))
    corners = {0: "Γ", np.pi: "X"} if "chain" in name else corners
    spectrum_panel(axes, distance, corners, energy, weight.reshape(len(distance), -1))
    axes.set_title(title)


def _spectra(folder: Path) -> Figure:
    figure, panels = _panels(2, 3)
    titles = {"2": "2 poles", "4_lin": "4 poles", "6": "6 poles", "4_log": "4 poles, logarithmic grid"}
    titles |= {"4_mats10": "4 poles, β = 600 up to 10 t", "4_mats2": "4 poles, β = 600 up to 2 t"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        _spectrum(axes, folder, f"2x2_Np{name}", title)
    return figure


def _chain(folder: Path) -> Figure:
    figure, (green, small, large) = _panels(1, 3)
    for name in ("chain4_U2", "chain4_U8"):
        U = json.loads((folder / f"{name}.json").read_text())["settings"]["U"]
        sigma = hybfit.read(folder / f"{name}.sigma.dat", kind="delta")
        local = Hubbard((1, 4), U, lattice="chain").local_green(1j * sigma.omega, sigma.delta)
        green.plot(sigma.omega, local[:, 0, 0].imag, label=f"U = {U:g}")
    green.set(xlim=(0, 10), xlabel="ω / t", ylabel="Im G₁₁(iω)", title="4 sites, 4 poles")
    green.legend()
    _spectrum(small, folder, "chain4_U8", "U = 8, 4 sites, 4 poles")
    _spectrum(large, folder, "chain8_U8", "U = 8, 8 sites, 8 poles")
    return figure


def _plaquette(folder: Path) -> Figure:
    figure, (dos, sigma) = _panels(1, 2, 5)
    for colour, U in enumerate((4, 8)):
        for solver, style in (("asci", f"C{colour}-"), ("exact", "k:")):
            name, label = (
                f"plaquette_U{U}_{solver}",
                f"U = {U}, asci" if solver == "asci" else "exact" * colour,
            )
            dos.plot(*np.loadtxt(folder / f"{name}.dos.dat", unpack=True), style, label=label)
            found = hybfit.read(folder / f"{name}.sigma.dat", kind="delta")
            sigma.plot(found.omega, found.delta[:, 0, 0].imag, style)
    dos.set(xlabel="ω / t", ylabel="density of states")
    sigma.set(xlabel="ω / t", ylabel="Im Σ₁₁(iω) / t", xlim=(0, 10), ylim=(-6, 0))
    dos.legend()
    return figure
