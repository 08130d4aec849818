"""The descents of the search over sites, and the moves that lead from one minimum to a better one."""

from collections.abc import Iterator

import numpy as np

from hybfit.core.arrays import fixed_random
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import Sites, scored
from hybfit.fitting.model.watch import parallel_map, record
from hybfit.fitting.search.effort import effort
from hybfit.fitting.sites.descent import FAR_DAMPING, FINE_COST, FINE_DAMPING, refine_sites
from hybfit.fitting.sites.moves import Reduction, removals, site_additions

# A candidate must win by this share of the cost. Two that are closer count as the same minimum.
WIN_RTOL = 3e-4
# The most steps that a candidate gets.
CANDIDATE_STEPS = 80
# A bath that is only the way to a candidate descends this much more loosely. A round of moves must gain as
# much to earn another.
LOOSE = 10
# A site that does next to nothing is tried in this many other places.
WEAK_SITE_PLACES = 4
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

    def minima(self, starts: list[Sites], rival: float = np.inf, looseness: float = 1) -> Iterator[Sites]:
        """The minimum that each start leads to. A descent that cannot beat the cost `rival` ends early."""
        tasks = [(self.problem, start, self.maxiter, rival, looseness) for start in starts]
        for found in parallel_map(_descend, tasks):
            record(self.problem, found)
            yield found

    def improved(self, best: Sites, starts: list[Sites]) -> Sites:
        """The best of `best` and the minima that `starts` lead to."""
        if is_exact(best):
            return best
        for found in self.minima(starts, rival=best.cost if len(best) else np.inf):
            best = better(best, found)
            if is_exact(best):
                break
        return best

    def filled(self, best: Sites, count: int) -> Sites:
        """Spend the sites that a small source or a large multiplet has left over."""
        places = effort(self.problem, count).moves + 1
        while len(best) < count and not is_exact(best):
            larger = self.improved(best, site_additions(self.problem, best, count - len(best), places))
            if larger is best:
                break
            best = larger
        return best

    def after_moves(self, best: Sites, count: int) -> Sites:
        """Rounds of moves, for as long as they gain."""
        # The smaller and larger baths on the way. None is worth a second visit.
        passed: list[Sites] = []
        enough = 1 - LOOSE * effort(self.problem, count).candidate_rtol
        while not is_exact(best):
            before = best
            best = self._after_one_move(best, count, passed)
            if best.cost > enough * before.cost:
                break
        return best

    def without_weakest(self, sites: Sites) -> Sites:
        """Roughly the minimum that is left once the least useful site or multiplet is gone."""
        return next(self.minima(removals(self.problem, sites, 1), looseness=LOOSE))

    def with_weakest_moved(self, best: Sites, count: int) -> Sites:
        smaller = self.without_weakest(best)
        return self.improved(
            best, site_additions(self.problem, smaller, count - len(smaller), WEAK_SITE_PLACES)
        )

    def final(self, best: Sites) -> Sites:
        """The winner, fully converged. If it is exact, it loses its spare sites."""
        problem = self.problem
        while is_exact(best) and len(best) > 1:
            [smaller] = self.minima([Reduction(problem, best).to(len(best) - 1)], rival=NEGLIGIBLE**2)
            if not is_exact(smaller):
                break
            best = smaller
        width = effort(problem, len(best))
        if best.converged and width.final_rtol >= width.candidate_rtol:
            return best
        # The winner lies at its minimum already, so it needs hardly any damping.
        damping = min(1e-6, best.cost + 1e-15)
        return refine_sites(problem, best, self.maxiter, width.final_rtol, damping=damping)

    def _after_one_move(self, best: Sites, count: int, passed: list[Sites]) -> Sites:
        """A site out and another in, or the other way round."""
        problem = self.problem
        moves = effort(problem, count).moves
        starts = removals(problem, best, moves) + site_additions(problem, best, 2 * problem.size, moves)
        for other in list(self.minima(starts, looseness=LOOSE)):
            if any(_is_alike(other, known) for known in passed):
                continue
            passed.append(other)
            if len(other) < count:
                back = site_additions(problem, other, count - len(other), moves)
            else:
                back = [Reduction(problem, other).to(count), *removals(problem, other, 1)]
            best = self.improved(best, [start for start in back if len(start) <= count])
        return best


def _is_alike(first: Sites, second: Sites) -> bool:
    return len(first) == len(second) and abs(first.cost - second.cost) < WIN_RTOL * first.cost


def _descend(problem: Problem, start: Sites, maxiter: int, rival: float, looseness: float) -> Sites:
    """The descent of one candidate, which a worker can run."""
    cost = scored(problem, start).cost if start.cost == np.inf else start.cost
    # In a fine fit, much damping or a push would lose a good start.
    is_fine = cost < FINE_COST
    if not is_fine and not problem.symmetry:
        push = min(PUSH, cost**0.5) * fixed_random((len(start),), float)
        start = Sites(problem.nodes.energy(problem.nodes.position(start.energies) + push), start.couplings)
    tolerance = looseness * effort(problem, len(start)).candidate_rtol
    damping = FINE_DAMPING if is_fine else FAR_DAMPING
    return refine_sites(problem, start, min(maxiter, CANDIDATE_STEPS), tolerance, rival, damping)
