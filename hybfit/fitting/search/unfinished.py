"""The best that a search has found so far, for progress and for Ctrl-C."""

from hybfit.fitting.model.expand import expand
from hybfit.fitting.model.solutions import PoleFit, Sites, no_sites
from hybfit.fitting.model.watch import Solution, Watch
from hybfit.fitting.search.block import BlockFit
from hybfit.fitting.search.sharing import knapsack


def best_sites(watch: Watch, blocks: list[BlockFit], total: int, enough: float) -> list[Solution]:
    """With at most `total` sites, and no more than a relative error of `enough` takes."""
    known: list[dict[int, Solution]] = []
    for block in blocks:
        known.append({0: no_sites(block.problem)})
        for (kind, length), solution in _by_falling_cost(watch, block):
            if (kind == "replicas") == (block.sites is not block.free):
                known[-1][length * block.problem.size if kind == "poles" else length] = solution
    costs = [{size: solution.cost for size, solution in each.items()} for each in known]
    total = min(total, sum(block.copies * max(each) for block, each in zip(blocks, known, strict=True)))
    return [each[size] for each, size in zip(known, knapsack(blocks, costs, total, enough), strict=True)]


def best_poles(watch: Watch, block: BlockFit, count: int) -> Solution:
    """With at most `count` energies or, once polished, as many sites as those could have."""
    best: Solution = no_sites(block.problem)
    for (kind, length), solution in _by_falling_cost(watch, block):
        if isinstance(solution, Sites) and not block.options.polish:
            length = len(set(solution.energies.tolist()))
        if length <= count * (block.problem.size if kind == "sites" and block.options.polish else 1):
            best = solution
    return best


def as_sites(solution: Solution) -> Sites:
    return expand(solution) if isinstance(solution, PoleFit) else solution


def _by_falling_cost(watch: Watch, block: BlockFit) -> list[tuple[tuple[str, int], Solution]]:
    # The copy is taken at once, since progress is shown from another thread.
    return sorted(watch.found[block.problem].copy().items(), key=lambda item: -item[1].cost)
