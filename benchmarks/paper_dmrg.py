"""The paper's tables for the 1 × 6, 2 × 3 and 2 × 4 clusters with DMRG, at two bond dimensions.

Each run is the command `hybfit dmft`, with its files in `.paper/`. The cheapest come first. After a stop,
finished runs are kept and the last one goes on from its checkpoint.

    python -m benchmarks.paper_dmrg [TABLE ...]
"""

import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np

import hybfit
from benchmarks.common import ROOT, header, row
from hybfit.core.grids import parse_grid
from hybfit.dmft import Hubbard

FOLDER = ROOT / "benchmarks/.paper"
TABLES = ROOT / "tests/paper_baths"
LARGE_TABLES = ("2x3_Np2", "1x6_Np2", "2x4_Np2", "2x3_Np4", "1x6_Np4", "2x4_Np4")
# The change from the first to the second is the error of the result.
BOND_DIMENSIONS = (32, 64)
# The tables have three decimals, and the truncation moves Δ by more than this.
CONVERGENCE = 1e-3


def grid_of(table: str) -> str:
    """The grid that the table's first line names."""
    return (TABLES / f"{table}.dat").read_text().split("grid ")[1].split()[0]


def cluster_of(table: str) -> tuple[int, int]:
    """The tables number the sites across the short side first."""
    return int(table[2]), int(table[0])


def options_of(table: str) -> str:
    length, width = cluster_of(table)
    return f"--cluster {length}x{width} --U 8 --npoles {table[6]} --grid {grid_of(table)}"


def run_once(name: str, options: str) -> dict:
    """The JSON result of `hybfit dmft` with these options, which runs only if it has not finished before."""
    path = FOLDER / f"{name}.json"
    if not path.exists():
        FOLDER.mkdir(exist_ok=True)
        command = [sys.executable, "-m", "hybfit", "dmft", *options.split(), "-o", path.name]
        if path.with_suffix(".checkpoint").exists():
            command.append("--resume")
        print(f"{name}: hybfit dmft {options}", file=sys.stderr, flush=True)
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        status = subprocess.run(command, cwd=FOLDER).returncode
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        print(f"{name}: {seconds:.0f} s of CPU time", file=sys.stderr, flush=True)
        if status not in (0, 3):
            sys.exit(status)
    return json.loads(path.read_text())


def symmetric_start(table: str) -> Path:
    """A file with the paper's bath, averaged over the model's symmetries, which some tables lack."""
    model = Hubbard(cluster_of(table), U=8)
    bath = hybfit.read_bath(TABLES / f"{table}.dat")
    energies, couplings = bath.energies, bath.couplings
    for mirror in model.reflections():
        energies = np.concatenate([energies, energies])
        couplings = np.vstack([couplings, couplings[:, mirror]]) / np.sqrt(2)
    sublattice = (-1) ** model.positions.sum(axis=1)
    energies = np.concatenate([energies, -energies])
    couplings = np.vstack([couplings, couplings * sublattice]) / np.sqrt(2)
    z = 1j * np.geomspace(0.1, 40, 60)
    averaged = hybfit.fit(z.imag, hybfit.Bath(energies, couplings)(z), npoles=int(table[6]), symmetry="ph")
    FOLDER.mkdir(exist_ok=True)
    path = FOLDER / f"{table}_start.json"
    hybfit.write(averaged, path)
    return path


def converged_baths(table: str) -> list[tuple[hybfit.Bath, dict]]:
    """The bath and the loop's outcome at each bond dimension. Each run starts from the bath before it."""
    start = symmetric_start(table)
    results = []
    for bond_dimension in BOND_DIMENSIONS:
        name = f"{table}_dmrg{bond_dimension}"
        solver = f"--bond-dimension {bond_dimension} --convergence {CONVERGENCE} --init {start.name}"
        outcome = run_once(name, f"{options_of(table)} {solver}")["dmft"]
        start = FOLDER / f"{name}.json"
        results.append((hybfit.read_bath(start), outcome))
    return results


def upper_poles(bath: hybfit.Bath) -> str:
    """Half of the poles of an even number, which particle-hole symmetry mirrors, and all of an odd one."""
    poles = bath.poles
    if len(poles) % 2 == 0:
        poles = poles[len(poles) // 2 :]
    return " ".join(f"{pole:.3f}" for pole in poles)


def differences(bath: hybfit.Bath, reference: hybfit.Bath, table: str) -> tuple[float, float]:
    """The largest relative difference of a pole, and the relative difference of Δ on the table's grid."""
    omega = parse_grid(grid_of(table))
    if 0 in reference.poles:
        omega = omega[omega > 0]
    z = 1j * omega
    of_delta = float(np.linalg.norm(bath(z) - reference(z)) / np.linalg.norm(reference(z)))
    if len(bath.poles) != len(reference.poles) or 0 in reference.poles:
        return np.inf, of_delta
    return float(np.abs(bath.poles / reference.poles - 1).max()), of_delta


def ending(outcome: dict) -> str:
    """The number of iterations, and how the loop ended unless it simply converged."""
    if outcome["noise"]:
        return f"{outcome['iterations']}, noise {outcome['noise']:.0e}"
    if not outcome["converged"]:
        return f"{outcome['iterations']}, not converged"
    return str(outcome["iterations"])


def run(tables: tuple[str, ...] = LARGE_TABLES) -> None:
    results = {table: converged_baths(table) for table in tables}
    small, large = BOND_DIMENSIONS
    header(
        "Table",
        "Upper poles, paper",
        f"DMRG, M = {small}",
        f"M = {large}",
        "Change of a pole",
        "Change of Δ",
        "Off the paper's poles",
        "Iterations",
        "Solver's error",
    )
    for table, ((rough, rough_outcome), (fine, fine_outcome)) in results.items():
        paper = hybfit.read_bath(TABLES / f"{table}.dat")
        pole_change, delta_change = differences(rough, fine, table)
        row(
            f"`{table}`",
            upper_poles(paper),
            upper_poles(rough),
            upper_poles(fine),
            f"{100 * pole_change:.2f} %",
            f"{delta_change:.1e}",
            f"{100 * differences(fine, paper, table)[0]:.1f} %",
            f"{ending(rough_outcome)}; {ending(fine_outcome)}",
            f"{fine_outcome['solver']['error']:.0e}",
        )


if __name__ == "__main__":
    run(tuple(sys.argv[1:]) or LARGE_TABLES)
