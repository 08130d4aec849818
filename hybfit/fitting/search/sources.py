"""Accurate models of the data, from which baths are projected.

A source is a fit with more poles than the bath would fill, and residues of either sign. It need not be the
best such fit, so it takes no search. Its poles start as those of the trace of Δ, which the pencil of that
one function gives at once, and then descend once.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.poles.relaxed import relaxed_minima
from hybfit.fitting.problem import Problem, Sites, scored
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.sites.moves import Reduction
from hybfit.fitting.sites.pencil import Pencil

# The poles of a source descend until a step gains this share of its cost.
SOURCE_RTOL = 0.01
# A source is accurate if its own cost is under this share of that of its projection.
ACCURATE = 0.25


class Source:
    """The least-squares fit at `poles`, which has that `cost`."""

    def __init__(self, problem: Problem, poles: Array, cost: float) -> None:
        self.problem = problem
        self.poles = poles
        self.cost = cost
        self._reductions: dict[bool, Reduction] = {}
        self._projections: dict[tuple[int, bool], Sites] = {}

    @property
    def rank(self) -> int:
        """The number of sites that stand out from the source's own errors."""
        return self._reduction(split=False).rank

    def is_accurate(self, count: int) -> bool:
        """Whether the source's own error hardly matters for a bath of `count` sites."""
        projected = self.projected(count).cost
        return self.cost < ACCURATE * projected or projected < NEGLIGIBLE**2

    def eigenvalue_ratio(self, count: int) -> float:
        """The factor by which the Gramian's eigenvalues fall after the first `count`."""
        return self._reduction(split=False).eigenvalue_ratio(count)

    def projected(self, count: int, split: bool = False) -> Sites:
        """A bath of at most `count` sites, with its cost. `Reduction` explains `split`."""
        if (count, split) not in self._projections:
            self._projections[count, split] = scored(self.problem, self._reduction(split).to(count))
        return self._projections[count, split]

    def _reduction(self, split: bool) -> Reduction:
        if split not in self._reductions:
            self._reductions[split] = Reduction.of_poles(self.problem, self.poles, split)
        return self._reductions[split]


class Sources:
    """The sources of one problem."""

    def __init__(self, poles: PoleSearch) -> None:
        self.search = poles
        self.problem = poles.problem
        self._by_poles: dict[int, Source] = {}

    def of(self, count: int, extra: int) -> Source:
        """The source with `extra` poles more than `count` sites would fill, as far as the data fix them."""
        problem = self.problem
        poles = -(-count // problem.size) + extra
        # A matrix shows at most about twice as many poles above its noise as its trace does.
        most = min(problem.most_poles, len(problem.data) - 1, 2 * self._trace.rank + 6)
        # The number is even, since a symmetric spectrum would hold an odd pole at zero, even in a gap.
        poles = max(min(poles + poles % 2, most - most % 2), 2)
        if poles not in self._by_poles:
            self._by_poles[poles] = Source(problem, *self._fit(poles))
        return self._by_poles[poles]

    @cached_property
    def _trace(self) -> Pencil:
        problem = self.problem
        trace = problem.data[:, :: problem.size + 1].sum(axis=1, keepdims=True)
        return Pencil(replace(problem, data=trace, size=1, real=False))

    def _fit(self, count: int) -> tuple[Array, float]:
        nodes = self.problem.nodes
        positions = nodes.position(self._trace.energies(count))
        if len(positions) < 2:
            return self.search.unconstrained(count)
        starts = [positions]
        if len(positions) < count:
            starts = [_spread(positions, count), _with_gaps_filled(positions, count)]
        poles, costs = relaxed_minima(
            self.problem, nodes.energy(np.array(starts)), SOURCE_RTOL, self.search.maxiter
        )
        return poles[0], float(costs[0])


def _spread(positions: Array, count: int) -> Array:
    """More positions with the same distribution, which suits a smooth spectrum."""
    return np.interp(np.linspace(0, len(positions) - 1, count), np.arange(len(positions)), positions)


def _with_gaps_filled(positions: Array, count: int) -> Array:
    """The same positions and more in their widest gaps, which suits a spectrum of sharp levels."""
    while len(positions) < count:
        widest = int(np.diff(positions).argmax())
        positions = np.insert(positions, widest + 1, positions[widest : widest + 2].mean())
    return positions
