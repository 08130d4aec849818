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
            name = f"{cluster}_Np{count}"
            if name == "2x2_Np4":
                # This is the grid on which the other clusters have their 4 poles.
                name = "2x2_Np4_mats2"
            theirs = hybfit.read_bath(tables / f"{name}.dat").poles
            ours = hybfit.read_bath(folder / f"{name}.json").poles
            (paper,) = axes.plot(np.full(len(theirs), count), theirs, "C1_", markersize=14)
            (own,) = axes.plot(np.full(len(ours), count), ours, "C0.", markersize=8)
        axes.set(title=cluster, xlabel="poles", xticks=(2, 4, 6), xlim=(1, 7), ylim=(-8, 8))
    panels[0].set_ylabel("ε / t")
    panels[0].legend([paper, own], ["paper", "hybfit"])
    return figure


def _spectrum(axes: Axes, folder: Path, name: str, title: str) -> None:
    distance, _, _, energy, weight = np.loadtxt(folder / f"{name}.spectrum.dat", unpack=True)
    distance, energy = np.unique(distance), np.unique(energy)
    corners = {0: "Γ", np.pi: "X"}
    if not name.startswith("chain"):
        corners |= {2 * np.pi: "M", distance[-1]: "Γ"}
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
            name = f"plaquette_U{U}_{solver}"
            dos.plot(*np.loadtxt(folder / f"{name}.dos.dat", unpack=True), style)
            found = hybfit.read(folder / f"{name}.sigma.dat", kind="delta")
            sigma.plot(found.omega, found.delta[:, 0, 0].imag, style)
    dos.set(xlabel="ω / t", ylabel="density of states")
    sigma.set(xlabel="ω / t", ylabel="Im Σ₁₁(iω) / t", xlim=(0, 10), ylim=(-6, 0))
    weak, _, strong, exact = dos.lines
    dos.legend([weak, strong, exact], ["U = 4, asci", "U = 8, asci", "exact"])
    return figure
