"""Impurity solvers at T = 0.

A new one is a module with a class that follows `hybfit.dmft.Solver`, and one line in the table `SOLVERS`
of `hybfit.options.dmft`.
"""

import inspect
import pkgutil
from typing import Any

from hybfit.caller import spell
from hybfit.dmft.impurity import Impurity, Solution, Solver
from hybfit.dmft.solvers.asci.solver import AsciSolver
from hybfit.dmft.solvers.exact.solver import ExactSolver, memory_needed
from hybfit.dmft.solvers.machine import lack_of_memory, memory
from hybfit.errors import InputError
from hybfit.options.dmft import SOLVERS, SolverOptions
from hybfit.remedies import Remedy

# Beyond this many sites an exact solution takes minutes, even where it fits into memory.
MOST_EXACT_SITES = 14


class DefaultSolver:
    """Exact diagonalization where that is within reach, and else selected CI.

    It chooses anew for each impurity, since the size of a bath that is fitted to a tolerance may change.
    """

    def __init__(self) -> None:
        self.exact = ExactSolver()
        self.selected_ci = AsciSolver()

    def check(self, cluster: int, nbath: int) -> None:
        self._choose(cluster, nbath)

    def solve(self, impurity: Impurity) -> Solution:
        return self._choose(len(impurity.hopping), impurity.bath.nbath).solve(impurity)

    def _choose(self, cluster: int, nbath: int) -> Solver:
        need = memory_needed(cluster, nbath)
        if cluster + nbath <= MOST_EXACT_SITES and need <= memory():
            return self.exact
        try:
            self.selected_ci.check(cluster, nbath)
        except InputError as error:
            if need > memory():
                error.args = (f"{lack_of_memory(need, 'an exact solution')}; and {error}",)
            raise
        return self.selected_ci


def make_solver(options: SolverOptions) -> Solver:
    """The solver that the options name. A size alone, such as a bond dimension, names its solver too."""
    sizes = options.given
    name = sizes.pop("impurity_solver", None)
    if name is None and not sizes:
        return DefaultSolver()
    if name is None:
        name = next(known for known in SOLVERS if sizes.keys() & size_options(known))
    for option in sizes:
        if option not in size_options(name):
            raise InputError(
                f"{spell(option)} does not apply to the solver {name}",
                Remedy.leave_out(option),
                code="conflicting-options",
            )
    solver: Solver = _class_of(name)(**sizes)
    return solver


def size_options(name: str | None) -> list[str]:
    """The options that make a solver more accurate. A solver that is not listed has none."""
    if name not in SOLVERS:
        return []
    parameters = inspect.signature(_class_of(name)).parameters
    return [option for option in SolverOptions.names() if option in parameters]


def _class_of(name: str) -> Any:
    return pkgutil.resolve_name(SOLVERS[name])
