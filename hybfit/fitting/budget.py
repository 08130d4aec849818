"""How many sites: their shares among the blocks, and the fewest that meet a tolerance."""

from collections.abc import Callable
from typing import NamedTuple

from hybfit.errors import InputError
from hybfit.fitting.block_fit import BlockFit
from hybfit.fitting.expand import NEGLIGIBLE
from hybfit.fitting.sites import Sites
from hybfit.limits import LIMITS

# Two more sites per orbital that leave more than this share of the error have met the noise.
STALL = 0.85
# A bath this close to the noise is as good as any.
NEAR_NOISE = 1.02


def share(blocks: list[BlockFit], total: int, rough: bool = False) -> list[Sites]:
    """The baths of least summed cost with at most `total` sites, equal blocks alike.

    Branch and bound: a size not yet fitted can cost no less than the next larger one that has been.
    """
    fit = BlockFit.rough if rough else BlockFit.best
    if len(blocks) == 1:
        return [fit(blocks[0], total // blocks[0].copies)]
    starts = [len(block.start or ()) for block in blocks]
    spent = sum(block.copies * count for block, count in zip(blocks, starts, strict=True))
    if all(starts) and 0 <= total - spent < min(block.copies for block in blocks):
        return [fit(block, count) for block, count in zip(blocks, starts, strict=True)]
    orbitals = sum(block.copies * block.problem.size for block in blocks)
    sizes = [total * block.problem.size // orbitals for block in blocks]
    known: list[dict[int, Sites]] = [{0: fit(block, 0)} for block in blocks]
    while True:
        for block, fits, size in zip(blocks, known, sizes, strict=True):
            fits[size] = fit(block, size)
        sizes = _knapsack(blocks, known, total)
        if all(size in fits for fits, size in zip(known, sizes, strict=True)):
            return [fits[size] for fits, size in zip(known, sizes, strict=True)]


def _knapsack(blocks: list[BlockFit], known: list[dict[int, Sites]], total: int) -> list[int]:
    """The best sizes among those fitted and their neighbours, by dynamic programming over the sites spent."""
    plans: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for block, fits in zip(blocks, known, strict=True):
        problem = block.problem
        costs = {size: max(sites.cost, NEGLIGIBLE**2) for size, sites in fits.items()}
        top = max(costs)
        # Sites left unused mean that more would not help, unless they wait for a whole multiplet.
        saturated = len(fits[top]) < top - (2 * problem.size if problem.symmetry else 0)
        bounds = {size - 1: cost * (1 + 1e-9) for size, cost in costs.items() if size}
        if not saturated and costs[top] > NEGLIGIBLE**2:
            bounds[top + 1] = problem.floor
        longer: dict[int, tuple[float, list[int]]] = {}
        for size, cost in sorted((bounds | costs).items()):
            for spent, (before, sizes) in plans.items():
                key, value = spent + block.copies * size, before + block.copies * problem.norm**2 * cost
                if key <= total and (key not in longer or value < longer[key][0]):
                    longer[key] = value, [*sizes, size]
        plans = longer
    return min(sorted(plans.items()), key=lambda plan: plan[1][0])[1][1]


def check_enough(blocks: list[BlockFit], total: int) -> None:
    least = min(block.copies for block in blocks)
    if total < least:
        raise InputError(
            f"--nbath {total} cannot be shared alike among {least} equal blocks: "
            f"ask for at least {least} sites, or pick one block with --block"
        )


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

    def fewest(self, tol: float) -> tuple[int, float | None]:
        """The number of sites, and the relative error at which more stopped helping, if they did."""
        noise = self._climb(tol)
        goal = tol if noise is None else max(tol, NEAR_NOISE * noise)
        met = min(total for (total, _), trial in self.trials.items() if trial.error <= goal)
        least = max(min(block.copies for block in self.blocks), self.warm)
        # Cheap fits narrow the range down; only the last steps need the full search.
        below, high = max(least - 1, met - self.step), met
        while high - below > 1:
            middle = (below + high) // 2
            below, high = (below, middle) if self._at(middle, True).error <= goal else (middle, high)
        while high > least and (trial := self._at(high - 1, False)).error <= goal:
            high = max(trial.sites, least)
        while high < met and self._at(high, False).error > goal:
            high += 1
        return high, noise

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
