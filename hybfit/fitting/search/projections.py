"""Starts for the search over sites: fits with more poles, projected down to a number of sites."""

from typing import NamedTuple

from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.solutions import Sites, scored
from hybfit.fitting.poles.relaxed import DEEP
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.sites.moves import Reduction

# In place of a number of extra poles: the data themselves, through their pencil.
PENCIL = 0
# A source is accurate enough once its projection costs this many times as much as it does.
ACCURATE = 4
# Two more poles that leave this share of the cost have met the noise.
AT_NOISE = 0.5
# A descent lowers the cost of a projection by about this factor, and under the cost `DEEP` by that one.
DESCENT, DEEP_DESCENT = 4, 50


class Source(NamedTuple):
    """The first accurate fit to project from."""

    extra: int
    cost: float  # of its projection
    is_noisy: bool  # whether more poles stopped helping before it was accurate

    @property
    def is_deep(self) -> bool:
        return self.cost < DEEP

    @property
    def estimate(self) -> float:
        return self.cost / (DEEP_DESCENT if self.is_deep else DESCENT)


class Projections:
    def __init__(self, poles: PoleSearch) -> None:
        self.poles, self.problem = poles, poles.problem
        self._reductions: dict[tuple[int, bool], Reduction] = {}
        self._sources: dict[int, Source] = {}

    def poles_for(self, count: int, extra: int) -> int:
        """`extra` poles more than `count` sites of full rank would fill."""
        poles = -(-count // self.problem.size) + extra
        return poles + poles % self.poles.stride

    def source(self, count: int) -> Source:
        """Data of low rank need many extra poles, which shows in a projection as good as its source."""
        extra = 2
        while count not in self._sources:
            cost, own = self._projected(count, extra), self._cost(count, extra)
            # A source whose poles cancel each other projects badly, however well it fits.
            is_accurate = cost > ACCURATE * own and self._projected(count, extra + 2) > cost / ACCURATE
            if cost < NEGLIGIBLE**2 or is_accurate or extra > count:
                self._sources[count] = Source(extra, cost, own > AT_NOISE * self._cost(count, extra - 2))
            elif cost <= ACCURATE * own and self._cost(count, extra + 2) > AT_NOISE * own:
                self._sources[count] = Source(extra, cost, True)
            extra += 2
        return self._sources[count]

    def starts(self, count: int, extra: int) -> list[Sites]:
        """Spare sites slow a descent to a crawl, so a bath without them comes first."""
        if extra == PENCIL:
            return self.poles.pencil.starts(count)
        reduction = self._reduction(count, extra, self.source(count).is_deep)
        lean = [reduction.to(reduction.rank)] if 0 < reduction.rank < count else []
        return [*lean, reduction.to(count)]

    def skipping(self, count: int, skips: int) -> list[Sites]:
        reduction = self._reduction(count, self.source(count).extra)
        return [reduction.to(count, skip) for skip in range(1, skips + 1)]

    def _projected(self, count: int, extra: int) -> float:
        return scored(self.problem, self._reduction(count, extra).to(count)).cost

    def _cost(self, count: int, extra: int) -> float:
        return self.poles.unconstrained(self.poles_for(count, extra))[1]

    def _reduction(self, count: int, extra: int, even: bool = False) -> Reduction:
        key = self.poles_for(count, extra), even
        if key not in self._reductions:
            self._reductions[key] = Reduction.of_poles(
                self.problem, self.poles.unconstrained(key[0])[0], even
            )
        return self._reductions[key]
