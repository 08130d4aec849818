"""Starts for the search over sites: the sources and the pencil, projected down to a number of sites."""

from dataclasses import replace

from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.problem import Sites
from hybfit.fitting.search.effort import effort
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.search.sources import Sources
from hybfit.fitting.sites.descent import FINE_COST
from hybfit.fitting.sites.pencil import NEARLY_EXACT

# As a rule, a source is accurate with this many poles more than the sites would fill.
EXTRA_POLES = 4
# If two more poles leave this share of the cost, the sources have met the noise.
AT_NOISE = 0.5
# Below this squared relative error the pencil can give the best start, and is worth its time.
PENCIL_COST = 1e-4
# A start overtakes the first in line if that one costs this many times as much.
OVERTAKING = 6
# A start that costs this many times as much as the first is left out.
HOPELESS = 50
# A cut is clear if the Gramian's eigenvalues fall by this factor after the last site that it keeps. Up to a
# factor of 2.5, random baths have shown a better minimum that no projection leads to.
CLEAR_CUT = 4
# A descent lowers the cost of a source's projection by about this factor ...
DESCENT_GAIN = 4
# ... and that of the pencil's by about this one.
PENCIL_DESCENT_GAIN = 2.2


class Projections:
    """The starts of one problem, for any number of sites."""

    def __init__(self, poles: PoleSearch) -> None:
        self.problem = poles.problem
        self.pencil = poles.pencil
        self.sources = Sources(poles)
        self._starts: dict[int, list[Sites]] = {}

    def estimate(self, count: int) -> float:
        """The cost of `count` sites within a factor of some ten, with no descent."""
        # A small bath does without the pencil if it can, since that takes longer than its descent.
        is_small = effort(self.problem, count).is_small
        if not is_small and self.pencil.has(count) and self.pencil.cost(count) < FINE_COST:
            return self.pencil.cost(count) / PENCIL_DESCENT_GAIN
        usual = self.sources.of(count, EXTRA_POLES).projected(count)
        if self._has_pencil(count) and self.pencil.cost(count) < usual.cost:
            return self.pencil.cost(count) / PENCIL_DESCENT_GAIN
        return self.sources.of(count, self._accurate_extra(count)).projected(count).cost / DESCENT_GAIN

    def noise(self, count: int) -> float:
        """The cost at which more poles have stopped helping, if they have at this size, and else 0."""
        if self._pencil_stands_alone(count):
            return 0.0
        extra = self._accurate_extra(count)
        return self.sources.of(count, extra + 2).cost if self._is_at_noise(count, extra) else 0.0

    def starts(self, count: int) -> list[Sites]:
        """Baths of at most `count` sites with their costs, the most promising first."""
        if count not in self._starts:
            self._starts[count] = self._unrivalled(count) or self._ranked(count)
        return self._starts[count]

    def is_clear_cut(self, count: int) -> bool:
        """Whether `count` sites stand out from the rest, as when they fill a shell."""
        source = self.sources.of(count, EXTRA_POLES)
        return source.eigenvalue_ratio(count) > CLEAR_CUT and source.is_accurate(count)

    def lean(self, count: int) -> list[Sites]:
        """A start without the sites that only follow the errors of its source, if it loses little by that."""
        source = self.sources.of(count, EXTRA_POLES)
        if not 0 < source.rank < count:
            return []
        lean = source.projected(source.rank)
        return [lean] if lean.cost < OVERTAKING * self.starts(count)[0].cost else []

    def _unrivalled(self, count: int) -> list[Sites]:
        """The one start that needs no others beside it, if there is one."""
        # With a symmetry, the clear cut and one start are all the votes that it takes.
        if self.problem.symmetry and self.is_clear_cut(count):
            return [self.sources.of(count, EXTRA_POLES).projected(count)]
        return self._from_pencil(count) if self._pencil_stands_alone(count) else []

    def _ranked(self, count: int) -> list[Sites]:
        """The more accurate its source, the better the minimum that a start tends to lead to.

        The cost of a start says little about that, unless it is far from those of the others.
        """
        accurate = self._accurate_extra(count)
        # Near the limit on poles, several numbers of extra poles are one source.
        sources = list(dict.fromkeys(self.sources.of(count, accurate + more) for more in (2, 0, -2)))
        starts = [source.projected(count) for source in sources]
        # A split projection that costs less shows a gap. Otherwise it adds little.
        split = sources[0].projected(count, split=True)
        starts.insert(0 if split.cost < starts[0].cost else len(starts), split)
        if self._has_pencil(count):
            starts += self._from_pencil(count)
        cheapest = min(starts, key=lambda start: start.cost)
        # At the noise, more poles make a source no more accurate.
        if self._is_at_noise(count, accurate) or starts[0].cost > OVERTAKING * cheapest.cost:
            starts.remove(cheapest)
            starts.insert(0, cheapest)
        return [start for start in starts if start.cost <= HOPELESS * starts[0].cost]

    def _from_pencil(self, count: int) -> list[Sites]:
        # Making the couplings real raises the cost, but only in directions that a descent mends at once.
        return [replace(start, cost=self.pencil.cost(count)) for start in self.pencil.starts(count)]

    def _has_pencil(self, count: int) -> bool:
        """Whether the fit is fine, and the data show that many sites or are an exact bath of fewer."""
        source = self.sources.of(count, EXTRA_POLES)
        if source.projected(count).cost > PENCIL_COST:
            return False
        if self._is_at_noise(count, EXTRA_POLES) and self.problem.floor > NEGLIGIBLE**2:
            return False
        return self.pencil.has(count) or self.pencil.cost(count) < NEARLY_EXACT

    def _pencil_stands_alone(self, count: int) -> bool:
        """Whether the pencil is so far ahead that no further source needs to be made."""
        usual = self.sources.of(count, EXTRA_POLES).projected(count)
        return self._has_pencil(count) and HOPELESS * self.pencil.cost(count) < min(usual.cost, FINE_COST)

    def _accurate_extra(self, count: int) -> int:
        """The extra poles of the first accurate source. Data of low rank need many."""
        extra = EXTRA_POLES
        while extra <= count and not self._is_at_noise(count, extra):
            if self.sources.of(count, extra).is_accurate(count):
                break
            extra += 2
        return extra

    def _is_at_noise(self, count: int, extra: int) -> bool:
        return self.sources.of(count, extra).cost > AT_NOISE * self.sources.of(count, extra - 2).cost
