"""Starts for the search over sites: fits with more poles, projected down to a number of sites."""

from hybfit.fitting.model.solutions import Sites, scored
from hybfit.fitting.poles.relaxed import DEEP
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.sites.moves import Reduction
from hybfit.results import NEGLIGIBLE

# A source is accurate enough once its projection costs this many times as much as it does.
ACCURATE = 4
# Two more poles that leave this share of the cost have met the noise.
STALLED = 0.5
# A descent lowers the cost of a projection by about this factor.
DESCENT = 4


class Projections:
    def __init__(self, poles: PoleSearch) -> None:
        self.poles, self.problem = poles, poles.problem
        self._reductions: dict[tuple[int, bool], Reduction] = {}
        self._sources: dict[int, tuple[int, float, bool]] = {}

    def poles_for(self, count: int, extra: int) -> int:
        """`extra` poles more than `count` sites of full rank would fill."""
        poles = -(-count // self.problem.size) + extra
        return poles + poles % self.poles.stride

    def first_extra(self, count: int) -> int:
        """The extra poles of the first accurate source."""
        return self._source(count)[0]

    def is_deep(self, count: int) -> bool:
        return self._source(count)[1] < DEEP

    def estimate(self, count: int) -> float:
        return (self._source(count)[1] / DESCENT) ** (1.1 if self.is_deep(count) else 1)

    def is_noisy(self, count: int) -> bool:
        return self._source(count)[2]

    def starts(self, count: int, extra: int) -> list[Sites]:
        """Spare sites slow a descent to a crawl, so a bath without them comes first."""
        reduction = self._reduction(count, extra, self.is_deep(count))
        lean = [reduction.to(reduction.rank)] if 0 < reduction.rank < count else []
        return [*lean, reduction.to(count)]

    def skipping(self, count: int, extra: int, skips: int) -> list[Sites]:
        return [self._reduction(count, extra).to(count, skip) for skip in range(1, skips + 1)]

    def _source(self, count: int) -> tuple[int, float, bool]:
        """Data of low rank need many extra poles, which shows in a projection as good as its source."""
        if count not in self._sources:
            extra = 2
            while True:
                cost = scored(self.problem, self._reduction(count, extra).to(count)).cost
                own = self._cost(count, extra)
                stalled = self._cost(count, extra) > STALLED * self._cost(count, extra - 2)
                if cost < NEGLIGIBLE**2 or cost > ACCURATE * own or extra > count:
                    break
                if stalled := self._cost(count, extra + 2) > STALLED * own:
                    break
                extra += 2
            self._sources[count] = extra, cost, stalled
        return self._sources[count]

    def _cost(self, count: int, extra: int) -> float:
        return self.poles.unconstrained(self.poles_for(count, extra))[1]

    def _reduction(self, count: int, extra: int, even: bool = False) -> Reduction:
        key = self.poles_for(count, extra), even
        if key not in self._reductions:
            self._reductions[key] = Reduction.of_poles(self.problem, self.poles.unconstrained(key[0])[0], even)
        return self._reductions[key]
