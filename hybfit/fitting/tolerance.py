"""The one search for a tolerance: the least size, in sites or in poles, whose error is at most so much.

The error falls about exponentially with the size, so its logarithm is interpolated. That is done twice: with
starts, which need no descent, and from there with rough fits. Only the last sizes get the full search.

Where the error stalls, the data may have met their noise, or the bath may be on a plateau, as between scales
that lie far apart. A projection with all the sites that the data show tells which.
"""

from collections.abc import Callable
from math import ceil, log
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, outer
from hybfit.core.limits import LIMITS
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting import tuning
from hybfit.fitting.blocks import Block
from hybfit.fitting.optimize import Stop
from hybfit.fitting.problem import PoleFit, Problem, Sites, expand, scored
from hybfit.fitting.sites import descend_sites
from hybfit.fitting.sizes import Budget, Way
from hybfit.fitting.watch import tick

Pieces = list[tuple[Block, Sites]]


class Trial(NamedTuple):
    """The outcome of a fit of some size."""

    error: float
    corrected: float  # the same, corrected for the share of any noise that so many unknowns absorb
    spent: int  # the size that it really has


class Tolerance:
    """`error` gives the error that the tolerance refers to, from the baths of the budget's blocks."""

    def __init__(self, budget: Budget, error: Callable[[Pieces], float]) -> None:
        self.budget = budget
        self.error = error
        self.options = budget.fits[0].options
        most_poles = min(min(fit.problem.most_poles for fit in budget.fits), budget.fits[0].problem.samples)
        limit = LIMITS["poles" if budget.counts_poles else "sites"]
        self.most = max(min(limit, budget.per_pole * most_poles), budget.least)
        self.noise: float | None = None  # the error at which larger baths stopped helping, if they did
        self._trials: dict[tuple[int, Way], Trial] = {}

    def fewest(self, tol: float) -> Pieces:
        """The smallest bath that meets `tol` or, where the noise lies above that, comes close to it."""
        budget = self.budget
        if self.options.local and self.options.init is not None:
            size = budget.spent([fit.start for fit in budget.fits])
            size = self._least(max(tol, NEGLIGIBLE), "local", min(max(size, budget.least), self.most))
            return budget.pieces(budget.at(size, "local"))

        size = self._least(
            tuning.DESCENT_GAIN * max(tol, NEGLIGIBLE), "start", min(3 * budget.per_pole, self.most)
        )
        self.noise = None
        size = self._least(max(tol, NEGLIGIBLE), "rough", size)
        goal = self._goal(max(tol, NEGLIGIBLE))
        while size > budget.least and self._trial(size - 1, "rough").error <= self._reach(size - 1) * goal:
            trial = self._trial(size - 1, "best")
            if trial.error > goal:
                break
            size = max(trial.spent, budget.least)

        # The search lowers the cost, which with weights or on both axes is not the error alone.
        for solutions in (budget.fitted, lambda size: budget.at(size, "best")):
            pieces = budget.pieces(solutions(size))
            if self.error(pieces) <= goal:
                break
        else:
            pieces = budget.pieces(budget.at(size, "rough"))
        return self._with_true_offset(pieces, tol) if self.options.offset else pieces

    def _goal(self, tol: float) -> float:
        return tol if self.noise is None else max(tol, tuning.NEAR_NOISE * self.noise)

    def _reach(self, size: int) -> float:
        budget = self.budget
        rough = zip(budget.fits, budget.at(size, "rough"), strict=True)
        return max(
            fit.reach(sites, budget.spent([sites]) if budget.counts_poles else len(sites))
            for fit, sites in rough
        )

    def _least(self, tol: float, way: Way, size: int) -> int:
        """The least size that meets `tol` or the noise in this way, looked for from `size` on."""
        tried = {0: Trial(1.0, 1.0, 0)}
        while True:
            tried[size] = self._trial(size, way)
            if self.noise is None and min(trial.error for trial in list(tried.values())[1:]) > tol:
                if size < self.most and not self._is_at_noise(tried, way):
                    size = self._larger(tried, tol, way)
                    continue
                self.noise = min(trial.corrected for trial in list(tried.values())[1:])
            goal = self._goal(tol)
            met = min(size for size, trial in tried.items() if size and trial.error <= goal)
            high = max(min(met, tried[met].spent), self.budget.least)
            if high < met and high not in tried:
                size = high
                continue
            low = max(size for size in tried if size < met)
            if met - max(low, self.budget.least - 1) <= 1:
                return met
            fall = log(max(tried[low].error, goal) / tried[met].error)
            share = log(goal / tried[met].error) / fall if fall > 0 else 0.5
            if low:
                # The error may fall in stairs, where interpolation would creep. So the ends are avoided.
                share = min(max(share, 0.2), 0.8)
            size = max(min(ceil(met - share * (met - low)), met - 1), low + 1, self.budget.least)

    def _larger(self, tried: dict[int, Trial], tol: float, way: Way) -> int:
        """The next size, aimed at `tol` by the fall of the error so far."""
        size, per_pole = max(tried), self.budget.per_pole
        before = max((other for other in tried if other <= size - per_pole), default=0)
        rate = log(tried[before].error / tried[size].error) / (size - before)
        longest = size if way == "start" else max(2 * per_pole, size // 4)
        stride = min(ceil(log(tried[size].error / tol) / rate), longest) if rate > 0 else longest
        # The first few sizes may well be right. After that the strides are long enough to find the noise.
        return min(size + max(stride, per_pole if len(tried) > 3 else 1), self.most)

    def _is_at_noise(self, tried: dict[int, Trial], way: Way) -> bool:
        """Whether the error has stalled, and no much larger bath would do better."""
        earlier = [size for size in tried if 0 < size <= max(tried) - 2 * self.budget.per_pole]
        if not earlier:
            return False
        base = max(earlier)
        lowest = min(trial.corrected for size, trial in tried.items() if size > base)
        if lowest < tuning.STALL * tried[base].corrected:
            return False
        # Replicas may be held back by their form, of which free sites know nothing.
        if self.options.ansatz != "free":
            return True
        largest = [fit.searches.largest() for fit in self.budget.fits]
        sizes = sum(fit.copies * len(sites) for fit, sites in zip(self.budget.fits, largest, strict=True))
        return max(tried) >= sizes or self.error(self.budget.pieces(largest)) > tuning.STALL * lowest

    def _trial(self, size: int, way: Way) -> Trial:
        if (size, way) not in self._trials:
            budget = self.budget
            tick(f"trying {size} {'poles' if budget.counts_poles else 'sites'}")
            baths = budget.at(size, way)
            unknowns = numbers = 0
            for fit, bath in zip(budget.fits, baths, strict=True):
                problem = fit.problem
                # The phase of a complex site is free, so it does not count.
                unknowns += fit.copies * len(bath) * (problem.size + 1 if problem.real else 2 * problem.size)
                numbers += fit.copies * 2 * problem.samples * problem.elements
            # For a start the cost will do, which is far quicker to come by.
            error = budget.cost(baths) ** 0.5 if way == "start" else self.error(budget.pieces(baths))
            error = max(error, 1e-6 * NEGLIGIBLE)
            corrected = error / max(1 - unknowns / numbers, 0.25) ** 0.5
            self._trials[size, way] = Trial(error, corrected, budget.spent(baths))
        return self._trials[size, way]

    def _with_true_offset(self, pieces: Pieces, tol: float) -> Pieces:
        """Where the size is free, a site more is a small price for an offset that no far pole has shifted.

        Seen from |z| ≪ |ε|, a site is the constant −V Vᴴ/ε and the slope −V Vᴴ/ε². A fitted offset cancels
        the constant, and so comes out wrong by that much. A pair of sites at ±ε has that slope alone.
        """
        if self.options.ansatz != "free" or not any(
            _is_far(block.problem, sites).any() for block, sites in pieces
        ):
            return pieces
        error = self.error(pieces)
        allowed = tol if error <= tol else tuning.NEAR_NOISE * error
        paired = [(block, _paired(block.problem, sites)) for block, sites in pieces]
        if self.error(paired) <= allowed:
            return paired
        # The other sites adapt to the pairs, which may take one more.
        stop = Stop(1e-8, self.options.maxiter)
        adapted = [
            (
                block,
                _paired(block.problem, descend_sites(block.problem, sites, stop)) if len(sites) else sites,
            )
            for block, sites in paired
        ]
        return adapted if self.error(adapted) <= allowed else pieces


def _is_far(problem: Problem, sites: Sites) -> Array:
    """Which sites have run out to the largest energy allowed, if that is the same on both sides."""
    lowest, highest = problem.nodes.limits
    is_open = lowest == -highest and highest > 2 * np.abs(problem.nodes.z).max()
    return (np.abs(sites.energies) > 0.99 * highest) & is_open


def _paired(problem: Problem, sites: Sites) -> Sites:
    """The bath with its sites at the outer limit replaced by mirror pairs of the same slope."""
    is_far = _is_far(problem, sites)
    if not is_far.any():
        return sites
    limit = problem.nodes.limits[1]
    residue = 0.5 * outer(sites.couplings[is_far] * (limit / sites.energies[is_far, None])).sum(0)
    pairs = expand(PoleFit(np.array([-limit, limit]), np.array([residue, residue])))
    energies = np.concatenate([sites.energies[~is_far], pairs.energies])
    couplings = np.concatenate([sites.couplings[~is_far], pairs.couplings])
    return scored(problem, Sites(energies, couplings, converged=sites.converged))
