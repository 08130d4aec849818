"""Cluster DMFT for the Hubbard model at T = 0, with `hybfit.fit` in every iteration.

`iterate` runs the loop for a `Hubbard` model, and `spectrum` gives the spectral function of its result.
"""

from hybfit.dmft.hubbard import Hubbard
from hybfit.dmft.impurity import Impurity, Solution, Solver
from hybfit.dmft.loop import iterate
from hybfit.dmft.solvers.asci import AsciSolver
from hybfit.dmft.solvers.dmrg import DmrgSolver
from hybfit.dmft.solvers.exact import ExactSolver
from hybfit.dmft.state import State, spectrum

__all__ = [
    "AsciSolver",
    "DmrgSolver",
    "ExactSolver",
    "Hubbard",
    "Impurity",
    "Solution",
    "Solver",
    "State",
    "iterate",
    "spectrum",
]
