"""Starts for the search over sites: the sources and the pencil, projected down to a number of sites."""

from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.solutions import Sites, scored
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.search.sources import Source, Sources
from hybfit.fitting.sites.pencil import NEARLY_EXACT

# As a rule, a source is accurate with this many poles more than the sites would fill.
EXTRA_POLES = 4
# A source is accurate if its projection costs this many times as much as the source itself.
ACCURATE = 4
# If two more poles leave this share of the cost, the sources have met the noise.
AT_NOISE = 0.5
# Below this squared relative error the pencil can give the best start, and is worth its time.
PENCIL_COST = 1e-5
# A start overtakes the first in line if that one costs this many times as much.
OVERTAKING = 8
# A start that costs this many times as much as the first is left out.
HOPELESS = 50
# A descent lowers the cost of a projection by about this factor.
DESCENT_GAIN = 4


class Projections:
    """The starts of one problem, for any number of sites."""

    def __init__(self, poles: PoleSearch) -> None:
        self.problem = poles.problem
        self.pencil = poles.pencil
        self.sources = Sources(poles)

    def estimate(self, count: int) -> float:
        """The cost of `count` sites within a factor of some ten, with no descent."""
        return self._accurate_source(count).projected(count).cost / DESCENT_GAIN

    def noise(self, count: int) -> float:
        """The cost at which more poles have stopped helping, if they have at this size, and else 0."""
        extra = self._accurate_extra(count)
        return self.sources.of(count, extra).cost if self._is_at_noise(count, extra) else 0.0

    def starts(self, count: int) -> list[Sites]:
        """Baths of at most `count` sites with their costs, the most promising first.

        The more accurate its source, the better the minimum that a start tends to lead to. Its own cost
        says little about that, unless it is far from the others'.
        """
        accurate = self._accurate_extra(count)
        # Near the limit on poles, several numbers of extra poles are one source.
        sources = list(dict.fromkeys(self.sources.of(count, accurate + more) for more in (2, 0, -2)))
        starts = [source.projected(count) for source in sources]
        if self.problem.symmetry.mirror is None:
            # A split projection that costs less shows a gap. Otherwise it adds little.
            split = sources[0].projected(count, split=True)
            starts.insert(0 if split.cost < starts[0].cost else len(starts), split)
        is_noisy = self.noise(count) > 0 and self.problem.floor > NEGLIGIBLE**2
        if not is_noisy and (accurate > EXTRA_POLES or min(start.cost for start in starts) < PENCIL_COST):
            starts += self._from_pencil(count)
        cheapest = min(starts, key=lambda start: start.cost)
        # At the noise, more poles make a source no more accurate.
        if is_noisy or starts[0].cost > OVERTAKING * cheapest.cost:
            starts.remove(cheapest)
            starts.insert(0, cheapest)
        return [start for start in starts if start.cost <= HOPELESS * starts[0].cost]

    def lean(self, count: int) -> list[Sites]:
        """A bath without the sites that only follow the errors of its source, if there are such."""
        source = self._accurate_source(count)
        return [source.projected(source.rank)] if 0 < source.rank < count else []

    def _from_pencil(self, count: int) -> list[Sites]:
        """The pencil's bath, if the data show that many sites or are an exact bath of fewer."""
        if self.pencil.has(count) or self.pencil.cost(count) < NEARLY_EXACT:
            return [scored(self.problem, start) for start in self.pencil.starts(count)]
        return []

    def _accurate_source(self, count: int) -> Source:
        return self.sources.of(count, self._accurate_extra(count))

    def _accurate_extra(self, count: int) -> int:
        """The extra poles of the first accurate source. Data of low rank need many."""
        extra = EXTRA_POLES
        while extra <= count and not self._is_at_noise(count, extra):
            source = self.sources.of(count, extra)
            projected = source.projected(count).cost
            if projected > ACCURATE * source.cost or projected < NEGLIGIBLE**2:
                break
            extra += 2
        return extra

    def _is_at_noise(self, count: int, extra: int) -> bool:
        return self.sources.of(count, extra).cost > AT_NOISE * self.sources.of(count, extra - 2).cost
