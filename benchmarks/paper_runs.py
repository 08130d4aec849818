"""Runs of `hybfit dmft` for the paper's tables, and their comparison with those.

The files of each run go to `.paper/`. After a stop, finished runs are kept and the last one goes on from its
checkpoint.
"""

import json
import resource
import subprocess
import sys

import numpy as np

import hybfit
from benchmarks.common import ROOT
from hybfit.core.grids import parse_grid

FOLDER = ROOT / "benchmarks/.paper"
TABLES = ROOT / "tests/paper_baths"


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
