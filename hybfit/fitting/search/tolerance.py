"""The fewest sites that meet a tolerance.

The error falls about exponentially with the number of sites. Estimates that need no descent give the first
size and that rate. Rough fits close in on the size, and only the last one or two get the full search.
"""

from collections.abc import Callable
from math import ceil, floor, inf, log
from typing import NamedTuple

from hybfit.core.limits import LIMITS
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.problem import Sites
from hybfit.fitting.search.block import BlockFit
from hybfit.fitting.search.effort import Effort
from hybfit.fitting.search.sharing import share, weights
from hybfit.fitting.watch import tick

# If two more sites per orbital leave more than this share of the error, the fit has met the noise.
STALL = 0.85
# A bath whose error is within this factor of the noise is as good as any.
NEAR_NOISE = 1.02
# Below this relative error it is spare sites, and not noise, that hold a rough fit back.
BELOW_NOISE = 1e-6
# This many sizes are aimed at the tolerance. After that the steps are fixed, so as to find the noise.
AIMED_TRIALS = 3
# Estimates are trusted as long as one more site per orbital leaves less than this share of them.
TRUSTED = 0.8
# The errors of fits fall up to this much faster than their estimates.
STEEPER = 1.4
# Below a large bath, a smaller size is tried only if the error leaves room for this many sites fewer.
SPARE_SITES = 1.2


class Trial(NamedTuple):
    """The outcome of a fit with some total number of sites."""

    error: float  # the relative error
    corrected: float  # the same, corrected for the share of any noise that so many unknowns absorb
    sites: int  # the sites that it really uses


class Tolerance:
    """The fewest sites that meet a tolerance or, where the noise lies above it, come close to the noise.

    `error` gives the relative error of one bath for each block.
    """

    def __init__(self, blocks: list[BlockFit], error: Callable[[list[Sites]], float]) -> None:
        self.blocks = blocks
        self.error = error
        self.orbitals = sum(block.copies * block.problem.size for block in blocks)
        self.least = min(block.copies * block.unit for block in blocks)
        most_per_orbital = min(blocks[0].problem.samples, LIMITS["poles"] // 2)
        self.most = min(LIMITS["sites"], self.orbitals * most_per_orbital)
        # The fits so far, by their size and by whether they are rough.
        self.trials: dict[tuple[int, bool], Trial] = {}
        # The logarithm of the error falls by this much with each site.
        self.rate = 1 / self.orbitals

    def fewest(self, tol: float) -> tuple[list[Sites], float | None]:
        """The bath of each block, and the relative error at which more sites stopped helping, if they did."""
        if all(block.is_warm for block in self.blocks) and self._start_has_right_size(tol):
            return share(self.blocks, sum(block.copies * block.start_size for block in self.blocks)), None
        noise = self._climb(self._predicted(tol), tol)
        goal = tol if noise is None else max(tol, NEAR_NOISE * noise)
        total = self._narrowed(goal)
        while total > self.least and self._in_reach(total - 1, goal):
            trial = self._trial(total - 1, rough=False)
            if trial.error > goal:
                break
            total = max(trial.sites, self.least)
        while total < self.most and self._trial(total, rough=False).error > goal:
            total += 1
        return share(self.blocks, total), noise

    def _start_has_right_size(self, tol: float) -> bool:
        """Whether the warm start meets `tol`, but not without the site that it would miss least."""
        baths = [block.refit(block.start_size) for block in self.blocks]
        if self.error(baths) > tol:
            return False
        smaller = [block.refit(block.start_size - block.unit) for block in self.blocks]
        losses = weights(self.blocks) * [
            less.cost - bath.cost for less, bath in zip(smaller, baths, strict=True)
        ]
        cheapest = int(losses.argmin())
        baths[cheapest] = smaller[cheapest]
        return not any(map(len, baths)) or self.error(baths) > tol

    def _predicted(self, tol: float) -> int:
        """The size at which the estimates meet `tol` or stop falling. This also sets `rate`."""
        tol = max(tol, NEGLIGIBLE)
        block_weights = weights(self.blocks)
        previous = 1.0
        for per_orbital in range(1, self.most // self.orbitals + 1):
            total = per_orbital * self.orbitals
            tick(f"estimating {total} sites")
            costs = [block.estimate(per_orbital * block.problem.size) for block in self.blocks]
            error = max(float(block_weights @ costs) ** 0.5, NEGLIGIBLE)
            if error > TRUSTED * previous and per_orbital > 2:
                return total - self.orbitals
            self.rate = log(max(previous / error, 1 / TRUSTED)) / self.orbitals
            if error <= tol:
                spare = min(floor(log(tol / error) / self.rate), self.orbitals - 1)
                return max(total - spare, self.least)
            previous = error
        return self.most

    def _climb(self, total: int, tol: float) -> float | None:
        """Go up from `total` until a size meets `tol`. If none does, return the error of the noise."""
        rough = True
        errors: dict[int, float] = {}
        while (trial := self._trial(total, rough)).error > tol:
            errors[total] = trial.corrected
            stalled_at = self._stalled_at(errors)
            if stalled_at is not None and rough:
                # The full search has the last word, from the size at which the rough one stopped gaining.
                total, rough, errors = stalled_at, False, {}
                if trial.error < BELOW_NOISE:
                    continue
                if self._trial(total, rough).corrected <= STALL * trial.corrected:
                    continue
            if stalled_at is not None or total >= self.most:
                return min(known.corrected for known in self.trials.values())
            stride = self.orbitals
            if len(self.trials) <= AIMED_TRIALS:
                stride = min(ceil(log(trial.error / tol) / self.rate), 2 * self.orbitals) or stride
            total = min(total + stride, self.most)
        return None

    def _stalled_at(self, errors: dict[int, float]) -> int | None:
        """The size after which two more sites per orbital have gained next to nothing, if there is one."""
        earlier = [size for size in errors if size <= max(errors) - 2 * self.orbitals]
        if not earlier:
            return None
        base = max(earlier)
        lowest = min(error for size, error in errors.items() if size > base)
        return base if lowest > STALL * errors[base] else None

    def _narrowed(self, goal: float) -> int:
        """The least size at which a rough fit meets `goal`, by interpolation between known sizes."""
        rounds = 0
        while True:
            trials = [(size, trial) for (size, _), trial in self.trials.items()]
            high, met = min((size, trial) for size, trial in trials if trial.error <= goal)
            high = max(min(high, met.sites), self.least)
            low = max((size for size, _ in trials if size < high), default=self.least - 1)
            if high - low <= 1:
                return high
            slack = log(goal / max(met.error, NEGLIGIBLE * goal))
            rate = self._rate_at(high, met.error)
            if slack < SPARE_SITES * rate and self._effort(high).is_large:
                return high
            # Where the error falls in stairs, interpolation creeps. So later strides double.
            doubled = min(2 ** (rounds - AIMED_TRIALS + 1), (high - low) // 2)
            stride = int(max(floor(slack / rate), 1, doubled))
            self._trial(max(high - stride, low + 1), rough=True)
            rounds += 1

    def _rate_at(self, total: int, error: float) -> float:
        """The rate between a size with this `error` and the nearest trial, by preference a smaller one."""
        trials = [(size, trial.error) for (size, _), trial in self.trials.items()]
        smaller = [trial for trial in trials if trial[0] < total]
        larger = [trial for trial in trials if trial[0] > total]
        if smaller or larger:
            other_total, other_error = max(smaller) if smaller else min(larger)
            if error and other_error:
                rate = log(other_error / error) / (total - other_total)
                if rate > 0:
                    return rate
        return STEEPER * self.rate

    def _effort(self, total: int) -> Effort:
        """The effort of the block whose full search may gain most."""
        efforts = [block.effort(total * block.problem.size // self.orbitals) for block in self.blocks]
        return max(efforts, key=lambda effort: effort.reach)

    def _in_reach(self, total: int, goal: float) -> bool:
        """Whether the full search may meet `goal` where the rough one has not."""
        effort = self._effort(total)
        if effort.is_large and (total, True) not in self.trials:
            return False
        return effort.reach == inf or self._trial(total, rough=True).error <= effort.reach * goal

    def _trial(self, total: int, rough: bool) -> Trial:
        if (total, rough) not in self.trials:
            tick(f"trying {total} sites")
            baths = share(self.blocks, total, rough)
            sites = unknowns = numbers = 0
            for block, bath in zip(self.blocks, baths, strict=True):
                problem = block.problem
                count = block.copies * len(bath)
                sites += count
                # The phase of a complex site is free, so it does not count.
                unknowns += count * (problem.size + 1 if problem.real else 2 * problem.size)
                numbers += block.copies * 2 * problem.samples * problem.elements
            error = self.error(baths)
            corrected = error / max(1 - unknowns / numbers, 0.25) ** 0.5
            self.trials[total, rough] = Trial(error, corrected, sites)
        return self.trials[total, rough]
