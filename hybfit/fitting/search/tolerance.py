"""The fewest sites that meet a tolerance.

The error falls about exponentially with the sites. Estimates that need no descent give the first size and
that rate, cheap fits close in on the size, and only the last one or two get the full search.
"""

from collections.abc import Callable
from math import ceil, floor, inf, log
from typing import NamedTuple

from hybfit.core.limits import LIMITS
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.model.watch import tick
from hybfit.fitting.search.block import BlockFit
from hybfit.fitting.search.effort import Effort
from hybfit.fitting.search.sharing import share, weights

# Two more sites per orbital that leave more than this share of the error have met the noise.
STALL = 0.85
# A bath this close to the noise is as good as any.
NEAR_NOISE = 1.02
# Under this error it is spare sites, and not noise, that hold a cheap fit back.
BELOW_NOISE = 1e-6
# So many sizes are aimed at the tolerance. After that the climb takes a site per orbital, to find the noise.
AIMED = 3
# Estimates are followed while a site per orbital leaves less than this share of them.
TRUSTED = 0.8
# The errors of fits fall up to this much faster than their estimates.
STEEPER = 1.4
# Below a large bath, a size is tried only if the error leaves room for this many sites less.
SURE = 1.2


class Trial(NamedTuple):
    error: float
    corrected: float  # for the share of any noise that so many unknowns absorb
    sites: int


class Tolerance:
    """The fewest sites that meet a tolerance or, where the noise lies above it, come close to that."""

    def __init__(self, blocks: list[BlockFit], error: Callable[[list[Sites]], float]) -> None:
        self.blocks, self.error = blocks, error
        self.step = sum(block.copies * block.problem.size for block in blocks)
        self.least = min(block.copies * block.unit for block in blocks)
        self.most = min(LIMITS["sites"], self.step * min(blocks[0].problem.samples, LIMITS["poles"] // 2))
        self.trials: dict[tuple[int, bool], Trial] = {}
        self.rate = 1 / self.step  # by which the logarithm of the error falls with each site

    def fewest(self, tol: float) -> tuple[list[Sites], float | None]:
        """The baths, and the relative error at which more stopped helping, if they did."""
        warm = sum(block.copies * len(block.start or ()) for block in self.blocks)
        noise = self._climb(warm or self._predicted(tol), tol)
        goal = tol if noise is None else max(tol, NEAR_NOISE * noise)
        total = self._narrowed(goal)
        while total > self.least and self._in_reach(total - 1, goal):
            if (trial := self._at(total - 1, False)).error > goal:
                break
            total = max(trial.sites, self.least)
        while total < self.most and self._at(total, False).error > goal:
            total += 1
        return share(self.blocks, total), noise

    def _predicted(self, tol: float) -> int:
        """Estimates at whole sites per orbital, up to the tolerance or to where they stop falling."""
        tol, before, shares = max(tol, NEGLIGIBLE), 1.0, weights(self.blocks)
        for total in range(self.step, self.most + 1, self.step):
            tick(f"estimating {total} sites")
            costs = [block.estimate(total // self.step * block.problem.size) for block in self.blocks]
            error = max(float(shares @ costs) ** 0.5, NEGLIGIBLE)
            if error > TRUSTED * before and total > 2 * self.step:
                return total - self.step
            self.rate = log(max(before / error, 1 / TRUSTED)) / self.step
            if error <= tol:
                return max(total - min(floor(log(tol / error) / self.rate), self.step - 1), self.least)
            before = error
        return self.most

    def _climb(self, total: int, tol: float) -> float | None:
        """Up to a size that meets `tol`. If none does, the error at which more sites stopped helping."""
        rough = True
        climbed: dict[int, float] = {}
        while (trial := self._at(total, rough)).error > tol:
            climbed[total] = trial.corrected
            base = max((each for each in climbed if each <= total - 2 * self.step), default=None)
            later = [error for each, error in climbed.items() if base is None or each > base]
            stalled = base is not None and min(later) > STALL * climbed[base]
            if stalled and rough and base is not None:
                # The full search has the last word, at the size where the cheap one stopped gaining.
                total, rough, climbed = base, False, {}
                if trial.error < BELOW_NOISE or self._at(total, rough).corrected <= STALL * trial.corrected:
                    continue
            if stalled or total >= self.most:
                return min(each.corrected for each in self.trials.values())
            aimed = ceil(log(trial.error / tol) / self.rate) if len(self.trials) <= AIMED else 0
            total = min(total + (min(aimed, 2 * self.step) or self.step), self.most)
        return None

    def _narrowed(self, goal: float) -> int:
        """The least size at which a cheap fit meets `goal`, by interpolation between the nearest known."""
        rounds = 0
        while True:
            high, met = min((each, trial) for (each, _), trial in self.trials.items() if trial.error <= goal)
            high = max(min(high, met.sites), self.least)
            missed = [(each, trial.error) for (each, _), trial in self.trials.items() if each < high]
            low = max(missed, default=(self.least - 1, 0))[0]
            if high - low <= 1:
                return high
            spare = log(goal / max(met.error, NEGLIGIBLE * goal))
            above = [(each, trial.error) for (each, _), trial in self.trials.items() if each > high]
            other, error = max(missed, default=min(above, default=(0, 0.0)))
            rate = log(error / met.error) / (high - other) if error and met.error else 0
            rate = rate if rate > 0 else STEEPER * self.rate
            if spare < SURE * rate and self._effort(high).is_large:
                return high
            # Where the error falls in stairs, interpolation creeps. Then each stride must double.
            stride = max(floor(spare / rate), 1, min(2 ** (rounds - AIMED + 1), (high - low) // 2))
            self._at(max(high - int(stride), low + 1), True)
            rounds += 1

    def _effort(self, total: int) -> Effort:
        efforts = (block.effort(total * block.problem.size // self.step) for block in self.blocks)
        return max(efforts, key=lambda each: each.reach)

    def _in_reach(self, total: int, goal: float) -> bool:
        """Whether the full search may meet `goal` where the cheap one has not."""
        effort = self._effort(total)
        if effort.is_large and (total, True) not in self.trials:
            return False
        return effort.reach == inf or self._at(total, True).error <= effort.reach * goal

    def _at(self, total: int, rough: bool) -> Trial:
        if (total, rough) not in self.trials:
            tick(f"trying {total} sites")
            baths = share(self.blocks, total, rough)
            sites = unknowns = numbers = 0
            for block, bath in zip(self.blocks, baths, strict=True):
                problem, count = block.problem, block.copies * len(bath)
                sites += count
                unknowns += count * (problem.size + 1 if problem.real else 2 * problem.size)
                numbers += block.copies * 2 * problem.samples * problem.elements
            error = self.error(baths)
            self.trials[total, rough] = Trial(error, error / max(1 - unknowns / numbers, 0.25) ** 0.5, sites)
        return self.trials[total, rough]
