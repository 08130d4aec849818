"""The best that a search has found so far, for the progress line and for Ctrl-C."""

from hybfit.fitting.problem import PoleFit, Sites, expand, no_sites
from hybfit.fitting.search.block import BlockFit
from hybfit.fitting.search.sharing import knapsack
from hybfit.fitting.watch import Solution, Watch


def best_sites(watch: Watch, blocks: list[BlockFit], total: int, enough: float) -> list[Solution]:
    """A solution for each block, with at most `total` sites in all.

    They have no more sites than it takes to reach the relative error `enough`.
    """
    known = [_by_sites(watch, block) for block in blocks]
    costs = [{size: solution.cost for size, solution in solutions.items()} for solutions in known]
    most = sum(block.copies * max(solutions) for block, solutions in zip(blocks, known, strict=True))
    sizes = knapsack(blocks, costs, min(total, most), enough)
    return [solutions[size] for solutions, size in zip(known, sizes, strict=True)]


def best_poles(watch: Watch, block: BlockFit, count: int) -> Solution:
    """A solution with at most `count` energies or, once polished, as many sites as those could have."""
    best: Solution = no_sites(block.problem)
    for (kind, length), solution in _by_falling_cost(watch, block):
        if isinstance(solution, Sites) and not block.options.polish:
            is_allowed = len(set(solution.energies.tolist())) <= count
        elif kind == "sites":
            is_allowed = length <= count * block.problem.size
        else:
            is_allowed = length <= count
        if is_allowed:
            best = solution
    return best


def as_sites(solution: Solution) -> Sites:
    return expand(solution) if isinstance(solution, PoleFit) else solution


def _by_sites(watch: Watch, block: BlockFit) -> dict[int, Solution]:
    """The best solution of the form that was asked for, by its number of sites."""
    kinds = ("poles", "sites") if block.replicas is None else ("replicas",)
    solutions: dict[int, Solution] = {0: no_sites(block.problem)}
    for (kind, length), solution in _by_falling_cost(watch, block):
        if kind in kinds:
            sites = length * block.problem.size if kind == "poles" else length
            solutions[sites] = solution
    return solutions


def _by_falling_cost(watch: Watch, block: BlockFit) -> list[tuple[tuple[str, int], Solution]]:
    # The copy is taken at once, since progress is shown from another thread.
    return sorted(watch.found[block.problem].copy().items(), key=lambda item: -item[1].cost)
