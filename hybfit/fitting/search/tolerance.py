"""The fewest sites that meet a tolerance."""

from collections.abc import Callable
from typing import NamedTuple

from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.search.block import BlockFit
from hybfit.fitting.search.sharing import share
from hybfit.limits import LIMITS

# Two more sites per orbital that leave more than this share of the error have met the noise.
STALL = 0.85
# A bath this close to the noise is as good as any.
NEAR_NOISE = 1.02


class Trial(NamedTuple):
    error: float
    corrected: float  # for the share of any noise that so many unknowns absorb
    sites: int


class Tolerance:
    """The fewest sites that meet a tolerance or, where the noise lies above it, come close to that."""

    def __init__(self, blocks: list[BlockFit], error: Callable[[list[Sites]], float]) -> None:
        self.blocks, self.error = blocks, error
        self.step = sum(block.copies * block.problem.size for block in blocks)
        self.warm = sum(block.copies * len(block.start or ()) for block in blocks)
        self.trials: dict[tuple[int, bool], Trial] = {}

    def fewest(self, tol: float) -> tuple[list[Sites], float | None]:
        """The baths, and the relative error at which more stopped helping, if they did."""
        noise = self._climb(tol)
        goal = tol if noise is None else max(tol, NEAR_NOISE * noise)
        met = min(total for (total, _), trial in self.trials.items() if trial.error <= goal)
        least = min(block.copies * block.unit for block in self.blocks)
        # Cheap fits narrow the range down; only the last steps need the full search.
        below, high = max(least - 1, met - self.step), met
        while high - below > 1:
            middle = (below + high) // 2
            below, high = (below, middle) if self._at(middle, True).error <= goal else (middle, high)
        while high > least and (trial := self._at(high - 1, False)).error <= goal:
            high = max(trial.sites, least)
        while high < met and self._at(high, False).error > goal:
            high += 1
        return share(self.blocks, high), noise

    def _climb(self, tol: float) -> float | None:
        most = min(LIMITS["sites"], self.step * min(self.blocks[0].problem.samples, LIMITS["poles"] // 2))
        total, rough = self.warm or self.step, True
        errors: list[float] = []
        while (trial := self._at(total, rough)).error > tol:
            stalled = len(errors) > 1 and min(trial.corrected, errors[-1]) > STALL * errors[-2]
            if stalled and rough:
                # The full search has the last word, at the size where the cheap one stopped gaining.
                total, rough = total - 2 * self.step, False
                errors = errors[:-2]
                # Far below any noise, spare sites rather than the data are what holds a cheap fit back.
                if trial.error > 1e-6 and self._at(total, rough).corrected > STALL * trial.corrected:
                    return min(each.corrected for each in self.trials.values())
            elif stalled or total + self.step > most:
                return min(each.corrected for each in self.trials.values())
            else:
                errors.append(trial.corrected)
                total += self.step
        return None

    def _at(self, total: int, rough: bool) -> Trial:
        if (total, rough) not in self.trials:
            baths = share(self.blocks, total, rough)
            sites = unknowns = numbers = 0
            for block, bath in zip(self.blocks, baths, strict=True):
                problem = block.problem
                sites += block.copies * len(bath)
                unknowns += (
                    block.copies * len(bath) * (problem.size + 1 if problem.real else 2 * problem.size)
                )
                numbers += block.copies * 2 * problem.samples * problem.elements
            error = self.error(baths)
            self.trials[total, rough] = Trial(error, error / max(1 - unknowns / numbers, 0.25) ** 0.5, sites)
        return self.trials[total, rough]
