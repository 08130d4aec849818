"""How many sites: their shares among the blocks, and the fewest that meet a tolerance."""

from collections.abc import Callable
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Verdict:
    total: int
    noise: float | None  # the relative error at which more sites stopped helping


def fewest(blocks: list[BlockFit], tol: float, error: Callable[[list[Sites]], float]) -> Verdict:
    """The fewest sites that meet `tol` or, where the noise lies above it, that come close to the noise."""
    step = sum(block.copies * block.problem.size for block in blocks)
    least = min(block.copies for block in blocks)
    numbers = sum(block.copies * 2 * block.problem.samples * block.problem.elements for block in blocks)
    most = min(LIMITS["sites"], step * min(blocks[0].problem.samples, LIMITS["poles"] // 2))
    warm = sum(block.copies * len(block.start or ()) for block in blocks)
    measured: dict[tuple[int, bool], tuple[float, float]] = {}

    def at(total: int, rough: bool) -> tuple[float, float]:
        """The error, and the same corrected for the share of any noise that so many unknowns absorb."""
        if (total, rough) not in measured:
            baths = share(blocks, total, rough)
            unknowns = sum(
                block.copies
                * len(sites)
                * (block.problem.size + 1 if block.problem.real else 2 * block.problem.size)
                for block, sites in zip(blocks, baths, strict=True)
            )
            value = error(baths)
            measured[total, rough] = value, value / max(1 - unknowns / numbers, 0.25) ** 0.5
        return measured[total, rough]

    ladder, noise = [warm or step], None
    while at(ladder[-1], True)[0] > tol:
        recent = [at(total, True)[1] for total in ladder[-3:]]
        stalled = len(recent) == 3 and min(recent[1:]) > STALL * recent[0]
        if (stalled and at(ladder[-1], False)[1] > STALL * recent[0]) or ladder[-1] + step > most:
            noise = min(corrected for _, corrected in measured.values())
            break
        ladder.append(ladder[-1] + step)
    goal = tol if noise is None else max(tol, NEAR_NOISE * noise)
    high, rough = min(key for key, (value, _) in measured.items() if value <= goal)
    if warm and high == warm:
        return Verdict(high, noise)
    # Cheap fits narrow the range down; only the last steps need the full search.
    low = max([total for total in ladder if total < high], default=least - 1)
    while rough and high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if at(middle, True)[0] <= goal else (middle, high)
    while high > max(least, warm) and at(high - 1, False)[0] <= goal:
        high -= 1
    while at(high, False)[0] > goal and high < ladder[-1]:
        high += 1
    return Verdict(high, noise)
