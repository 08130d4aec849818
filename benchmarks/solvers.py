"""The truncated impurity solvers on two of the paper's baths, beside the exact solver on its smallest."""

from statistics import median

import numpy as np

import hybfit
from benchmarks.common import ROOT, header, process, row, target, targets, timed
from hybfit.dmft import AsciSolver, DmrgSolver, ExactSolver, Hubbard, Impurity, Solver

# From DMRG at large bond dimensions. The smallest model is solved exactly here.
ENERGIES = {"2x2_Np6": -112.376637, "2x4_Np2": -87.611786}
# The errors to meet, to one digit: of selected CI at 10⁵ determinants, and of DMRG.
ALLOWED = {("asci", "2x2_Np6"): 2.5e-4, ("asci", "2x4_Np2"): 5.5e-2, ("dmrg", "2x4_Np2"): 1e-3}
Z = 1j * np.append([1, 0.04, 0.08], np.linspace(0, 40, 50)[1:])


def impurity(table: str) -> Impurity:
    """The tables number the sites across the short side first."""
    model = Hubbard((int(table[2]), int(table[0])), U=8)
    return Impurity(model.hopping, 8, hybfit.read_bath(ROOT / f"tests/paper_baths/{table}.dat"))


def solved(solver: Solver, table: str) -> tuple:
    """A solution and its G on the paper's grid: all that one iteration asks of a solver."""
    solution = solver.solve(impurity(table))
    return solution, solution.green(Z)


def run() -> None:
    solved(AsciSolver(2000), "2x2_Np2")  # compiles its loops, once for an installation
    exact_runs = [timed(lambda: solved(ExactSolver(), "2x2_Np2"), 1) for _ in range(3)]
    unit = median(seconds for _, seconds in exact_runs)
    (exact, green), _ = exact_runs[0]
    energies = ENERGIES | {"2x2_Np2": exact.energy}
    header("Solver", "Bath", "Energy", "Its error", "Own estimate", "Im G₁₁(i)", "Time over the exact one")
    row("exact", "2x2_Np2", f"{exact.energy:.6f}", "", "", f"{green[0, 0, 0].imag:.5f}", f"1 ({unit:.1f} s)")
    errors, times, factors = {}, {}, []
    for make in (AsciSolver, DmrgSolver):
        for table in sorted(energies):
            (solution, green), seconds = timed(lambda make=make, table=table: solved(make(), table), 1)
            key, error = (solution.name, table), solution.energy - energies[table]
            errors[key], times[key] = error, seconds / unit
            factors.append(max(error / solution.error, solution.error / error))
            row(
                *key,
                f"{solution.energy:.6f}",
                f"{error:.1e}",
                f"{solution.error:.1e}",
                f"{green[0, 0, 0].imag:.5f}",
                f"{times[key]:.1f}",
            )
    _, peak = process("-c", "from benchmarks.solvers import *; solved(AsciSolver(), '2x2_Np6')")
    targets()
    for key, most in ALLOWED.items():
        target(f"Error of the energy, {', '.join(key)}", errors[key], most=most)
    target("Largest factor between an error and its estimate", max(factors), most=3)
    target("Time of asci, 2x2_Np6, over the exact one", times["asci", "2x2_Np6"], most=2)
    target("Its memory, GB", peak / 1e9, most=2)
    target("Time of dmrg, 2x4_Np2, over the exact one", times["dmrg", "2x4_Np2"], most=10)
