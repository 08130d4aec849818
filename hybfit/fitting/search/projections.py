"""Starts for the search over sites: accurate models of the data, projected down to a number of sites.

A model, here called a source, is either a fit without cone constraints that has more poles than the sites
would fill, or the pencil of the data themselves.
"""

from collections.abc import Iterator

from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.solutions import Sites, scored
from hybfit.fitting.search.effort import effort
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.sites.moves import Reduction

# The extra poles of the sources, in the order in which they tend to lead to the best minimum.
EXTRA_POLES = (4, 3, 6, 2, 1)
# A source is accurate enough if its projection costs this many times as much as the source itself.
ACCURATE = 4
# If two more poles leave this share of the cost, the sources have met the noise.
AT_NOISE = 0.5
# Below this squared relative error the pencil is the most promising start, and worth its time in any bath.
PENCIL_COST = 1e-8
# Above it, the pencil comes first if the first fit of poles gives a start that costs this many times more.
PENCIL_LEAD = 5
# A start that costs this many times as much as another is left out.
HOPELESS = 30
# A descent lowers the cost of a projection by about this factor.
DESCENT_GAIN = 4


class Projections:
    """The starts of one problem, for any number of sites."""

    def __init__(self, poles: PoleSearch) -> None:
        self.poles = poles
        self.problem = poles.problem
        self._reductions: dict[int, Reduction] = {}
        self._starts: dict[tuple[int, int | None], Sites] = {}

    def poles_for(self, count: int, extra: int) -> int:
        """`extra` poles more than `count` sites would fill with residues of full rank."""
        poles = -(-count // self.problem.size) + extra
        return poles + poles % self.poles.stride

    def estimate(self, count: int) -> float:
        """The cost of `count` sites within a factor of some ten, with no descent."""
        return next(self.starts(count)).cost / DESCENT_GAIN

    def noise(self, count: int) -> float:
        """The cost under which more poles stopped helping, if they did for this size, and else 0."""
        extra = EXTRA_POLES[0]
        if self._source_cost(count, extra) > AT_NOISE * self._source_cost(count, extra - 2):
            return self._source_cost(count, extra)
        return 0.0

    def starts(self, count: int) -> Iterator[Sites]:
        """Baths of at most `count` sites with their costs, the most promising first.

        Each source is only computed when its turn comes.
        """
        is_small = effort(self.problem, count).is_small
        pencil = None
        if not is_small or self._projected(count, 2).cost < 100 * PENCIL_COST:
            pencil = self._from_pencil(count)
        if pencil is not None and pencil.cost < PENCIL_COST:
            yield pencil
        shift = self._missing_poles(count) if pencil is None else 0
        extras = [extra + shift for extra in EXTRA_POLES]
        first = self._projected(count, extras[0])
        lowest = min(first.cost, self._projected(count, 2 + shift).cost)
        if pencil is not None:
            lowest = min(lowest, pencil.cost)
            if pencil.cost < PENCIL_COST:
                pencil = None
            elif PENCIL_LEAD * pencil.cost < first.cost and pencil.cost <= HOPELESS * lowest:
                yield pencil
                pencil = None
        # Under a mirror symmetry two numbers of extra poles can be one source.
        for poles in dict.fromkeys(self.poles_for(count, extra) for extra in extras):
            start = self._projected(count, poles - -(-count // self.problem.size))
            if start.cost <= HOPELESS * lowest:
                yield start
        if pencil is not None and pencil.cost <= HOPELESS * lowest:
            yield pencil

    def lean(self, count: int) -> list[Sites]:
        """A bath without the sites that only follow the errors of its source, if there are such."""
        reduction = self._reduction(self.poles_for(count, 2))
        return [scored(self.problem, reduction.to(reduction.rank))] if 0 < reduction.rank < count else []

    def _from_pencil(self, count: int) -> Sites | None:
        """The pencil's bath, if the data show that many sites or are an exact bath of fewer."""
        pencil = self.poles.pencil
        if (count, None) not in self._starts:
            if not pencil.has(count) and pencil.cost(count) > 1e-11:
                return None
            for start in pencil.starts(count):
                self._starts[count, None] = scored(self.problem, start)
        return self._starts.get((count, None))

    def _missing_poles(self, count: int) -> int:
        """The poles that a source needs beyond the usual ones, which data of low rank can make many."""
        extra = EXTRA_POLES[0]
        while extra <= count:
            cost = self._source_cost(count, extra)
            projected = self._projected(count, extra).cost
            if projected > ACCURATE * cost or projected < NEGLIGIBLE**2:
                break
            if cost > AT_NOISE * self._source_cost(count, extra - 2):
                break
            extra += 2
        return extra - EXTRA_POLES[0]

    def _projected(self, count: int, extra: int) -> Sites:
        poles = self.poles_for(count, extra)
        if (count, poles) not in self._starts:
            self._starts[count, poles] = scored(self.problem, self._reduction(poles).to(count))
        return self._starts[count, poles]

    def _source_cost(self, count: int, extra: int) -> float:
        return self.poles.unconstrained(self.poles_for(count, extra))[1]

    def _reduction(self, poles: int) -> Reduction:
        if poles not in self._reductions:
            self._reductions[poles] = Reduction.of_poles(self.problem, self.poles.unconstrained(poles)[0])
        return self._reductions[poles]
