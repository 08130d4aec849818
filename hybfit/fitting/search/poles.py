"""The deterministic global search over poles.

Fits without the cone constraints are grown pole by pole, and ranked at the size asked for. The best of them
descends with the constraints. If it ends at the cost that it had without them, nothing is left to gain.
Otherwise it gets one rival, which is grown from the constrained fit with one pole fewer.
"""

import numpy as np

from hybfit.core.arrays import Array, outer, pack, squared_norm
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.poles.additions import pole_additions
from hybfit.fitting.poles.descent import refine_poles
from hybfit.fitting.poles.growth import Growth
from hybfit.fitting.problem import EXACT, PoleFit, Problem, no_sites
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import Reduction
from hybfit.fitting.sites.pencil import NEARLY_EXACT, Pencil

# A rough fit is converged to this share of its cost, which tells its minimum from the others.
ROUGH_RTOL = 1e-4
# The best fit is converged to this share, which gives its poles about five digits.
BEST_RTOL = 1e-10
# A rival must win by this share of the cost.
MARGIN = 1e-3
# A fit within this factor of the unconstrained cost needs no rival. That is 1 % of the error.
NEAR_BOUND = 1.02
# With more numbers than this in its residues a descent is costly, and so there is no rival either.
COSTLY = 600
# A fit that is only a way to a start is converged to this share of its cost.
LOOSE_RTOL = 1e-2
# A pole that a descent has lost is tried in this many places.
PLACES = 3

NO_FIT = PoleFit(np.zeros(0), np.zeros(0), np.inf)


class PoleSearch:
    """The best fit for any number of poles, with the work shared between sizes."""

    def __init__(self, problem: Problem, maxiter: int) -> None:
        self.problem, self.maxiter = problem, maxiter
        self.pencil = Pencil(problem)
        self._growth = Growth(problem, maxiter)
        self.stride = self._growth.stride
        self._fits: dict[tuple[int, float], PoleFit] = {}

    def best(self, count: int) -> PoleFit:
        """The best fit with at most `count` poles."""
        return self._fit(count, BEST_RTOL)

    def rough(self, count: int) -> PoleFit:
        """The same minimum, converged only far enough to tell it from the others."""
        return self._fit(count, ROUGH_RTOL)

    def quick(self, count: int) -> PoleFit:
        """A good fit, from a few steps of the leading candidate alone."""
        return refine_poles(self.problem, self.unconstrained(count)[0], maxiter=4, tolerance=LOOSE_RTOL)

    def unconstrained(self, count: int) -> tuple[Array, float]:
        """The poles of the best fit without cone constraints, and its cost."""
        minima = self._growth.grown(self.usable(count))
        return minima.poles[0], float(minima.costs[0])

    def usable(self, count: int) -> int:
        """`count`, or fewer if fewer poles fit exactly, more gain nothing, or no more are allowed."""
        return self._growth.usable(count)

    def width(self) -> float:
        """Twice the root mean square energy of the spectrum."""
        fit, highest = self.quick(4), self.problem.nodes.highest
        # A far pole stands for a constant, and not for spectral weight.
        weights = np.where(np.abs(fit.poles) < 3 * highest, np.einsum("lii->l", fit.residues).real, 0)
        if not weights.any():
            return float(highest)
        return 2 * float(np.average(fit.poles**2, weights=weights)) ** 0.5 or 1.0

    def _fit(self, count: int, tolerance: float) -> PoleFit:
        if (count, tolerance) not in self._fits:
            fit = self._search(count, tolerance)
            # An odd number of mirrored poles has one at zero, which may be of no use.
            if self.stride == 2 and count > 1 and count % 2:
                even = self._fit(count - 1, tolerance)
                fit = even if even.cost <= fit.cost else fit
            self._fits[count, tolerance] = fit
        return self._fits[count, tolerance]

    def _search(self, wanted: int, tolerance: float) -> PoleFit:
        count = self.usable(wanted)
        start, bound = self._growth.start(count)
        # For one orbital this descent is cheap, and gives the way through sites a cost to beat.
        best = self._descend(start, tolerance) if self.problem.size == 1 else NO_FIT
        of_sites = self._through_sites(count, wanted, best.cost) if bound < NEARLY_EXACT else NO_FIT
        if of_sites.cost < NEGLIGIBLE**2:
            return of_sites if of_sites.converged else self._settled(of_sites, tolerance)
        if best is NO_FIT:
            best = self._descend(start, tolerance)
        if of_sites.cost < best.cost:
            best = self._settled(of_sites, tolerance)

        is_cheap = count * self.problem.elements <= COSTLY
        if is_cheap and count > self.stride and best.cost > NEAR_BOUND * bound + EXACT:
            smaller = self._descend(self._growth.start(count - self.stride)[0], LOOSE_RTOL)
            for start in pole_additions(self.problem, smaller, 1):
                best = self._better(best, start, tolerance)
        return self._with_all_poles(best, count, tolerance)

    def _descend(self, start: Array, tolerance: float, rival: float = np.inf) -> PoleFit:
        return refine_poles(self.problem, start, self.maxiter, tolerance, rival)

    def _settled(self, of_sites: PoleFit, tolerance: float) -> PoleFit:
        """A fit of free sites with residues of any rank, unless rounding makes that clearly worse."""
        fit = self._descend(of_sites.poles, tolerance)
        return of_sites if of_sites.cost < 0.99 * fit.cost else fit

    def _better(self, best: PoleFit, start: Array, tolerance: float) -> PoleFit:
        """The minimum below `start` if it wins, and otherwise `best`."""
        if best.cost < EXACT:
            return best
        rival = best.cost * (1 - MARGIN)
        fit = self._descend(start, tolerance, rival)
        return fit if fit.cost < rival else best

    def _with_all_poles(self, best: PoleFit, count: int, tolerance: float) -> PoleFit:
        """Put the poles that a descent has lost where they gain most, for as long as they gain."""
        while len(best.poles) + self.stride <= count:
            before = best
            for start in pole_additions(self.problem, before, PLACES):
                best = self._better(best, start, tolerance)
            if best is before:
                break
        return best

    def _through_sites(self, count: int, wanted: int, rival: float) -> PoleFit:
        """The fit by way of free sites, if the data need so few that each can have a pole.

        Near an exact fit of low rank the valleys are too narrow to descend along, but a larger fit projects
        right into them.
        """
        problem = self.problem
        reduction = Reduction.of_poles(problem, self.unconstrained(count + 2 * self.stride)[0])
        if not reduction.rank or (problem.size > 1 and reduction.rank > wanted):
            return NO_FIT
        sites = no_sites(problem)
        for start in [*self.pencil.starts(wanted), reduction.to(min(reduction.rank, wanted))]:
            if sites.cost <= NEGLIGIBLE**2:
                break
            found = refine_sites(problem, start, min(self.maxiter, 200), ROUGH_RTOL, min(rival, sites.cost))
            if found.cost < sites.cost:
                sites = found.by_energy()
        if not len(sites):
            return NO_FIT
        levels = sites.levels()
        poles = np.array([sites.energies[level].mean() for level in levels])
        residues = np.array([outer(sites.couplings[level]).sum(axis=0) for level in levels])
        cost = squared_norm(problem.nodes.kernel(poles)[0].T @ pack(residues) - problem.data) + problem.floor
        return PoleFit(poles, residues, cost, sites.converged)
