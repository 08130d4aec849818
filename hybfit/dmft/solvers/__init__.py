"""Impurity solvers at T = 0. A new one is a module with `check` and `solve`, and a line in `SOLVERS`."""

from collections.abc import Callable
from typing import Any, Protocol

from hybfit.dmft.impurity import Impurity, Solution, Solver
from hybfit.dmft.solvers.asci.solver import AsciSolver
from hybfit.dmft.solvers.dmrg.solver import DmrgSolver
from hybfit.dmft.solvers.exact.solver import ExactSolver
from hybfit.errors import InputError

# Beyond this many sites an exact solution takes minutes, even where it fits into memory.
MOST_EXACT = 14


class CheckedSolver(Solver, Protocol):
    def check(self, cluster: int, nbath: int) -> None:
        """Refuse a model that is too large, before any work."""


# Each solver, and the keyword that sets its size.
SOLVERS: dict[str, tuple[Callable[..., CheckedSolver], str | None]] = {
    "exact": (ExactSolver, None),
    "asci": (AsciSolver, "determinants"),
    "dmrg": (DmrgSolver, "bond_dimension"),
}


class DefaultSolver:
    """Exact where that is within reach, and else selected CI.

    With `tol` the size may change as the loop goes.
    """

    def __init__(self) -> None:
        self.exact, self.larger = ExactSolver(), AsciSolver()

    def check(self, cluster: int, nbath: int) -> None:
        self._chosen(cluster, nbath)

    def solve(self, impurity: Impurity) -> Solution:
        return self._chosen(len(impurity.hopping), impurity.bath.nbath).solve(impurity)

    def _chosen(self, cluster: int, nbath: int) -> CheckedSolver:
        try:
            self.exact.check(cluster, nbath)
            if cluster + nbath <= MOST_EXACT:
                return self.exact
            reason = ""
        except InputError as error:
            reason = f"{str(error).partition(':')[0]}; and "
        try:
            self.larger.check(cluster, nbath)
        except InputError as error:
            raise InputError(f"{reason}{error}") from None
        return self.larger


def solver_named(name: str | None, **sizes: Any) -> CheckedSolver:
    """A size alone names its solver."""
    given = {key: value for key, value in sizes.items() if value is not None}
    name = name or next((each for each, (_, key) in SOLVERS.items() if key in given), None)
    if name is None:
        return DefaultSolver()
    if name not in SOLVERS:
        raise InputError(f"--impurity-solver must be one of {', '.join(SOLVERS)}, not {name!r}")
    make, own = SOLVERS[name]
    for key in given.keys() - {own}:
        raise InputError(f"--{key.replace('_', '-')} is no size of the solver {name}: leave it out")
    return make(**given)
