"""How the sites are shared among the blocks."""

import numpy as np

from hybfit.errors import InputError
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.search.block import BlockFit
from hybfit.results import NEGLIGIBLE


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
    totals, choices = np.append(0.0, np.full(total, np.inf)), []
    for block, fits in zip(blocks, known, strict=True):
        costs = sorted(_costs(block.problem, fits).items())
        table = np.full((len(costs), total + 1), np.inf)
        for row, (size, cost) in zip(table, costs, strict=True):
            if (spent := block.copies * size) <= total:
                row[spent:] = totals[: total + 1 - spent] + block.copies * block.problem.norm**2 * cost
        totals = table.min(axis=0)
        choices.append(np.array([size for size, _ in costs])[table.argmin(axis=0)])
    spent, sizes = int(totals.argmin()), []
    for block, chosen in zip(blocks[::-1], choices[::-1], strict=True):
        sizes.append(int(chosen[spent]))
        spent -= block.copies * sizes[-1]
    return sizes[::-1]


def _costs(problem: Problem, fits: dict[int, Sites]) -> dict[int, float]:
    """The cost of each fitted size, and the least that its neighbours can cost."""
    costs = {size: max(sites.cost, NEGLIGIBLE**2) for size, sites in fits.items()}
    top = max(costs)
    # Sites left unused mean that more would not help, unless they wait for a whole multiplet.
    saturated = len(fits[top]) < top - (2 * problem.size if problem.symmetry else 0)
    bounds = {size - 1: cost * (1 + 1e-9) for size, cost in costs.items() if size}
    if not saturated and costs[top] > NEGLIGIBLE**2:
        bounds[top + 1] = problem.floor
    return bounds | costs


def check_enough(blocks: list[BlockFit], total: int) -> None:
    least = min(block.copies * block.unit for block in blocks)
    if total < least and blocks[0].unit > 1:
        raise InputError(f"--nbath {total} is less than one replica, which has {least} sites")
    if total < least:
        raise InputError(
            f"--nbath {total} cannot be shared alike among {least} equal blocks or partners: "
            f"ask for at least {least} sites, or pick one block with --block"
        )
