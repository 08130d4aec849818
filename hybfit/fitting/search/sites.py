"""The deterministic global search over sites.

Accurate models of the data are projected down to the size asked for and refined, until two of them agree on
the best minimum. Then the least useful site moves to where one is needed most, for as long as that gains.
The search ends at once when the fit is exact or has reached the noise.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hybfit.core.arrays import fixed_random
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.expand import expand, truncate
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import PoleFit, Sites, no_sites, scored
from hybfit.fitting.model.watch import parallel_map, record
from hybfit.fitting.search.effort import effort
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.search.projections import Projections
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import Reduction, removal_losses, removals, site_additions
from hybfit.fitting.sites.warm import refit

# A candidate must win by this share of the cost. Two that are closer count as the same minimum.
WIN_RTOL = 3e-4
# The search trusts a minimum that this many starts have led to.
VOTES = 3
# The most steps that a candidate gets.
CANDIDATE_STEPS = 80
# A bath that is only the way to a candidate descends this much more loosely. A round of moves must gain as
# much to earn another.
LOOSE = 10
# A fit whose cost is within this factor of the noise has nothing left to gain.
NEAR_NOISE_COST = 1.04
# Below this squared relative error, other starts lie too far up the narrow valleys to be worth a descent.
UNRIVALLED_COST = 1e-12
# Below this one the same holds for moves.
FINE_COST = 1e-7
# Above this one a fit is coarse.
COARSE_COST = 4e-4
# A site that does next to nothing is tried in this many other places.
WEAK_SITE_PLACES = 4
# If one site fewer costs less than this factor, that size is searched too, so that the error cannot rise.
CLOSE = 1.1
# A start is pushed by at most this much in position, since a symmetric one can sit on a saddle point.
PUSH = 3e-3


class SiteSearch:
    """The best bath for any number of sites, with the work shared between sizes."""

    def __init__(self, poles: PoleSearch) -> None:
        self.poles = poles
        self.problem = poles.problem
        self.maxiter = poles.maxiter
        self.projections = Projections(poles)
        self._empty = no_sites(self.problem)
        self._known_starts: dict[int, list[Sites]] = {}
        self._rough = {0: self._empty}
        self._best = {0: self._empty}

    def estimate(self, count: int) -> float:
        """The cost of `count` sites within a factor of some ten, with no descent."""
        if self.problem.size == 1:
            return self.poles.unconstrained(count)[1]
        return self.projections.estimate(count)

    def rough(self, count: int) -> Sites:
        """A good bath of at most `count` sites, from the most promising start."""
        if count not in self._rough:
            found = self._scalar(self.poles.rough, count) if self.problem.size == 1 else self._first(count)
            self._rough[count] = found
        return self._rough[count]

    def best(self, count: int) -> Sites:
        """The best bath of at most `count` sites."""
        if count not in self._best:
            found = self._scalar(self.poles.best, count) if self.problem.size == 1 else self._search(count)
            self._best[count] = found
        return self._best[count]

    def refit(self, start: Sites, count: int) -> Sites:
        """The minimum that a given bath leads to."""
        return refit(self.problem, start, count, self.maxiter)

    def polish(self, sites: Sites) -> Sites:
        """The minimum that `sites` lead to once every energy is free."""
        return self._final(self._improved(sites, [sites]))

    def _scalar(self, fit: Callable[[int], PoleFit], count: int) -> Sites:
        """With one orbital a site is a pole."""
        return expand(fit(count)) if self.poles.usable(count) else self._empty

    def _starts(self, count: int) -> list[Sites]:
        if count not in self._known_starts:
            self._known_starts[count] = self.projections.starts(count)
        return self._known_starts[count]

    def _first(self, count: int) -> Sites:
        starts = self._starts(count)[:1]
        if effort(self.problem, count).is_small and not _is_exact(starts[0]):
            # Spare sites slow Levenberg-Marquardt to a crawl, so a bath without them comes first.
            starts = [
                lean for lean in self.projections.lean(count) if lean.cost < 4 * starts[0].cost
            ] + starts
        best = self._empty
        for found in self._descents(starts):
            best = _better(best, found)
            if _is_exact(best):
                break
        return self._filled(best, count)

    def _search(self, count: int) -> Sites:
        width = effort(self.problem, count)
        best = self.rough(count)
        if width.starts == 1 or best.cost < UNRIVALLED_COST or self._is_at_noise(best, count):
            return self._final(self._fewest(best))
        best, is_confirmed = self._from_other_starts(best, count)
        # In a coarse fit all projections can miss the best minimum, and descents are short.
        is_doubtful = (width.is_small and best.cost > COARSE_COST) or not (
            is_confirmed or best.cost < FINE_COST
        )
        if is_doubtful and width.is_small:
            best = self._from_pole_fits(best, count)
        best = self._filled(best, count)
        if not len(best) or _is_exact(best) or not width.moves:
            return self._final(self._fewest(best))
        if is_doubtful:
            best = self._after_moves(best, count)
        if width.is_small and best.cost > FINE_COST:
            smaller = next(self._descents(removals(self.problem, best, 1), looseness=LOOSE))
            if len(best) < count or smaller.cost < CLOSE * best.cost:
                return self._from_one_fewer(best, count)
        elif removal_losses(self.problem, best).min() < (CLOSE - 1) * best.cost:
            best = self._with_weakest_moved(best, count)
        return self._final(self._fewest(best))

    def _from_one_fewer(self, best: Sites, count: int) -> Sites:
        """Where the last site gains little, search one size lower too, so that the error cannot rise."""
        smaller = self.best(count - 1)
        places = effort(self.problem, count).moves
        best = self._improved(best, site_additions(self.problem, smaller, count - len(smaller), places))
        if smaller.cost < best.cost * (1 + WIN_RTOL):
            return smaller
        return self._final(self._fewest(best))

    def _with_weakest_moved(self, best: Sites, count: int) -> Sites:
        """The best bath with the least useful site in another place."""
        smaller = next(self._descents(removals(self.problem, best, 1), looseness=LOOSE))
        return self._improved(
            best, site_additions(self.problem, smaller, count - len(smaller), WEAK_SITE_PLACES)
        )

    def _is_at_noise(self, sites: Sites, count: int) -> bool:
        """Whether no bath of any size could be much better."""
        problem = self.problem
        noise = max(problem.floor, self.projections.noise(count))
        return sites.cost + problem.dropped < NEAR_NOISE_COST * (noise + problem.dropped)

    def _from_other_starts(self, best: Sites, count: int) -> tuple[Sites, bool]:
        """The best minimum of the further projections, and whether two of them have led to it."""
        width = effort(self.problem, count)
        votes = 1
        for start in self._starts(count)[1 : width.starts]:
            [found] = self._descents([start], rival=best.cost * (1 + 2 * width.candidate_rtol))
            if abs(found.cost - best.cost) < 2 * width.candidate_rtol * best.cost:
                votes += 1
            elif found.cost < best.cost:
                votes = 1
            best = _better(best, found)
            if votes == VOTES or _is_exact(best):
                return best, True
        return best, False

    def _after_moves(self, best: Sites, count: int) -> Sites:
        """Rounds of moves, while they gain."""
        # The smaller and larger baths on the way. None is worth a second visit.
        passed: list[Sites] = []
        enough = 1 - LOOSE * effort(self.problem, count).candidate_rtol
        while len(best) and not _is_exact(best):
            before = best
            best = self._moved(best, count, passed)
            if best.cost > enough * before.cost:
                break
        return best

    def _moved(self, best: Sites, count: int, passed: list[Sites]) -> Sites:
        """The best bath one move away: a site out and another in, or the other way round."""
        problem = self.problem
        moves = effort(problem, count).moves
        starts = removals(problem, best, moves) + site_additions(problem, best, 2 * problem.size, moves)
        for other in list(self._descents(starts, looseness=LOOSE)):
            if any(_is_alike(other, known) for known in passed):
                continue
            passed.append(other)
            if len(other) < count:
                back = site_additions(problem, other, count - len(other), moves)
            else:
                back = [Reduction(problem, other).to(count), *removals(problem, other, 1)]
            best = self._improved(best, [start for start in back if len(start) <= count])
        return best

    def _filled(self, best: Sites, count: int) -> Sites:
        """Spend the sites that a small source or a large multiplet has left over."""
        places = effort(self.problem, count).moves + 1
        while len(best) < count and not _is_exact(best):
            larger = self._improved(best, site_additions(self.problem, best, count - len(best), places))
            if larger is best:
                break
            best = larger
        return best

    def _fewest(self, best: Sites) -> Sites:
        """An exact fit without its spare sites."""
        while _is_exact(best) and len(best) > 1:
            start = scored(self.problem, Reduction(self.problem, best).to(len(best) - 1))
            [smaller] = self._descents([start], rival=NEGLIGIBLE**2)
            if not _is_exact(smaller):
                break
            best = smaller
        return best

    def _from_pole_fits(self, best: Sites, count: int) -> Sites:
        """Starts from the paper's fits, which noise misleads less. One with no more sites must not win."""
        problem = self.problem
        least = -(-count // problem.size)
        least += least % self.poles.stride
        for poles in range(least, min(count, least + 2) + 1, self.poles.stride):
            sites = truncate(problem, expand(self.poles.quick(poles)), None)
            if len(sites) <= count and self.poles.unconstrained(poles)[1] < best.cost:
                sites = truncate(problem, expand(self.poles.rough(poles)), None)
            if len(sites) > count:
                return self._improved(best, [Reduction(problem, sites).to(count)])
            best = self._improved(best, [sites])
        return best

    def _improved(self, best: Sites, starts: list[Sites]) -> Sites:
        """The best of `best` and the minima that `starts` lead to."""
        if _is_exact(best):
            return best
        for found in self._descents(starts, rival=best.cost if len(best) else np.inf):
            best = _better(best, found)
            if _is_exact(best):
                break
        return best

    def _descents(
        self, starts: Iterable[Sites], rival: float = np.inf, looseness: float = 1
    ) -> Iterator[Sites]:
        tasks = [(self.problem, start, self.maxiter, rival, looseness) for start in starts]
        for found in parallel_map(_candidate, tasks):
            record(self.problem, found)
            yield found

    def _final(self, best: Sites) -> Sites:
        width = effort(self.problem, len(best))
        if best.converged and width.final_rtol >= width.candidate_rtol:
            return best
        return refine_sites(
            self.problem, best, self.maxiter, width.final_rtol, damping=min(1e-6, best.cost + 1e-15)
        )


def _is_exact(sites: Sites) -> bool:
    return sites.cost < NEGLIGIBLE**2


def _is_alike(first: Sites, second: Sites) -> bool:
    return len(first) == len(second) and abs(first.cost - second.cost) < WIN_RTOL * first.cost


def _better(best: Sites, found: Sites) -> Sites:
    """`found` if it wins. Nothing beats an exact fit."""
    return found if not _is_exact(best) and found.cost < best.cost * (1 - WIN_RTOL) else best


def _candidate(problem: Problem, start: Sites, maxiter: int, rival: float, looseness: float) -> Sites:
    """The descent of one candidate, which a worker can run."""
    if start.cost == np.inf:
        start = scored(problem, start)
    # Next to an exact fit, much damping or a hard push would lose a good start.
    damping = 1e-9 if start.cost < 1e-7 else 1e-3
    if not problem.symmetry and damping > 1e-9:
        push = min(PUSH, start.cost**0.5) * fixed_random((len(start),), float)
        start = Sites(problem.nodes.energy(problem.nodes.position(start.energies) + push), start.couplings)
    tolerance = looseness * effort(problem, len(start)).candidate_rtol
    return refine_sites(problem, start, min(maxiter, CANDIDATE_STEPS), tolerance, rival, damping)
