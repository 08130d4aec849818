"""How the sites are shared among the blocks."""

from hybfit.errors import InputError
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
    least = min(block.copies * block.unit for block in blocks)
    if total < least and blocks[0].unit > 1:
        raise InputError(f"--nbath {total} is less than one replica, which has {least} sites")
    if total < least:
        raise InputError(
            f"--nbath {total} cannot be shared alike among {least} equal blocks or partners: "
            f"ask for at least {least} sites, or pick one block with --block"
        )
