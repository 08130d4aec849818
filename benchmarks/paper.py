"""All of the paper's DMFT calculations, from U alone and with default options, beside its 16 bath tables.

Each run is the command `hybfit dmft`, with its files in `.paper/`. After a stop, finished runs are kept and
the last one goes on from its checkpoint.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import hybfit
from benchmarks.common import ROOT, header, row, target, targets
from hybfit.core.grids import parse_grid

FOLDER, TABLES = ROOT / "benchmarks/.paper", ROOT / "tests/paper_baths"
# The largest relative differences allowed, in the poles and in Δ.
TARGETS = {f"2x2_Np{each}": (0.015, 2e-3) for each in ("4_lin", "4_log", "4_mats10", "4_mats2", "6")}
TARGETS |= dict.fromkeys(("1x6_Np2", "2x4_Np2"), (0.03, None))
CHAIN = "--lattice chain --grid linear:0.1:40:200"
# The calculations of the paper's supporting figures.
OTHERS = {
    "chain4_U2": f"{CHAIN} --cluster 1x4 --U 2 --npoles 4",
    "chain4_U4": f"{CHAIN} --cluster 1x4 --U 4 --npoles 4",
    "chain4_U8": f"{CHAIN} --cluster 1x4 --U 8 --npoles 4",
    "chain8_U8": f"{CHAIN} --cluster 1x8 --U 8 --npoles 8",
} | {
    f"plaquette_U{U}_{solver}": (
        f"--cluster 2x2 --U {U} --npoles 2 --grid linear:0.02:40:1000 --impurity-solver {solver}"
    )
    for U in (4, 8)
    for solver in ("asci", "exact")
}
LIEB_WU = 0.1002  # the double occupancy of the half-filled chain at U = 4


def result(name: str, options: str) -> dict:
    path = FOLDER / f"{name}.json"
    if not path.exists():
        FOLDER.mkdir(exist_ok=True)
        files = ["-o", path.name, *(["--resume"] * path.with_suffix(".checkpoint").exists())]
        if name.startswith(("2x2", "chain", "plaquette")):
            files += ["--spectrum", f"{name}.spectrum.dat", "--dos", f"{name}.dos.dat"]
        print(f"{name}: hybfit dmft {options}", file=sys.stderr, flush=True)
        status = subprocess.run(
            [sys.executable, "-m", "hybfit", "dmft", *options.split(), *files], cwd=FOLDER
        ).returncode
        if status not in (0, 3):
            sys.exit(status)
    return json.loads(path.read_text())


def compared(name: str) -> tuple[float, float]:
    """Runs one table, and prints its row."""
    grid = (TABLES / f"{name}.dat").read_text().split("grid ")[1].split()[0]
    # The tables number the sites across the short side first.
    found = result(name, f"--cluster {name[2]}x{name[0]} --U 8 --npoles {name[6]} --grid {grid}")
    ours, theirs = (hybfit.read_bath(each) for each in (FOLDER / f"{name}.json", TABLES / f"{name}.dat"))
    z = 1j * parse_grid(grid)[int(0 in theirs.poles) :]
    delta = float(np.linalg.norm(ours(z) - theirs(z)) / np.linalg.norm(theirs(z)))
    poles = np.inf
    if len(ours.poles) == len(theirs.poles) and theirs.poles.all():
        poles = float(np.abs(ours.poles / theirs.poles - 1).max())
    loop, error = found["dmft"], found["dmft"]["solver"]["error"]
    ending = (
        f", noise {loop['noise']:.0e}" if loop["noise"] else "" if loop["converged"] else ", not converged"
    )
    shown = [
        " ".join(f"{each:.3f}" for each in bath.poles[(len(bath.poles) % 2 == 0) * len(bath.poles) // 2 :])
        for bath in (theirs, ours)
    ]
    row(
        f"`{name}`", *shown, f"{100 * poles:.1f} %" if poles < np.inf else "", f"{delta:.1e}",
        f"{loop['iterations']}{ending}", f"{error:.0e}" if error else "exact",
    )  # fmt: skip
    return poles, delta


def run(figures: Path | None) -> None:
    names = sorted(
        (each.stem for each in TABLES.glob("*.dat")),
        key=lambda name: (name not in TARGETS, name[:3] != "2x2", name[6], name),
    )
    header(
        "Table",
        "Upper poles, paper",
        "hybfit",
        "Largest difference",
        "Difference of Δ",
        "Iterations",
        "Solver's error",
    )
    differences = {name: compared(name) for name in names}
    others = {name: result(name, options) for name, options in OTHERS.items()}
    targets()
    for name, (poles, delta) in TARGETS.items():
        target(f"Poles of `{name}`", differences[name][0], most=poles)
        if delta:
            target(f"Δ of `{name}`", differences[name][1], most=delta)
    gap = abs(others["chain4_U4"]["dmft"]["double_occupancy"] - LIEB_WU)
    target("Double occupancy of the chain at U = 4, off Lieb and Wu's", gap, most=0.005)
    if figures is not None:
        from benchmarks.paper_figures import draw

        draw(FOLDER, TABLES, figures)
