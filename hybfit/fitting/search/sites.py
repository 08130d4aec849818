"""The deterministic global search over sites.

Accurate pole fits of several sizes are projected down to the size asked for and refined. Then the least
useful site moves to where one is needed most, until that gains nothing.
"""

from collections.abc import Callable, Iterable

import numpy as np

from hybfit.fitting.model.expand import expand, truncate
from hybfit.fitting.model.solutions import PoleFit, Sites, no_sites, scored
from hybfit.fitting.search.poles import MANY_POLES, PoleSearch
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import Reduction, removals, site_additions
from hybfit.fitting.sites.pencil import NEARLY_EXACT
from hybfit.fitting.sites.warm import refit
from hybfit.results import NEGLIGIBLE

SITE_GAIN = 3e-4
ROUGH_STEPS = 80
# Unknowns up to which the search is at its widest, and past which it makes no moves.
SMALL, LARGE = 260, 1200
# If one site fewer costs less than this factor, that size is searched too, so that the error cannot rise.
CLOSE = 1.1


class SiteSearch:
    """The best bath for any number of sites, with the work shared between sizes."""

    def __init__(self, poles: PoleSearch) -> None:
        self.poles, self.problem, self.maxiter = poles, poles.problem, poles.maxiter
        self._references: dict[int, Reduction] = {}
        self._rough = {0: no_sites(self.problem)}
        self._best = dict(self._rough)

    def rough(self, count: int) -> Sites:
        """A good bath of at most `count` sites, from one projection."""
        if count not in self._rough:
            if self.problem.size == 1:
                self._rough[count] = self._scalar(self.poles.rough, count)
            else:
                self._rough[count] = self._projected(count)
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
        return refine_sites(self.problem, self._improved(sites, [sites]), self.maxiter, 1e-7, damping=1e-6)

    def _search(self, count: int) -> Sites:
        problem = self.problem
        unknowns = count * (problem.size * (1 if problem.real else 2) + 1)
        width = 3 if unknowns <= SMALL else 2 if unknowns <= LARGE else 1
        best = self.rough(count)
        for extra in (1, 4, 3)[:width]:
            best = self._improved(best, self._projections(count, extra))
        if problem.symmetry or width == 3:
            best = self._improved(best, self._projections(count, 2, range(1, 1 + width)))
        best = self._from_pole_fits(best, count)
        best = self._filled(best, count, width)
        for _ in range(2 * width if width > 1 and len(best) else 0):
            before = best
            best, fewer = self._moved(best, count, width)
            if best.cost > before.cost * (1 - 10 * SITE_GAIN):
                break
        else:
            fewer = np.inf
        if width == 3 and best.cost > NEGLIGIBLE**2 and (fewer < CLOSE * best.cost or problem.symmetry):
            smaller = self.best(count - 1)
            best = self._improved(best, site_additions(problem, smaller, count - len(smaller), 2))
            if smaller.cost < best.cost * (1 + SITE_GAIN):
                return smaller
        return refine_sites(problem, self._fewest(best), self.maxiter, 1e-7, damping=1e-6)

    def _scalar(self, fit: Callable[[int], PoleFit], count: int) -> Sites:
        """With one orbital a site is a pole."""
        return expand(fit(count)) if self.poles.usable(count) else self._rough[0]

    def _moved(self, best: Sites, count: int, width: int) -> tuple[Sites, float]:
        """The best bath one move away, and the lowest cost seen with a site less."""
        problem, origin, fewer = self.problem, best, np.inf
        if best.cost < NEGLIGIBLE**2:
            return best, fewer
        for start in removals(problem, origin, width - 1):
            smaller = self._refine(start, tolerance=10 * SITE_GAIN)
            fewer = min(fewer, smaller.cost)
            best = self._improved(best, site_additions(problem, smaller, count - len(smaller), width - 1))
        for start in site_additions(problem, origin, 2 * problem.size, width - 1):
            larger = self._refine(start, tolerance=10 * SITE_GAIN)
            best = self._improved(best, [Reduction(problem, larger).to(count)])
            best = self._improved(best, [each for each in removals(problem, larger, 2) if len(each) <= count])
        return best, fewer

    def _filled(self, best: Sites, count: int, width: int) -> Sites:
        """Spend the sites that a small reference or a large multiplet has left over."""
        while len(best) < count:
            larger = self._improved(best, site_additions(self.problem, best, count - len(best), width))
            if larger is best:
                break
            best = larger
        return best

    def _fewest(self, best: Sites) -> Sites:
        """An exact fit without its spare sites."""
        while best.cost < NEGLIGIBLE**2 and len(best) > 1:
            smaller = self._refine(Reduction(self.problem, best).to(len(best) - 1))
            if smaller.cost > NEGLIGIBLE**2:
                break
            best = smaller
        return best

    def _poles_for(self, count: int, extra: int) -> int:
        poles = -(-count // self.problem.size) + extra
        return poles + poles % self.poles.stride

    def _projections(self, count: int, extra: int, skips: Iterable[int] = (0,)) -> list[Sites]:
        """From a fit with `extra` poles more than `count` sites of full rank would fill."""
        poles = self._poles_for(count, extra)
        if poles not in self._references:
            self._references[poles] = Reduction.of_poles(self.problem, self.poles.unconstrained(poles)[0])
        reduction = self._references[poles]
        # Spare sites slow a descent to a crawl, so a bath without them is tried first.
        lean = [reduction.to(reduction.rank)] if 0 < reduction.rank < count else []
        return lean + [reduction.to(count, skip) for skip in skips]

    def _projected(self, count: int) -> Sites:
        """Data of low rank need many more poles than that, which shows in a bath as good as its source."""
        problem, pencil = self.problem, self.poles.pencil
        best, bound = self._rough[0], np.inf
        if count * problem.size > SMALL:
            # Next to a search of this size, it costs nothing to see whether the data are an exact bath.
            close = [each for each in pencil.starts(count) if scored(problem, each).cost < NEARLY_EXACT]
            best = self._improved(best, close)
            if best.cost < NEGLIGIBLE**2:
                return best
        for extra in range(2, count + 3, 2):
            bound, before = self.poles.unconstrained(self._poles_for(count, extra))[1], bound
            if bound > 0.5 * before:
                break
            best = self._improved(best, self._projections(count, extra))
            if best.cost < NEGLIGIBLE**2 or best.cost > 30 * bound:
                break
        if best.cost > NEGLIGIBLE**2 and bound < NEARLY_EXACT:
            best = self._improved(best, pencil.starts(count))
        return best

    def _from_pole_fits(self, best: Sites, count: int) -> Sites:
        """Starts from the paper's fits, which noise misleads less. One with no more sites must not win."""
        for poles in range(self._poles_for(count, 0), count + 1, self.poles.stride):
            if best.cost < NEGLIGIBLE**2 or poles > MANY_POLES + self._poles_for(count, 0) // 2:
                break
            sites = truncate(self.problem, expand(self.poles.quick(poles)), None)
            if len(sites) <= 1.2 * count and self.poles.unconstrained(poles)[1] < best.cost:
                sites = truncate(self.problem, expand(self.poles.rough(poles)), None)
            if len(sites) > count:
                return self._improved(best, [Reduction(self.problem, sites).to(count)])
            best = self._improved(best, [sites])
            if len(sites) <= (poles - 2) * self.problem.size / 2 and sites.cost < 1.1 * best.cost:
                break
        return best

    def _improved(self, best: Sites, starts: Iterable[Sites]) -> Sites:
        if best.cost < NEGLIGIBLE**2:
            return best
        for start in starts:
            found = self._refine(start, best.cost if len(best) else np.inf)
            if found.cost < best.cost * (1 - SITE_GAIN):
                best = found
        return best

    def _refine(self, start: Sites, rival: float = np.inf, tolerance: float = SITE_GAIN) -> Sites:
        self.poles.tick()
        if not self.problem.symmetry:
            # A symmetric start can sit on a saddle point, which a small irregular push leaves.
            push = np.sin(np.arange(1, len(start) + 1) ** 2.0)
            start = Sites(np.sinh(np.arcsinh(start.energies) + 3e-3 * push), start.couplings)
        return refine_sites(self.problem, start, min(self.maxiter, ROUGH_STEPS), tolerance, rival)
