"""The descents of the search over sites, and the moves that lead from one minimum to a better one."""

from collections.abc import Iterator, Sequence

import numpy as np

from hybfit.core.arrays import fixed_random
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.problem import Problem, Sites, scored
from hybfit.fitting.search.effort import effort
from hybfit.fitting.sites.descent import FAR_DAMPING, FINE_COST, FINE_DAMPING, refine_sites
from hybfit.fitting.sites.moves import Reduction, removals, site_additions
from hybfit.fitting.watch import parallel_map, record

# A candidate must win by this share of the cost. Two that are closer count as the same minimum.
WIN_RTOL = 3e-4
# The most steps that a candidate gets.
CANDIDATE_STEPS = 80
# A smaller bath that is only the way to a candidate gets this many.
DETOUR_STEPS = 10
# A round of moves must gain this many times the tolerance of its descents to earn another.
ROUND_GAIN = 10
# A start is pushed by at most this much in position, since a symmetric one can sit on a saddle point.
PUSH = 3e-3


def is_exact(sites: Sites) -> bool:
    return sites.cost < NEGLIGIBLE**2


def better(best: Sites, found: Sites) -> Sites:
    """`found` if it wins, and else `best`. Nothing beats an exact fit."""
    return found if not is_exact(best) and found.cost < best.cost * (1 - WIN_RTOL) else best


class Candidates:
    """Each method that takes `best` returns a bath that is at least as good, of at most `count` sites."""

    def __init__(self, problem: Problem, maxiter: int) -> None:
        self.problem = problem
        self.maxiter = maxiter
        # The baths with a site less, by the bath that they come from.
        self._smaller: dict[Sites, list[Sites]] = {}

    def minima(
        self,
        starts: list[Sites],
        rival: float = np.inf,
        known: Sequence[Sites] = (),
        steps: int = CANDIDATE_STEPS,
    ) -> Iterator[Sites]:
        """Where each start has got to after at most `steps`. `refine_sites` explains `rival` and `known`."""
        tasks = [(self.problem, start, min(self.maxiter, steps), rival, known) for start in starts]
        for found in parallel_map(_descend, tasks):
            record(self.problem, found)
            yield found

    def improved(self, best: Sites, starts: list[Sites]) -> Sites:
        """The best of `best` and the minima that `starts` lead to."""
        if is_exact(best):
            return best
        for found in self.minima(starts, rival=best.cost if len(best) else np.inf, known=[best]):
            best = better(best, found)
            if is_exact(best):
                break
        return best

    def filled(self, best: Sites, count: int) -> Sites:
        """Spend the sites that a small source or a large multiplet has left over."""
        while len(best) < count and not is_exact(best):
            larger = self.regrown(best, best, count)
            if larger is best:
                break
            best = larger
        return best

    def after_moves(self, best: Sites, count: int) -> Sites:
        """Rounds in which a site of little use goes to where one is needed, for as long as they gain."""
        level = effort(self.problem, count)
        # The smaller baths on the way. None is worth a second visit.
        passed: list[Sites] = []
        while not is_exact(best):
            before = best
            for smaller in self.smaller_baths(before):
                if not any(_is_alike(smaller, other) for other in passed):
                    passed.append(smaller)
                    best = self.regrown(best, smaller, count)
            if best.cost > (1 - ROUND_GAIN * level.candidate_rtol) * before.cost:
                break
        return best

    def smaller_baths(self, sites: Sites) -> list[Sites]:
        """Roughly the minima that are left once a site or multiplet is gone, the least useful one first."""
        if sites not in self._smaller:
            starts = removals(self.problem, sites, effort(self.problem, len(sites)).moves)
            self._smaller[sites] = list(self.minima(self._without_twins(starts), steps=DETOUR_STEPS))
        return self._smaller[sites]

    def regrown(self, best: Sites, smaller: Sites, count: int) -> Sites:
        """The best of `best` and the minima of `smaller` with a new site, which is tried in a few places."""
        places = effort(self.problem, count).places
        starts = site_additions(self.problem, smaller, count - len(smaller), places)
        return self.improved(best, self._without_twins(starts))

    def final(self, best: Sites) -> Sites:
        """The winner, fully converged. If it is exact, it loses its spare sites."""
        problem = self.problem
        while is_exact(best) and len(best) > 1:
            [smaller] = self.minima([Reduction(problem, best).to(len(best) - 1)], rival=NEGLIGIBLE**2)
            if not is_exact(smaller):
                break
            best = smaller
        level = effort(problem, len(best))
        if best.converged and level.final_rtol >= level.candidate_rtol:
            return best
        # The winner lies at its minimum already, so it needs hardly any damping.
        damping = min(1e-6, best.cost + 1e-15)
        return refine_sites(problem, best, self.maxiter, level.final_rtol, damping=damping)

    def _without_twins(self, starts: list[Sites]) -> list[Sites]:
        """One of each set of starts with the same cost, which are taken for images under a symmetry."""
        kept: list[Sites] = []
        for start in starts:
            start = scored(self.problem, start)
            if not any(_is_alike(start, other) for other in kept):
                kept.append(start)
        return kept


def _is_alike(first: Sites, second: Sites) -> bool:
    return len(first) == len(second) and abs(first.cost - second.cost) < WIN_RTOL * first.cost


def _descend(problem: Problem, start: Sites, maxiter: int, rival: float, known: Sequence[Sites]) -> Sites:
    """The descent of one candidate, which a worker can run."""
    cost = scored(problem, start).cost if start.cost == np.inf else start.cost
    # In a fine fit, much damping or a push would lose a good start.
    is_fine = cost < FINE_COST
    if not is_fine and not problem.symmetry:
        push = min(PUSH, cost**0.5) * fixed_random((len(start),), float)
        start = Sites(problem.nodes.energy(problem.nodes.position(start.energies) + push), start.couplings)
    tolerance = effort(problem, len(start)).candidate_rtol
    damping = FINE_DAMPING if is_fine else FAR_DAMPING
    # A known minimum of another size says nothing about where this descent will end.
    known = [minimum for minimum in known if len(minimum) == len(start)]
    return refine_sites(problem, start, maxiter, tolerance, rival, damping, known)
