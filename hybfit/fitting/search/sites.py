"""The deterministic global search over sites.

Accurate pole fits of several sizes are projected down to the size asked for and refined. Then the least
useful site moves to where one is needed most, until that gains nothing.
"""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from hybfit.core.arrays import fixed_random
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.expand import expand, truncate
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import PoleFit, Sites, no_sites
from hybfit.fitting.model.watch import parallel_map, record
from hybfit.fitting.poles.relaxed import DEEP, MANY_POLES
from hybfit.fitting.search.effort import effort
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.search.projections import PENCIL, Projections
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import Reduction, removals, site_additions
from hybfit.fitting.sites.pencil import NEARLY_EXACT
from hybfit.fitting.sites.warm import refit

# The share of the cost by which a candidate must win, and the most steps that it gets.
SITE_GAIN, CANDIDATE_STEPS = 3e-4, 80
# A round of moves must gain this many times `trial` to earn another, and a bath on the way descends as
# much more loosely.
LOOSE = 10
# Once a round has gained, the later ones make this many moves.
MOST_MOVES = 2
# A descent lowers the cost of the pencil's bath by about this factor. Under that cost it needs no rival.
PENCIL_DESCENT, UNRIVALLED = 2, 1e-6
# A first candidate that costs this many times its estimate has met a poor minimum.
DISAPPOINTING = 4
# If one site fewer costs less than this factor, that size is searched too, so that the error cannot rise.
CLOSE = 1.1
# A pole fit with up to this many times the sites allowed may lose enough of them once it has converged.
OVERFULL = 1.2
# Starts are pushed this far in u, since a symmetric one can sit on a saddle point.
PUSH = 3e-3
# The first damping of a descent that starts next to its minimum, and far from it.
NEAR, FAR = 1e-6, 1e-3


class SiteSearch:
    """The best bath for any number of sites, with the work shared between sizes."""

    def __init__(self, poles: PoleSearch) -> None:
        self.poles, self.problem, self.maxiter = poles, poles.problem, poles.maxiter
        self.projections = Projections(poles)
        self._rough = {0: no_sites(self.problem)}
        self._best = dict(self._rough)
        self._projected: dict[tuple[int, int], Sites] = {}

    def estimate(self, count: int) -> float:
        """The cost of `count` sites within a factor of some ten, with no descent."""
        if self.problem.size == 1:
            return self.poles.unconstrained(count)[1]
        if self._has_pencil(count):
            return self.poles.pencil.cost(count) / PENCIL_DESCENT
        return self.projections.source(count).estimate

    def rough(self, count: int) -> Sites:
        """A good bath of at most `count` sites, from one projection."""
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
        return expand(fit(count)) if self.poles.usable(count) else self._rough[0]

    def _has_pencil(self, count: int) -> bool:
        """The pencil takes longer than a whole descent of a small bath, which does without it."""
        return not effort(self.problem, count).is_small and self.poles.pencil.has(count)

    def _lead(self, count: int) -> int:
        """The most promising source. The pencil also leads if it shows an exact bath of fewer sites."""
        problem, pencil = self.problem, self.poles.pencil
        if not effort(problem, count).is_small and (pencil.has(count) or pencil.cost(count) < NEARLY_EXACT):
            return PENCIL
        return PENCIL if (source := self.projections.source(count)).is_deep else source.extra

    def _first(self, count: int) -> Sites:
        best = self._from_sources(count, [self._lead(count)])
        if NEGLIGIBLE**2 < best.cost < DEEP:
            best = _better(best, self._from_sources(count, [PENCIL]))
        if best.cost > NEGLIGIBLE**2 and (
            len(best) < count or best.cost > DISAPPOINTING * self.estimate(count)
        ):
            best = _better(best, self._from_sources(count, [self.projections.source(count).extra]))
        return self._filled(best, count)

    def _from_sources(self, count: int, extras: list[int]) -> Sites:
        """These descents have no rival, so that workers can run them at once and sizes can share them."""
        missing = [each for each in dict.fromkeys(extras) if (count, each) not in self._projected]
        tasks = [(extra, start) for extra in missing for start in self.projections.starts(count, extra)]
        self._projected |= {(count, extra): self._rough[0] for extra in missing}
        descents = self._descents([each for _, each in tasks], self.estimate(count) if missing else 1)
        for (extra, _), found in zip(tasks, descents, strict=True):
            self._projected[count, extra] = _better(self._projected[count, extra], found)
        return reduce(_better, (self._projected[count, each] for each in extras))

    def _search(self, count: int) -> Sites:
        best = self._from_pole_fits(self._from_other_sources(self.rough(count), count), count)
        passed: list[Sites] = []
        best = self._after_moves(self._filled(best, count), count, passed)
        fewer = min((each.cost for each in passed if len(each) < count), default=np.inf)
        is_close = fewer < CLOSE * best.cost or len(best) < count
        if is_close and best.cost > NEGLIGIBLE**2 and (width := effort(self.problem, count)).is_small:
            smaller = self.best(count - 1)
            best = self._improved(
                best, site_additions(self.problem, smaller, count - len(smaller), width.moves)
            )
            if smaller.cost < best.cost * (1 + SITE_GAIN):
                return smaller
        return self._final(self._fewest(best))

    def _from_other_sources(self, best: Sites, count: int) -> Sites:
        width = effort(self.problem, count)
        if not width.extras or best.cost < (UNRIVALLED if self._has_pencil(count) else NEGLIGIBLE**2):
            return best
        best = _better(best, self._from_sources(count, list(width.extras)))
        return self._improved(best, self.projections.skipping(count, width.skips))

    def _after_moves(self, best: Sites, count: int, passed: list[Sites]) -> Sites:
        """Rounds of moves, while they gain. `passed` gathers the smaller and larger baths on the way."""
        # Where the starts agree on whole multiplets, moving one finds nothing new.
        if not len(best) or (self.problem.symmetry and best is self.rough(count) and len(best) == count):
            return best
        width = effort(self.problem, count)
        for gained in range(width.rounds if best.cost > NEGLIGIBLE**2 else 0):
            before, best = best, self._moved(best, count, MOST_MOVES if gained else width.moves, passed)
            if not NEGLIGIBLE**2 < best.cost < before.cost * (1 - LOOSE * width.trial):
                break
        return best

    def _moved(self, best: Sites, count: int, moves: int, passed: list[Sites]) -> Sites:
        """The best bath one move away: a site out and another in, or the other way round."""
        problem, places = self.problem, effort(self.problem, count).moves
        starts = removals(problem, best, moves) + site_additions(problem, best, 2 * problem.size, moves)
        for other in list(self._descents(starts, best.cost, looseness=LOOSE)):
            if any(len(each) == len(other) and _is_alike(each, other) for each in passed):
                continue
            passed.append(other)
            if len(other) < count:
                back = site_additions(problem, other, count - len(other), places)
            else:
                back = [Reduction(problem, other).to(count), *removals(problem, other, 1)]
            best = self._improved(best, [each for each in back if len(each) <= count])
        return best

    def _filled(self, best: Sites, count: int) -> Sites:
        """Spend the sites that a small source or a large multiplet has left over."""
        places = effort(self.problem, count).moves + 1
        while len(best) < count:
            larger = self._improved(best, site_additions(self.problem, best, count - len(best), places))
            if larger is best:
                break
            best = larger
        return best

    def _fewest(self, best: Sites) -> Sites:
        """An exact fit without its spare sites."""
        while best.cost < NEGLIGIBLE**2 and len(best) > 1:
            smaller = next(self._descents([Reduction(self.problem, best).to(len(best) - 1)], best.cost))
            if smaller.cost > NEGLIGIBLE**2:
                break
            best = smaller
        return best

    def _from_pole_fits(self, best: Sites, count: int) -> Sites:
        """Starts from the paper's fits, which noise misleads less. One with no more sites must not win."""
        if not effort(self.problem, count).is_small and (
            best.cost < NEGLIGIBLE**2
            or self._has_pencil(count)
            or not self.projections.source(count).is_noisy
        ):
            return best
        least = self.projections.poles_for(count, 0)
        for poles in range(least, min(count, MANY_POLES + least // 2) + 1, self.poles.stride):
            if best.cost < NEGLIGIBLE**2:
                break
            sites = truncate(self.problem, expand(self.poles.quick(poles)), None)
            if len(sites) <= OVERFULL * count and self.poles.unconstrained(poles)[1] < best.cost:
                sites = truncate(self.problem, expand(self.poles.rough(poles)), None)
            if len(sites) > count:
                return self._improved(best, [Reduction(self.problem, sites).to(count)])
            best = self._improved(best, [sites])
            # Residues of under half their rank show that more poles would find nothing more.
            if len(sites) <= (poles - 2) * self.problem.size / 2 and sites.cost < CLOSE * best.cost:
                break
        return best

    def _improved(self, best: Sites, starts: list[Sites]) -> Sites:
        if best.cost > NEGLIGIBLE**2:
            for found in self._descents(starts, best.cost, best.cost if len(best) else np.inf):
                if (best := _better(best, found)).cost < NEGLIGIBLE**2:
                    break
        return best

    def _descents(
        self, starts: list[Sites], near: float, rival: float = np.inf, looseness: float = 1
    ) -> Iterator[Sites]:
        """To costs `near` the one given. Next to an exact fit, the usual damping would lose a good start."""
        damping = DEEP if near < DEEP else FAR
        tasks = [(self.problem, self.maxiter, damping, start, rival, looseness) for start in starts]
        for found in parallel_map(_descend, tasks):
            record(self.problem, found)
            yield found

    def _final(self, best: Sites) -> Sites:
        gain = effort(self.problem, len(best)).final
        return refine_sites(self.problem, best, self.maxiter, gain, damping=min(NEAR, best.cost + 1e-15))


def _is_alike(first: Sites, second: Sites) -> bool:
    return abs(first.cost - second.cost) < SITE_GAIN * first.cost


def _better(best: Sites, found: Sites) -> Sites:
    return found if best.cost > NEGLIGIBLE**2 and found.cost < best.cost * (1 - SITE_GAIN) else best


def _descend(
    problem: Problem, maxiter: int, damping: float, start: Sites, rival: float, looseness: float
) -> Sites:
    if not problem.symmetry and damping == FAR:
        pushed = problem.nodes.position(start.energies) + PUSH * fixed_random((len(start),), float)
        start = Sites(problem.nodes.energy(pushed), start.couplings)
    gain = looseness * effort(problem, len(start)).trial
    return refine_sites(problem, start, min(maxiter, CANDIDATE_STEPS), gain, rival, damping)
