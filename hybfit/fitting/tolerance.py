"""The one search for a tolerance: the least size, in sites or in poles, whose error is at most so much.

The error falls about exponentially with the size, so its logarithm is interpolated. That is done twice: with
starts, which need no descent, and from there with rough fits. Only the last sizes get the full search.

Where the error stalls, the data may have met their noise, or the bath may be on a plateau, as between scales
that lie far apart. A projection with all the sites that the data show tells which.
"""

from collections.abc import Callable
from math import log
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

# This many sizes are aimed at the tolerance, before the steps become safer ones.
AIMED_TRIALS = 4

Pieces = list[tuple[Block, Sites]]


class TriedSize(NamedTuple):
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
        limit = LIMITS["poles" if budget.counts_poles else "sites"]
        self.most = max(min(limit, budget.per_pole * budget.most_poles), budget.least)
        self.smallest = budget.least  # no smaller size can meet the tolerance
        self._rate = 1 / budget.per_pole  # the fall of the error's logarithm with each site or pole
        self.noise: float | None = None  # the error at which larger baths stopped helping, if they did
        self._trials: dict[tuple[int, Way], TriedSize] = {}

    def fewest(self, tol: float) -> Pieces:
        """The smallest bath that meets `tol` or, where the noise lies above that, comes close to it."""
        budget, options, reachable = self.budget, self.options, max(tol, NEGLIGIBLE)
        if options.local and options.init is not None:
            size = min(max(budget.spent([fit.start for fit in budget.fits]), self.smallest), self.most)
            return budget.pieces(budget.at(self._first_to_meet(reachable, "local", size), "local"))

        size = self._first_to_meet(
            tuning.DESCENT_GAIN * reachable, "start", min(3 * budget.per_pole, self.most)
        )
        if budget.counts_poles and self._cost_is_error:
            # Residues of any sign are far quicker to fit, and need no more poles than positive ones.
            size = self._first_to_meet(reachable, "relaxed", size)
            self.smallest = size if self.noise is None else budget.least
        size = self._first_to_meet(reachable, "rough", size)
        goal, found = self._goal(reachable), budget.at(size, "rough")
        while size > budget.least and self._is_in_reach(size - 1, goal):
            if self._trial(size - 1, "best").error > goal:
                break
            found = budget.at(size - 1, "best")
            size = max(min(budget.spent(found), size - 1), budget.least)

        # For poles, the full search would take most of the time, and gain nothing that was asked for.
        if not budget.counts_poles or options.init is not None or options.starts:
            # The search lowers the cost, which with weights or on both axes is not the error alone.
            for better in (budget.fitted(size), budget.at(size, "best")):
                if self.error(budget.pieces(better)) <= goal:
                    found = better
                    break
        pieces = budget.pieces(found)
        return self._with_true_offset(pieces, tol) if options.offset else pieces

    @property
    def _cost_is_error(self) -> bool:
        options = self.options
        is_unweighted = isinstance(options.weight, str) and options.weight == "1"
        return is_unweighted and options.axis != "both" and not (options.offset or options.polish)

    def _goal(self, tol: float) -> float:
        return tol if self.noise is None else max(tol, tuning.NEAR_NOISE * self.noise)

    def _is_in_reach(self, size: int, goal: float) -> bool:
        """Whether the full search may meet `goal` where a quicker fit has not."""
        way: Way = "rough" if size >= self.smallest else "relaxed"
        found = zip(self.budget.fits, self.budget.at(size, way), strict=True)
        reach = max(fit.reach(sites, size if fit.counts_poles else len(sites)) for fit, sites in found)
        return self._trial(size, way).error <= reach * goal

    def _first_to_meet(self, tol: float, way: Way, size: int) -> int:
        """The least size that meets `tol` or the noise in this way, looked for from `size` on."""
        tried: dict[int, TriedSize] = {}
        self.noise = None
        while True:
            tried[size] = self._trial(size, way)
            self._update_rate(tried, size)
            if self.noise is None and min(trial.error for trial in tried.values()) > tol:
                if size < self.most and not self._is_at_noise(tried):
                    size = self._larger(tried, tol, way)
                    continue
                self.noise = min(trial.corrected for trial in tried.values())
            goal = self._goal(tol)
            high = min(size for size, trial in tried.items() if trial.error <= goal)
            low = max((size for size in tried if size < high), default=self.smallest - 1)
            if high - low <= 1:
                return high
            size = high - min(self._stride(goal, tried[high].error), self._longest_stride(high, way))
            if low in tried and len(tried) > AIMED_TRIALS:
                # The error may fall in stairs, where aiming would creep.
                size = (low + high) // 2
            # A bath may have left sites unused.
            size = max(min(size, high - 1, tried[high].spent), low + 1)

    def _update_rate(self, tried: dict[int, TriedSize], size: int) -> None:
        """From the nearest other size, unless that is so near that a single stair would decide."""
        others = [other for other in tried if abs(other - size) >= max(2, self.budget.per_pole // 4)]
        if others:
            other = min(others, key=lambda other: abs(other - size))
            self._rate = max(log(tried[other].error / tried[size].error) / (size - other), 1e-9)

    def _larger(self, tried: dict[int, TriedSize], tol: float, way: Way) -> int:
        """The next size, aimed at `tol`."""
        size, per_pole = max(tried), self.budget.per_pole
        # The first few sizes may well be right. After that the strides are long enough to find the noise.
        shortest = per_pole if len(tried) >= AIMED_TRIALS else 1
        stride = min(max(self._stride(tried[size].error, tol), shortest), self._longest_stride(size, way))
        return min(size + stride, self.most)

    def _stride(self, error: float, smaller: float) -> int:
        """The sizes between two errors. The nearest will do, since those on both sides must be tried."""
        return round(log(error / smaller) / self._rate)

    def _longest_stride(self, size: int, way: Way) -> int:
        return size if way == "start" else max(2 * self.budget.per_pole, size // 4)

    def _is_at_noise(self, tried: dict[int, TriedSize]) -> bool:
        """Whether the error has stalled, and no much larger bath would do better."""
        earlier = [size for size in tried if size <= max(tried) - 2 * self.budget.per_pole]
        if not earlier:
            return False
        base = max(earlier)
        lowest = min(trial.corrected for size, trial in tried.items() if size > base)
        if lowest < tuning.STALL * tried[base].corrected:
            return False
        # Replicas may be held back by their form, of which free sites know nothing.
        if self.options.ansatz != "free":
            return True
        if self.budget.counts_poles and max(tried) >= max(
            fit.searches.shown_poles() for fit in self.budget.fits
        ):
            return True
        largest = [fit.searches.largest() for fit in self.budget.fits]
        sizes = sum(fit.copies * len(sites) for fit, sites in zip(self.budget.fits, largest, strict=True))
        return max(tried) >= sizes or self.error(self.budget.pieces(largest)) > tuning.STALL * lowest

    def _trial(self, size: int, way: Way) -> TriedSize:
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
            # Where the size is only guessed or bounded, the cost will do, which is far quicker to come by.
            is_guess = way in ("start", "relaxed")
            error = budget.cost(baths) ** 0.5 if is_guess else self.error(budget.pieces(baths))
            error = max(error, 1e-6 * NEGLIGIBLE)
            corrected = error / max(1 - unknowns / numbers, 0.25) ** 0.5
            self._trials[size, way] = TriedSize(error, corrected, budget.spent(baths))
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
        if self.budget.counts_poles:
            return pieces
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
