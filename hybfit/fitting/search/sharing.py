"""How the sites are shared among the blocks."""

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.results import NEGLIGIBLE
from hybfit.errors import InputError, Remedy
from hybfit.fitting.problem import Sites, no_sites
from hybfit.fitting.search.block import BlockFit, Stage, fit_blocks

# The full search is assumed to lower the error of a rough fit by at most this factor.
MOST_SEARCH_GAIN = 1.4
# A fit without cone constraints is not converged, so only this share of its cost counts as a lower bound.
RELAXED_MARGIN = 0.8


def share(blocks: list[BlockFit], total: int, rough: bool = False) -> list[Sites]:
    """The baths of least summed cost with at most `total` sites. Equal blocks get equal baths.

    This is branch and bound on rough fits. A size that has not been fitted yet costs no less than the next
    larger one that has.
    """
    stage: Stage = "rough" if rough else "best"
    if len(blocks) == 1:
        return fit_blocks(blocks, [total // blocks[0].copies], stage)
    warm_sizes = [block.start_size for block in blocks]
    spent = sum(block.copies * size for block, size in zip(blocks, warm_sizes, strict=True))
    if 0 <= total - spent < min(block.copies for block in blocks) and all(block.is_warm for block in blocks):
        return fit_blocks(blocks, warm_sizes, stage)

    orbitals = sum(block.copies * block.problem.size for block in blocks)
    sizes = [total * block.problem.size // orbitals for block in blocks]
    # For each block, its rough fits by their size.
    known = [{0: no_sites(block.problem)} for block in blocks]
    while True:
        for fits, size, sites in zip(known, sizes, fit_blocks(blocks, sizes, "rough"), strict=True):
            fits[size] = sites
        costs = [_costs_and_bounds(block, fits) for block, fits in zip(blocks, known, strict=True)]
        sizes = knapsack(blocks, costs, total)
        if all(size in fits for fits, size in zip(known, sizes, strict=True)):
            break
    if rough:
        return fit_blocks(blocks, sizes, stage)
    return _searched(blocks, known, sizes, total)


def _searched(
    blocks: list[BlockFit], known: list[dict[int, Sites]], sizes: list[int], total: int
) -> list[Sites]:
    """The full search at `sizes`, and at any of the `known` sizes that it might make the better choice."""
    hoped_costs = []
    for block, fits in zip(blocks, known, strict=True):
        gains = {size: min(block.effort(size).reach, MOST_SEARCH_GAIN) for size in fits}
        hoped_costs.append({size: _cost(sites) / gains[size] ** 2 for size, sites in fits.items()})
    while True:
        found = fit_blocks(blocks, sizes, "best")
        for costs, size, sites in zip(hoped_costs, sizes, found, strict=True):
            costs[size] = _cost(sites)
        best_sizes = knapsack(blocks, hoped_costs, total)
        if best_sizes == sizes:
            return found
        sizes = best_sizes


def knapsack(
    blocks: list[BlockFit], costs: list[dict[int, float]], total: int, enough: float = 0
) -> list[int]:
    """The size of each block that gives the least summed cost, by dynamic programming over the sites spent.

    `costs` has each block's cost by its size. Of all choices that reach the relative error `enough`, the one
    with the fewest sites is taken.
    """
    # least[n] is the least cost of the blocks so far, with exactly n sites spent on them.
    least = np.append(0.0, np.full(total, np.inf))
    choices = []
    for block, weight, known in zip(blocks, weights(blocks), costs, strict=True):
        table = np.full((len(known), total + 1), np.inf)
        for row, (size, cost) in zip(table, sorted(known.items()), strict=True):
            spent = block.copies * size
            if spent <= total:
                row[spent:] = least[: total + 1 - spent] + weight * cost
        least = table.min(axis=0)
        choices.append(np.array(sorted(known))[table.argmin(axis=0)])

    spent = int(np.maximum(least, enough**2).argmin())
    sizes = []
    for block, chosen in zip(blocks[::-1], choices[::-1], strict=True):
        sizes.append(int(chosen[spent]))
        spent -= block.copies * sizes[-1]
    return sizes[::-1]


def weights(blocks: list[BlockFit]) -> Array:
    """Each block's share of the squared norm of the data."""
    squares = np.array([block.copies * block.problem.norm**2 for block in blocks])
    return squares / squares.sum()


def _cost(sites: Sites) -> float:
    """Exact fits all count as equal, so that none takes sites for the sake of rounding errors."""
    return max(sites.cost, NEGLIGIBLE**2)


def _costs_and_bounds(block: BlockFit, fits: dict[int, Sites]) -> dict[int, float]:
    """The cost of each fitted size, and a lower bound on that of the sizes next to them."""
    problem = block.problem
    costs = {size: _cost(sites) for size, sites in fits.items()}
    bounds = {size - 1: cost * (1 + 1e-9) for size, cost in costs.items() if size}
    largest = max(costs)
    # Sites left unused mean that more would not help, unless they wait for a whole multiplet.
    waiting = 2 * problem.size if problem.symmetry else 0
    is_saturated = len(fits[largest]) < largest - waiting
    if not is_saturated and costs[largest] > NEGLIGIBLE**2:
        bounds[largest + 1] = problem.floor
    if problem.size == 1 and not block.options.starts:
        # With one orbital, the fit without cone constraints is a close lower bound.
        for size in bounds.keys() - costs.keys():
            bounds[size] = max(bounds[size], RELAXED_MARGIN * block.estimate(size))
    return bounds | costs


def check_enough(blocks: list[BlockFit], total: int) -> None:
    """Refuse a number of sites with which no block can have a bath."""
    least = min(block.copies * block.unit for block in blocks)
    if total >= least:
        return
    asked = spell("nbath", total)
    if blocks[0].unit > 1:
        raise InputError(
            f"{asked} is less than one replica, which has {least} sites",
            Remedy.increase("nbath", note=f"to at least {least}"),
            code="invalid-option",
        )
    raise InputError(
        f"{asked} cannot be shared alike among {least} equal blocks or partners",
        Remedy.increase("nbath", note=f"to at least {least} sites"),
        Remedy.use("to pick one block", block=...),
        code="invalid-option",
    )
