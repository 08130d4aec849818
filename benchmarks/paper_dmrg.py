"""The paper's tables for the 1 × 6, 2 × 3 and 2 × 4 clusters with DMRG, at rising bond dimensions.

A second call goes on where the first was stopped. Any table can be named:

    python -m benchmarks.paper_dmrg [TABLE ...]
"""

import sys
from pathlib import Path

import numpy as np

import hybfit
from benchmarks.common import header, row
from benchmarks.paper_runs import (
    FOLDER,
    TABLES,
    cluster_of,
    differences,
    ending,
    options_of,
    run_once,
    upper_poles,
)
from hybfit.dmft import Hubbard

# `2x4_Np6` is left out, since its loop does not settle at the first two bond dimensions.
LARGE_TABLES = ("2x3_Np2", "1x6_Np2", "2x4_Np2", "2x3_Np4", "1x6_Np4", "2x4_Np4", "2x3_Np6", "1x6_Np6")
# Each bond dimension, with the most iterations that it gets. The first only brings the bath near. The change
# between the last two is the error of the result.
BOND_DIMENSIONS = {32: 4, 64: 10, 128: 10}
# The tables have three decimals, and the truncation moves Δ by more than this.
CONVERGENCE = 1e-3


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
    for bond_dimension, iterations in BOND_DIMENSIONS.items():
        name = f"{table}_dmrg{bond_dimension}"
        solver = f"--bond-dimension {bond_dimension} --iterations {iterations}"
        solver += f" --convergence {CONVERGENCE} --init {start.name}"
        outcome = run_once(name, f"{options_of(table)} {solver}")["dmft"]
        start = FOLDER / f"{name}.json"
        results.append((hybfit.read_bath(start), outcome))
    return results


def run(tables: tuple[str, ...] = LARGE_TABLES) -> None:
    results = {table: converged_baths(table)[-2:] for table in tables}
    *_, small, large = BOND_DIMENSIONS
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
