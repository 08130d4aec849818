"""The deterministic global search over sites.

Accurate pole fits of several sizes are projected down to the size asked for and refined. Then the least
useful site moves to where one is needed most, until that gains nothing.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from hybfit.arrays import irregular
from hybfit.fitting.model.expand import expand, truncate
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import PoleFit, Sites, no_sites, scored
from hybfit.fitting.model.watch import record, spread
from hybfit.fitting.poles.relaxed import DEEP, MANY_POLES
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.search.projections import DESCENT, PENCIL, Projections
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import Reduction, removals, site_additions
from hybfit.fitting.sites.pencil import NEARLY_EXACT
from hybfit.fitting.sites.warm import refit
from hybfit.results import NEGLIGIBLE


class Effort(NamedTuple):
    """How wide the search is. The minima of large baths are many and differ little, so those get less."""

    unknowns: float  # up to so many
    extras: tuple[int, ...]  # further sources of projections, by their extra poles
    skips: int  # projections that pass over one of the last multiplets
    moves: int  # sites that are moved in the first round, and places that each may go to
    rounds: int
    trial: float  # a candidate descends until a step gains this share of the cost
    final: float  # and the best one until this
    reach: float  # the factor that the whole search may gain on the error of its first candidate

    @property
    def is_small(self) -> bool:
        return self.unknowns == EFFORTS[0].unknowns

    @property
    def is_large(self) -> bool:
        return self.unknowns == EFFORTS[-1].unknowns


EFFORTS = (
    Effort(260, (1, 4, 2), 2, 2, 6, 3e-4, 1e-7, np.inf),
    Effort(1200, (1, 4), 0, 1, 4, 1e-3, 1e-4, 1.1),
    Effort(np.inf, (4,), 0, 0, 0, 1e-2, 7e-4, 1.04),
)
# The share of the cost by which a candidate must win, and the most steps that it gets.
SITE_GAIN, CANDIDATE_STEPS = 3e-4, 80
# A round of moves must gain this many times `trial` to earn another, and a bath on the way descends as
# much more loosely.
LOOSE = 10
# With one orbital the cheap fit is the full search, and only its last descent gains, up to this factor.
SETTLED = 1.05
# Once a round has gained, the later ones make this many moves.
MOST_MOVES = 2
# If one site fewer costs less than this factor, that size is searched too, so that the error cannot rise.
CLOSE = 1.1
# A pole fit with up to this many times the sites allowed may lose enough of them once it has converged.
OVERFULL = 1.2
# Starts are pushed this far in u, since a symmetric one can sit on a saddle point.
PUSH = 3e-3
# The first damping of a descent that starts next to its minimum, and far from it.
NEAR, FAR = 1e-6, 1e-3


def effort(problem: Problem, count: int) -> Effort:
    unknowns = count * (problem.size * (1 if problem.real else 2) + 1)
    found = next(each for each in EFFORTS if unknowns <= each.unknowns)
    if problem.size == 1:
        return found._replace(reach=SETTLED)
    if not problem.symmetry:
        return found
    # A symmetry leaves at most half as many levels to place, and a move shifts a whole multiplet.
    return found._replace(
        extras=found.extras[1:2], moves=min(found.moves, 1), reach=min(found.reach, EFFORTS[1].reach)
    )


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

    def _exact(self, count: int) -> Sites | None:
        """Next to a large search, it costs nothing to see whether the data are an exact bath."""
        problem = self.problem
        if not effort(problem, count).is_small:
            for start in self.poles.pencil.starts(count):
                if scored(problem, start).cost < NEARLY_EXACT:
                    found = _descend(problem, self.maxiter, DEEP, start, np.inf, 1)
                    return found if found.cost < NEGLIGIBLE**2 else None
        return None

    def _lead(self, count: int) -> int:
        """The most promising source. For many clean digits that is the pencil."""
        source = self.projections.source(count)
        return PENCIL if source.is_deep and not self.problem.symmetry else source.extra

    def _first(self, count: int) -> Sites:
        if (exact := self._exact(count)) is not None:
            return exact
        source, best = self.projections.source(count), self._from_sources(count, [self._lead(count)])
        if NEGLIGIBLE**2 < best.cost < DEEP:
            best = self._from_sources(count, [self._lead(count), PENCIL])
        if best.cost > NEGLIGIBLE**2 and (len(best) < count or best.cost > source.cost / DESCENT):
            best = _better(best, self._from_sources(count, [source.extra]))
        return self._filled(best, count)

    def _from_sources(self, count: int, extras: list[int]) -> Sites:
        """These descents have no rival, so that workers can run them at once and sizes can share them."""
        missing = [each for each in dict.fromkeys(extras) if (count, each) not in self._projected]
        tasks = [(extra, start) for extra in missing for start in self.projections.starts(count, extra)]
        self._projected |= {(count, extra): self._rough[0] for extra in missing}
        descents = self._descents([each for _, each in tasks], self.projections.source(count).cost)
        for (extra, _), found in zip(tasks, descents, strict=True):
            self._projected[count, extra] = _better(self._projected[count, extra], found)
        return reduce(_better, (self._projected[count, each] for each in extras))

    def _search(self, count: int) -> Sites:
        problem, width = self.problem, effort(self.problem, count)
        best = self.rough(count) if width.is_small else self._exact(count) or self._rough[0]
        if best.cost > NEGLIGIBLE**2:
            others = self._from_sources(count, [self._lead(count), *width.extras])
            best = self._improved(
                _better(self.rough(count), others), self.projections.skipping(count, width.skips)
            )
        best = self._filled(self._from_pole_fits(best, count), count)
        passed: list[Sites] = []
        # Where the starts agree on whole multiplets, moving one finds nothing new.
        is_settled = bool(problem.symmetry) and best is self.rough(count) and len(best) == count
        for gained in range(width.rounds if len(best) and not is_settled else 0):
            before = best
            best = self._moved(best, count, MOST_MOVES if gained else width.moves, passed)
            if best.cost > before.cost * (1 - LOOSE * width.trial):
                break
        fewer = min((each.cost for each in passed if len(each) < count), default=np.inf)
        if width.is_small and best.cost > NEGLIGIBLE**2 and (fewer < CLOSE * best.cost or len(best) < count):
            smaller = self.best(count - 1)
            best = self._improved(best, site_additions(problem, smaller, count - len(smaller), width.moves))
            if smaller.cost < best.cost * (1 + SITE_GAIN):
                return smaller
        return self._final(self._fewest(best))

    def _moved(self, best: Sites, count: int, moves: int, passed: list[Sites]) -> Sites:
        """The best bath one move away. `passed` gathers the smaller and larger baths on the way."""
        problem = self.problem
        if best.cost < NEGLIGIBLE**2:
            return best
        starts = removals(problem, best, moves) + site_additions(problem, best, 2 * problem.size, moves)
        for other in list(self._descents(starts, best.cost, looseness=LOOSE)):
            if any(
                len(each) == len(other) and abs(each.cost / other.cost - 1) < SITE_GAIN for each in passed
            ):
                continue
            passed.append(other)
            if len(other) <= count:
                back = (
                    [other]
                    if len(other) == count
                    else site_additions(problem, other, count - len(other), moves)
                )
            else:
                back = [Reduction(problem, other).to(count), *removals(problem, other, moves)]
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
        least = self.projections.poles_for(count, 0)
        for poles in range(least, min(count, MANY_POLES + least // 2) + 1, self.poles.stride):
            if best.cost < NEGLIGIBLE**2:
                break
            if not effort(self.problem, count).is_small and not self.projections.source(count).is_noisy:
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
        for found in spread(_descend, tasks):
            record(self.problem, found)
            yield found

    def _final(self, best: Sites) -> Sites:
        return refine_sites(
            self.problem, best, self.maxiter, effort(self.problem, len(best)).final, damping=NEAR
        )


def _better(best: Sites, found: Sites) -> Sites:
    return found if best.cost > NEGLIGIBLE**2 and found.cost < best.cost * (1 - SITE_GAIN) else best


def _descend(
    problem: Problem, maxiter: int, damping: float, start: Sites, rival: float, looseness: float
) -> Sites:
    if not problem.symmetry and damping == FAR:
        pushed = np.arcsinh(start.energies) + PUSH * irregular((len(start),), float)
        start = Sites(np.sinh(pushed), start.couplings)
    gain = looseness * effort(problem, len(start)).trial
    return refine_sites(problem, start, min(maxiter, CANDIDATE_STEPS), gain, rival, damping)
