"""The one search for the best bath of a size, over any form of bath. It draws no random numbers.

1. A few starts descend to their minima. They are projections of an accurate model of the data.
2. Sites that are left over go where they gain most.
3. In rounds of moves, a site is taken out and put back elsewhere.
4. The winner is converged fully.

A `Form` says what a start, a descent and a move are for free sites, for poles or for replicas. Here "site"
stands for whatever a form counts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Generic, Literal, TypeVar

import numpy as np

from hybfit.fitting import tuning
from hybfit.fitting.optimize import Stop
from hybfit.fitting.options import Options
from hybfit.fitting.problem import PoleFit, Problem, Sites
from hybfit.fitting.tuning import Effort
from hybfit.fitting.watch import parallel_map, record

Solution = TypeVar("Solution", Sites, PoleFit)
# How far a search goes: the first start as it is, the minimum below it, or all the way.
Stage = Literal["start", "rough", "best"]


class Form(ABC, Generic[Solution]):
    """A form of bath. The length of a solution is its size, in what the form counts."""

    problem: Problem
    empty: Solution
    # From a start to its minimum. Workers run it, so it holds no more than it needs.
    descend: Callable[[Solution, Stop], Solution]
    # Sizes come in bundles of this many.
    unit = 1

    @abstractmethod
    def effort(self, count: int) -> Effort: ...

    @abstractmethod
    def starts(self, count: int, stage: Stage) -> Iterator[Solution]:
        """Starts of at most that size, the most promising first."""

    @abstractmethod
    def additions(self, solution: Solution, room: int, number: int) -> list[Solution]:
        """Up to `number` starts with one more site, or a multiplet of at most `room`, where it gains most."""

    @abstractmethod
    def removals(self, solution: Solution, number: int) -> list[Solution]:
        """Up to `number` starts that each lack one of the least useful sites or multiplets."""

    @abstractmethod
    def adopted(self, bath: Sites, count: int) -> Solution:
        """Any bath as a start of this form, of at most that size."""

    @abstractmethod
    def sites(self, solution: Solution) -> Sites: ...

    def variations(self, solution: Solution) -> list[Solution]:
        """Further starts of the same size near a minimum."""
        return []

    def floor(self, count: int) -> float:
        """A cost that no bath of this form and size is likely to beat."""
        return self.problem.floor


class Search(Generic[Solution]):
    """The best solution of any size. Work is shared between the sizes and the stages."""

    def __init__(self, form: Form[Solution], options: Options) -> None:
        self.form: Form[Solution] = form
        self.options = options
        self._found: dict[tuple[int, Stage], Solution] = {}
        # The minimum below a first start, which the stages share, and the loose one below any start.
        self._minimum_below: dict[Solution, Solution] = {}
        self._detours: dict[Solution, Solution] = {}
        # For a solution and the size that was asked, the best one with a site more.
        self._grown: dict[tuple[Solution, int], Solution] = {}

    def at(self, count: int, stage: Stage) -> Solution:
        """A solution of at most that size."""
        count -= count % self.form.unit
        if not count:
            return self.form.empty
        if (count, stage) not in self._found:
            self._found[count, stage] = self._search(count, stage)
        return self._found[count, stage]

    def refined(self, start: Solution, count: int) -> Solution:
        """The minimum that one start leads to, grown to that size if it is smaller."""
        count -= count % self.form.unit
        best = self._filled(self._converged(start) if len(start) else self.form.empty, count)
        return best if len(best) <= len(start) else self._converged(best)

    def improved(self, best: Solution, starts: list[Solution], count: int) -> Solution:
        """The same with further starts, after the search has found `best`."""
        found = self._best_of(best, starts, count)
        return best if found is best else self._final(self._filled(found, count))

    def has_moves(self, solution: Solution, count: int) -> bool:
        """Whether moves are tried. In a fine fit they land far up a narrow valley, and hardly ever gain."""
        return bool(len(solution) and self.form.effort(count).removals and solution.cost > tuning.MOVES_ABOVE)

    def _search(self, count: int, stage: Stage) -> Solution:
        starts = self.form.starts(count, stage)
        first = next(starts, self.form.empty)
        if stage == "start":
            return first
        if first not in self._minimum_below:
            self._minimum_below[first] = self._best_of(self.form.empty, [first], count, stage)
        best = self._minimum_below[first]
        if stage == "rough":
            return self._filled(best, count)

        if not self._is_unbeatable(best, count):
            best = self._best_of(best, islice(starts, self.form.effort(count).starts - 1), count)
        best = self._filled(best, count)
        visited: list[Solution] = []
        while not self._is_unbeatable(best, count):
            before = best
            best = self._filled(self._best_of(best, self._neighbours(best, count, visited), count), count)
            if best.cost > (1 - tuning.ROUND_GAIN) * before.cost:
                break
        return self._final(best)

    def _is_unbeatable(self, best: Solution, count: int) -> bool:
        dropped = self.form.problem.dropped
        return best.is_exact or best.cost + dropped < tuning.NEAR_FLOOR * (self.form.floor(count) + dropped)

    def _filled(self, best: Solution, count: int) -> Solution:
        """Spend the sites that noise or a large multiplet has left over, for as long as they gain."""
        places = self.form.effort(count).places
        while len(best) < count and not best.is_exact:
            if (best, count) not in self._grown:
                starts = self.form.additions(best, count - len(best), places)
                self._grown[best, count] = self._best_of(best, starts, count)
            if self._grown[best, count] is best:
                break
            best = self._grown[best, count]
        return best

    def _neighbours(self, best: Solution, count: int, visited: list[Solution]) -> list[Solution]:
        """The starts that are one move away, by way of a smaller bath that is not `visited`."""
        form, effort = self.form, self.form.effort(count)
        if not self.has_moves(best, count):
            return []
        starts = form.variations(best)
        for removal in form.removals(best, effort.removals):
            smaller = self.detour(removal)
            # A high cost says little if a whole replica went, or if spare sites wait for a larger multiplet.
            if form.unit == 1 and len(best) == count and smaller.cost > tuning.INDISPENSABLE * best.cost:
                break
            if _is_new(smaller, visited):
                starts += form.additions(smaller, count - len(smaller), effort.places)
        return starts

    def _final(self, best: Solution) -> Solution:
        """The winner, fully converged. If it is exact, it loses its spare sites."""
        while best.is_exact and len(best) > self.form.unit:
            start = self.form.adopted(self.form.sites(best), len(best) - self.form.unit)
            if not len(start):
                break
            smaller = self.form.descend(start, self._stop(0.0, tuning.CANDIDATE_STEPS, Sites.EXACT))
            if not smaller.is_exact:
                break
            best = smaller
        effort = self.form.effort(len(best))
        if not len(best) or (best.converged and effort.final_rtol >= effort.candidate_rtol):
            return best
        return self._converged(best)

    def _best_of(
        self, best: Solution, starts: Iterable[Solution], count: int, stage: Stage = "best"
    ) -> Solution:
        """The best of `best` and the minima that `starts` lead to."""
        rival = best.cost * (1 - tuning.WIN) if len(best) else np.inf
        effort = self.form.effort(count)
        if stage == "rough":
            stop = self._stop(tuning.ROUGH_RTOL, effort.rough_steps, rival)
        else:
            stop = self._stop(effort.candidate_rtol, tuning.CANDIDATE_STEPS, rival)
        for found in parallel_map(self.form.descend, [(start, stop) for start in starts if len(start)]):
            record(self.form.problem, found)
            margin = tuning.WIN if len(best) else 0.0
            if found.cost < best.cost * (1 - margin) and not best.is_exact:
                best = found
        return best

    def detour(self, start: Solution) -> Solution:
        """A loose descent, for a solution that is only the way to another."""
        if not len(start):
            return self.form.empty
        if start not in self._detours:
            self._detours[start] = self.form.descend(
                start, self._stop(tuning.DETOUR_RTOL, tuning.DETOUR_STEPS)
            )
        return self._detours[start]

    def _converged(self, start: Solution) -> Solution:
        return self.form.descend(
            start, self._stop(self.form.effort(len(start)).final_rtol, self.options.maxiter)
        )

    def _stop(self, rtol: float, steps: int, rival: float = np.inf) -> Stop:
        return Stop(rtol, min(steps, self.options.maxiter), rival, self.form.problem.dropped)


def effort_for(efforts: dict[float, Effort], unknowns: int) -> Effort:
    """The entry of a table in `tuning` for so many unknowns."""
    return next(effort for most, effort in efforts.items() if unknowns <= most)


def _is_new(solution: Solution, visited: list[Solution]) -> bool:
    """Whether no `visited` solution has the same size and cost. If so, it joins them."""
    for other in visited:
        if len(other) == len(solution) and abs(other.cost - solution.cost) < tuning.WIN * solution.cost:
            return False
    visited.append(solution)
    return True
