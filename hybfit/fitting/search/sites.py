"""The deterministic global search over sites.

Accurate models of the data are projected down to the size asked for and refined, until several of them
agree on the best minimum. Then single sites move for as long as that gains. The search ends sooner if the
fit is exact, if it has reached the noise, or if its sites stand out clearly from the rest.
"""

from collections.abc import Callable

from hybfit.fitting.problem import PoleFit, Sites, expand, no_sites, scored, truncate
from hybfit.fitting.search.candidates import WIN_RTOL, Candidates, better, is_exact
from hybfit.fitting.search.effort import effort
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.search.projections import Projections
from hybfit.fitting.sites.descent import FINE_COST
from hybfit.fitting.sites.moves import Reduction, removal_losses
from hybfit.fitting.sites.warm import refit

# Above this squared relative error all projections can miss the best minimum, even where they agree.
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
        if is_exact(sites):
            return self.candidates.final(sites)
        [found] = self.candidates.minima([sites], rival=sites.cost)
        return self.candidates.final(better(sites, found))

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
        candidates = self.candidates
        level = effort(self.problem, count)
        best = self.rough(count)
        if level.is_large or is_exact(best):
            return candidates.final(best)
        is_clear_cut = self.projections.is_clear_cut(count)
        # A clear cut lies far above the noise, and has a use for each of its sites.
        if not is_clear_cut:
            if self._is_at_noise(best, count, AT_NOISE_COST):
                return candidates.final(best)
            saturated = self._saturated(best, count)
            if saturated is not None:
                return saturated

        # A clear cut counts as one vote.
        votes = level.votes - 1 if is_clear_cut else level.votes
        best, is_confirmed = self._from_other_starts(best, count, votes)
        if (is_clear_cut and is_confirmed) or self._is_at_noise(best, count, NEAR_NOISE_COST):
            return candidates.final(best)
        return self._beyond_projections(best, count, is_confirmed)

    def _beyond_projections(self, best: Sites, count: int, is_confirmed: bool) -> Sites:
        """The final bath, after the starts that no projection gives: pole fits, moves and a smaller bath."""
        candidates = self.candidates
        level = effort(self.problem, count)
        # In a fine fit such starts land so far up a narrow valley that they are hardly worth their descent.
        is_fine = best.cost < FINE_COST
        is_small_and_not_fine = level.is_small and not is_fine
        if is_small_and_not_fine and (not is_confirmed or best.cost > COARSE_COST):
            best = self._from_pole_fits(best, count)
        best = candidates.filled(best, count)
        if not level.moves or not len(best):
            return candidates.final(best)
        if not is_fine or removal_losses(self.problem, best).min() < WEAK_SHARE * best.cost:
            best = candidates.after_moves(best, count)
        if is_small_and_not_fine and self._has_weak_site(best, count):
            return self._compared_with_one_site_fewer(best, count)
        return candidates.final(best)

    def _is_at_noise(self, sites: Sites, count: int, factor: float) -> bool:
        """Whether no bath of any size could be better by more than about this factor."""
        problem = self.problem
        noise = max(problem.floor, self.projections.noise(count))
        return sites.cost + problem.dropped < factor * (noise + problem.dropped)

    def _saturated(self, rough: Sites, count: int) -> Sites | None:
        """A much smaller bath that is as good, if there is one, as for data that are not causal."""
        if not len(rough) or self.problem.symmetry or not effort(self.problem, count).is_small:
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

    def _from_other_starts(self, best: Sites, count: int, enough: int) -> tuple[Sites, bool]:
        """The best minimum of the further projections, and whether `enough` starts have led to it."""
        level = effort(self.problem, count)
        # Two descents to the same minimum can end this far apart.
        margin = 2 * level.candidate_rtol
        votes = 1
        known = [best]
        for start in self.projections.starts(count)[1 : level.starts]:
            if votes >= enough or is_exact(best):
                break
            [found] = self.candidates.minima([start], rival=best.cost * (1 + margin), known=known)
            if found.converged:
                known.append(found)
            if abs(found.cost - best.cost) < margin * best.cost:
                votes += 1
            elif found.cost < best.cost:
                votes = 1
            best = better(best, found)
        return best, votes >= enough or is_exact(best)

    def _from_pole_fits(self, best: Sites, count: int) -> Sites:
        """Starts from fits of poles, which noise misleads less.

        The result is to be no worse than any such fit with at most `count` sites.
        """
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

    def _has_weak_site(self, best: Sites, count: int) -> bool:
        """Whether a site is left unused, or does so little that a smaller bath may be as good."""
        if not len(best) or is_exact(best):
            return False
        if len(best) < count:
            return True
        return self.candidates.smaller_baths(best)[0].cost < best.cost * (1 + WEAK_SHARE)

    def _compared_with_one_site_fewer(self, best: Sites, count: int) -> Sites:
        """The final bath, once the size below is searched too, so that it is no worse than that."""
        smaller = self.best(count - 1)
        best = self.candidates.regrown(best, smaller, count)
        return smaller if smaller.cost < best.cost * (1 + WIN_RTOL) else self.candidates.final(best)
