"""How the sites are shared among the blocks."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.results import NEGLIGIBLE
from hybfit.errors import InputError
from hybfit.fitting.model.solutions import Sites, no_sites
from hybfit.fitting.search.block import BlockFit, Stage, fit_blocks

# The full search is hoped to gain no more than this factor on the error of a cheap fit.
HOPE = 1.4
# An unconverged fit without constraints is trusted to this share of its cost.
RELAXED = 0.8


def share(blocks: list[BlockFit], total: int, rough: bool = False) -> list[Sites]:
    """The baths of least summed cost with at most `total` sites, equal blocks alike.

    Branch and bound on cheap fits: a size not yet fitted costs no less than the next larger one that is.
    """
    stage: Stage = "rough" if rough else "best"
    if len(blocks) == 1:
        return fit_blocks(blocks, [total // blocks[0].copies], stage)
    starts = [len(block.start or ()) for block in blocks]
    spent = sum(block.copies * count for block, count in zip(blocks, starts, strict=True))
    if all(starts) and 0 <= total - spent < min(block.copies for block in blocks):
        return fit_blocks(blocks, starts, stage)
    orbitals = sum(block.copies * block.problem.size for block in blocks)
    sizes = [total * block.problem.size // orbitals for block in blocks]
    known = [{0: no_sites(block.problem)} for block in blocks]
    while True:
        for fits, size, sites in zip(known, sizes, fit_blocks(blocks, sizes, "rough"), strict=True):
            fits[size] = sites
        sizes = knapsack(blocks, [_costs(*each) for each in zip(blocks, known, strict=True)], total)
        if all(size in fits for fits, size in zip(known, sizes, strict=True)):
            break
    return fit_blocks(blocks, sizes, stage) if rough else _searched(blocks, known, sizes, total)


def _searched(
    blocks: list[BlockFit], known: list[dict[int, Sites]], sizes: list[int], total: int
) -> list[Sites]:
    """The full search at `sizes`, and at any of the `known` ones that it might make the better choice."""
    hoped = [
        {
            size: max(sites.cost, NEGLIGIBLE**2) / min(block.effort(size).reach, HOPE) ** 2
            for size, sites in fits.items()
        }
        for block, fits in zip(blocks, known, strict=True)
    ]
    while True:
        found = fit_blocks(blocks, sizes, "best")
        for costs, size, sites in zip(hoped, sizes, found, strict=True):
            costs[size] = max(sites.cost, NEGLIGIBLE**2)
        if sizes == (sizes := knapsack(blocks, hoped, total)):
            return found


def knapsack(
    blocks: list[BlockFit], costs: list[dict[int, float]], total: int, enough: float = 0
) -> list[int]:
    """The sizes of least summed cost, by dynamic programming over the sites spent.

    Of all whose relative error is `enough`, the smallest.
    """
    totals, choices = np.append(0.0, np.full(total, np.inf)), []
    for block, share_of_norm, known in zip(blocks, weights(blocks), costs, strict=True):
        table = np.full((len(known), total + 1), np.inf)
        for row, (size, cost) in zip(table, sorted(known.items()), strict=True):
            if (spent := block.copies * size) <= total:
                row[spent:] = totals[: total + 1 - spent] + share_of_norm * cost
        totals = table.min(axis=0)
        choices.append(np.array(sorted(known))[table.argmin(axis=0)])
    spent, sizes = int(np.maximum(totals, enough**2).argmin()), []
    for block, chosen in zip(blocks[::-1], choices[::-1], strict=True):
        sizes.append(int(chosen[spent]))
        spent -= block.copies * sizes[-1]
    return sizes[::-1]


def weights(blocks: list[BlockFit]) -> Array:
    """Each block's share of the squared norm of the data."""
    squares = np.array([block.copies * block.problem.norm**2 for block in blocks])
    return squares / squares.sum()


def _costs(block: BlockFit, fits: dict[int, Sites]) -> dict[int, float]:
    """The cost of each fitted size, and the least that its neighbours can cost."""
    problem = block.problem
    costs = {size: max(sites.cost, NEGLIGIBLE**2) for size, sites in fits.items()}
    top = max(costs)
    # Sites left unused mean that more would not help, unless they wait for a whole multiplet.
    saturated = len(fits[top]) < top - (2 * problem.size if problem.symmetry else 0)
    bounds = {size - 1: cost * (1 + 1e-9) for size, cost in costs.items() if size}
    if not saturated and costs[top] > NEGLIGIBLE**2:
        bounds[top + 1] = problem.floor
    if problem.size == 1 and block.start is None and not block.options.starts:
        # With one orbital, the fit without constraints is a close lower bound.
        bounds = {
            size: max(cost, RELAXED * block.estimate(size))
            for size, cost in bounds.items()
            if size not in costs
        }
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
