"""The deterministic global search over sites.

Accurate models of the data are projected down to the size asked for and refined, until several of them
agree on the best minimum. If they do not, single sites move for as long as that gains. The search ends at
once when the fit is exact, or has reached the noise.
"""

from collections.abc import Callable

from hybfit.fitting.model.expand import expand, truncate
from hybfit.fitting.model.solutions import PoleFit, Sites, no_sites, scored
from hybfit.fitting.search.candidates import WIN_RTOL, Candidates, better, is_exact
from hybfit.fitting.search.effort import effort
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.search.projections import Projections
from hybfit.fitting.sites.descent import FINE_COST
from hybfit.fitting.sites.moves import Reduction, removal_losses, site_additions
from hybfit.fitting.sites.warm import refit

# The search trusts a minimum that this many starts have led to.
VOTES = 3
# Above this squared relative error all projections can miss the best minimum, so their votes do not count.
COARSE_COST = 4e-4
# A fit whose cost is within this factor of the noise has nothing left to gain.
AT_NOISE_COST = 1.02
# Within this factor, other starts may still gain, but moves would only follow the noise.
NEAR_NOISE_COST = 1.1
# A site is weak if the bath would cost less than this share more without it.
WEAK_SHARE = 0.1


class SiteSearch:
    """The best bath for any number of sites, with the work shared between sizes."""

    def __init__(self, poles: PoleSearch) -> None:
        self.poles = poles
        self.problem = poles.problem
        self.maxiter = poles.maxiter
        self.projections = Projections(poles)
        self.candidates = Candidates(self.problem, self.maxiter)
        self._empty = no_sites(self.problem)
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
        return self.candidates.final(self.candidates.improved(sites, [sites]))

    def _scalar(self, fit: Callable[[int], PoleFit], count: int) -> Sites:
        """With one orbital a site is a pole."""
        return expand(fit(count)) if self.poles.usable(count) else self._empty

    def _first(self, count: int) -> Sites:
        starts = self.projections.starts(count)[:1]
        if effort(self.problem, count).is_small and not is_exact(starts[0]):
            # Spare sites slow Levenberg-Marquardt to a crawl, so a bath without them comes first.
            starts = self.projections.lean(count) + starts
        best = self._empty
        for found in self.candidates.minima(starts):
            best = better(best, found)
            if is_exact(best):
                break
        return self.candidates.filled(best, count)

    def _search(self, count: int) -> Sites:
        problem, candidates = self.problem, self.candidates
        width = effort(problem, count)
        best = self.rough(count)
        if width.is_large or is_exact(best) or self._is_at_noise(best, count, AT_NOISE_COST):
            return candidates.final(best)
        if width.is_small and (saturated := self._saturated(best, count)) is not None:
            return saturated

        best, is_confirmed = self._from_other_starts(best, count)
        if self._is_at_noise(best, count, NEAR_NOISE_COST):
            return candidates.final(best)
        if width.is_small and best.cost > COARSE_COST:
            is_confirmed = False
        # In a fine fit a move lands so far up a narrow valley that it is hardly ever worth its descent.
        is_fine = best.cost < FINE_COST
        if width.is_small and not is_confirmed and not is_fine:
            best = self._from_pole_fits(best, count)
        best = candidates.filled(best, count)
        if not width.moves or not len(best):
            return candidates.final(best)
        if not is_confirmed and not is_fine:
            best = candidates.after_moves(best, count)
        return self._with_weak_site_checked(best, count)

    def _is_at_noise(self, sites: Sites, count: int, factor: float) -> bool:
        """Whether no bath of any size could be better by more than about this factor."""
        problem = self.problem
        noise = max(problem.floor, self.projections.noise(count))
        return sites.cost + problem.dropped < factor * (noise + problem.dropped)

    def _saturated(self, rough: Sites, count: int) -> Sites | None:
        """A much smaller bath that is as good, if there is one, as for data that are not causal."""
        if not len(rough) or self.problem.symmetry:
            return None
        allowed = rough.cost * (1 + WEAK_SHARE**2)
        reduction = Reduction(self.problem, rough)
        needed = len(rough)
        while needed > 1 and scored(self.problem, reduction.to(needed - 1)).cost < allowed:
            needed -= 1
        # Go up from there until a site more gains nothing.
        for size in range(needed + 1, count - 1):
            if self.best(size) is self.best(size - 1):
                return self.best(size) if self.best(size).cost < rough.cost * (1 + 3 * WIN_RTOL) else None
        return None

    def _from_other_starts(self, best: Sites, count: int) -> tuple[Sites, bool]:
        """The best minimum of the further projections, and whether enough of them have led to it."""
        width = effort(self.problem, count)
        # Two descents to the same minimum can end this far apart.
        margin = 2 * width.candidate_rtol
        votes = 1
        for start in self.projections.starts(count)[1 : width.starts]:
            [found] = self.candidates.minima([start], rival=best.cost * (1 + margin))
            if abs(found.cost - best.cost) < margin * best.cost:
                votes += 1
            elif found.cost < best.cost:
                votes = 1
            best = better(best, found)
            if votes == VOTES or is_exact(best):
                return best, True
        return best, False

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
                return self.candidates.improved(best, [Reduction(problem, sites).to(count)])
            best = self.candidates.improved(best, [sites])
        return best

    def _with_weak_site_checked(self, best: Sites, count: int) -> Sites:
        """The final bath. A weak site may do more elsewhere, or a smaller bath may be as good."""
        problem, candidates = self.problem, self.candidates
        width = effort(problem, count)
        if is_exact(best):
            return candidates.final(best)
        if not width.is_small or best.cost < FINE_COST:
            if removal_losses(problem, best).min() < WEAK_SHARE * best.cost:
                best = candidates.with_weakest_moved(best, count)
        elif len(best) < count or candidates.without_weakest(best).cost < best.cost * (1 + WEAK_SHARE):
            # The size below is searched too, so that the error cannot rise with the size.
            smaller = self.best(count - 1)
            best = candidates.improved(
                best, site_additions(problem, smaller, count - len(smaller), width.moves)
            )
            if smaller.cost < best.cost * (1 + WIN_RTOL):
                return smaller
        return candidates.final(best)
