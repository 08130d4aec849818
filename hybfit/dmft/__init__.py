"""Cluster DMFT for the Hubbard model at T = 0, around the public fit.

for state in iterate(Hubbard((2, 2), U=8), npoles=2):
    print(state.history[-1])
"""

from hybfit.dmft.impurity import Impurity, Solution, Solver
from hybfit.dmft.lattice import Hubbard
from hybfit.dmft.loop import State, iterate
from hybfit.dmft.solvers import AsciSolver, DmrgSolver, ExactSolver
from hybfit.dmft.spectrum import spectrum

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
