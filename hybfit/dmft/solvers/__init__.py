"""Impurity solvers at T = 0.

A new one is a module with a class that follows `hybfit.dmft.Solver`, a line in `SOLVERS`, and a word of
`hybfit.options.dmft.SolverName`.
"""

from collections.abc import Callable
from typing import NamedTuple

from hybfit.caller import spell
from hybfit.core.limits import lack_of_memory, memory
from hybfit.dmft.impurity import Impurity, Solution, Solver
from hybfit.dmft.solvers.asci import AsciSolver
from hybfit.dmft.solvers.dmrg import DmrgSolver
from hybfit.dmft.solvers.exact import ExactSolver, memory_needed
from hybfit.errors import InputError, Remedy
from hybfit.options.dmft import SolverOptions

# Beyond this many sites an exact solution takes minutes, even where it fits into memory.
MOST_EXACT_SITES = 14


class NamedSolver(NamedTuple):
    make: Callable[..., Solver]
    sizes: tuple[str, ...] = ()  # its keywords among `SolverOptions`, which make it more accurate


SOLVERS = {
    "exact": NamedSolver(ExactSolver),
    "asci": NamedSolver(AsciSolver, ("determinants",)),
    "dmrg": NamedSolver(DmrgSolver, ("bond_dimension",)),
}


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
        name = next(known for known in SOLVERS if sizes.keys() & SOLVERS[known].sizes)
    for option in sizes:
        if option not in SOLVERS[name].sizes:
            raise InputError(
                f"{spell(option)} does not apply to the solver {name}",
                Remedy.leave_out(option),
                code="conflicting-options",
            )
    return SOLVERS[name].make(**sizes)
