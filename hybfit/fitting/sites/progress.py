"""When a descent ends: once it has converged, cannot catch up with a rival, or nears a known minimum."""

from collections.abc import Sequence

from hybfit.core.arrays import Array, squared_norm
from hybfit.fitting.problem import EXACT, Problem, Sites, crawl, misfit

# Two minima differ in Δ by about as much as each differs from the data. So a descent is heading for a known
# minimum once its squared distance from it is under this share of the minimum's own from the data.
BASIN = 0.1


class Progress:
    """The costs of one descent, step by step.

    Its pace is the gain over the last `span` steps. It has converged if they gain less than the share
    `tolerance` of the cost each. It is hopeless if `horizon` more such spans would not take it below `rival`.
    """

    def __init__(
        self, problem: Problem, cost: float, tolerance: float, rival: float, span: int, horizon: int
    ) -> None:
        self.dropped = problem.dropped
        self.costs = [cost]
        self.tolerance = tolerance
        self.rival = rival
        self.span = span
        self.horizon = horizon

    def add(self, cost: float) -> None:
        self.costs.append(cost)

    @property
    def least_gain(self) -> float:
        """The least fall in cost for which one more step is worth while."""
        # The user sees the error of the whole Δ, which includes the directions left out of the block.
        return (self.costs[-1] + self.dropped) * max(self.tolerance, crawl(len(self.costs)))

    @property
    def has_converged(self) -> bool:
        steps = min(len(self.costs) - 1, self.span)
        gain = self.costs[-1 - steps] - self.costs[-1]
        return gain < steps * self.least_gain or self.costs[-1] < 1e-3 * EXACT

    @property
    def is_hopeless(self) -> bool:
        if len(self.costs) <= self.span + 2:
            return False
        pace = min(self.costs[-1 - self.span] / self.costs[-1], 1e3)
        return self.costs[-1] > self.rival * pace**self.horizon


class Basins:
    """The minima that a search has found already, so that no descent has to go all the way to them again."""

    def __init__(self, problem: Problem, minima: Sequence[Sites]) -> None:
        self.floor = problem.floor
        self.minima = [(minimum, misfit(problem, minimum)) for minimum in minima]

    def minimum_ahead(self, cost: float, point_misfit: Array) -> Sites | None:
        """The known minimum for which a point with this cost and misfit is heading, if there is one."""
        for minimum, known_misfit in self.minima:
            radius = BASIN * (minimum.cost - self.floor)
            if 0 <= cost - minimum.cost < radius and squared_norm(point_misfit - known_misfit) < radius:
                return minimum
        return None
