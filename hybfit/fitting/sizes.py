"""Each block's fit at any size with the user's options, and how the blocks share a number of sites."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any, Literal

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.replicas import Replicas
from hybfit.errors import InputError
from hybfit.fitting import tuning
from hybfit.fitting.blocks import Block
from hybfit.fitting.forms import Searches
from hybfit.fitting.options import Options
from hybfit.fitting.problem import PoleFit, Sites, expand, no_sites, scored, truncate
from hybfit.fitting.sdp import solve_residues
from hybfit.fitting.search import Search, Stage
from hybfit.fitting.watch import Watch, parallel_map, record

# Blocks that differ by less than this share of their norm are twins, as are those that differ by their noise,
# up to this share.
TWINS = 1e-4
NOISY_TWINS = 2e-2

# How a size is fitted:
#   "start"    the first start of the search, as it is
#   "rough"    the minimum below that start
#   "best"     the whole search
#   "local"    the minimum below the user's start
#   "relaxed"  a rough fit of poles whose residues need not be positive, so that its cost is a lower bound
Way = Stage | Literal["local", "relaxed"]


class BlockFit:
    """The fits of one block. Its sizes count poles if `counts_poles`, and else sites.

    Its `twins` are blocks that are so nearly equal that they get the same size and the same minimum.
    """

    def __init__(self, block: Block, searches: Searches, options: Options, counts_poles: bool) -> None:
        self.block = block
        self.problem = block.problem
        self.searches = searches
        self.options = options
        self.counts_poles = counts_poles
        self.search: Search[Any] = searches.over_poles if counts_poles else searches.over_sites
        self.twins: list[BlockFit] = []
        self.known: dict[tuple[int, Way], Sites] = {}
        self._followers: dict[Sites, Sites] = {}

    @property
    def copies(self) -> int:
        """How often the sites of this block are in the bath."""
        return sum(len(fit.block.copies) for fit in (self, *self.twins))

    @property
    def weight(self) -> float:
        """The factor on its cost in that of the whole."""
        return self.copies * (self.problem.norm**2 if self.problem.self_energy is None else self.problem.size)

    @cached_property
    def start(self) -> Sites:
        """This block's share of the option `init`, which may be empty."""
        init, problem = self.options.init, self.problem
        if init is None:
            return no_sites(problem)
        if not isinstance(init, Bath):
            return self._start_at(init)
        sites = self.block.restrict(init)
        if init.replicas is None or self.options.ansatz == "free":
            return sites
        parameters = init.replicas.parameters / problem.frequency_unit
        couplings = init.replicas.couplings / problem.residue_unit**0.5
        return replace(sites, replicas=Replicas(init.replicas.basis, parameters, couplings))

    def at(self, size: int, way: Way) -> Sites:
        if way == "local":
            return self.refined(self.start, size)
        if way == "relaxed":
            return expand(self.searches.relaxed.at(size, "rough"))
        found = self.search.at(size, way)
        if way == "best" and self.options.starts and size:
            found = self.search.improved(found, self._random_starts(size), size)
        return self.search.form.sites(found) if way == "start" else self._as_sites(found)

    def refined(self, start: Sites, size: int) -> Sites:
        """The minimum of at most that size to which `start` leads."""
        search = self.search
        has_too_many_energies = start.distinct > size
        if self._polishes and has_too_many_energies and len(start) <= size * self.problem.size:
            # Such a start is a polished fit already, whose sites have left their poles.
            return self._polished(start)
        first = search.form.adopted(start, size) if len(start) and size else search.form.empty
        return self._as_sites(search.refined(first, size))

    def reach(self, rough: Sites, size: int) -> float:
        """The factor by which the full search may lower the error of a rough fit."""
        if not self.search.has_moves(rough, size):
            return tuning.GAIN_WITHOUT_MOVES
        # Under a mirror, a rough fit of odd size may have given up a pair of sites for one at zero.
        return np.inf if self.problem.symmetry.mirror is not None else tuning.SEARCH_GAIN

    def pieces(self, sites: Sites) -> list[tuple[Block, Sites]]:
        """The finished baths of this block and of its twins."""
        pieces = [(self.block, self._finished(sites))]
        for twin in self.twins:
            if sites not in twin._followers:
                twin._followers[sites] = twin._finished(twin.refined(sites, len(sites)))
            pieces.append((twin.block, twin._followers[sites]))
        return pieces

    def seen(self, watch: Watch) -> dict[int, Sites]:
        """The best that an unfinished search has found, by its size."""
        seen = {0: no_sites(self.problem)}
        # The copy is taken at once, since progress is shown from another thread.
        for solution in sorted(watch.found[self.problem].copy().values(), key=lambda found: -found.cost):
            sites = expand(solution) if isinstance(solution, PoleFit) else solution
            if (sites.replicas is None) != (self.options.ansatz == "free"):
                continue
            size = sites.distinct if self.counts_poles else len(sites)
            if self._polishes and isinstance(solution, Sites):
                size = ceil(len(sites) / self.problem.size)
            seen[size] = sites
        return seen

    @property
    def _polishes(self) -> bool:
        return self.counts_poles and self.options.polish

    def _as_sites(self, solution: PoleFit | Sites) -> Sites:
        sites = self.search.form.sites(solution)
        if not self._polishes or not len(sites):
            return sites
        return self._polished(truncate(self.problem, sites, self.options.threshold))

    def _polished(self, sites: Sites) -> Sites:
        free = self.searches.free
        return free.refined(free.form.adopted(sites, len(sites)), len(sites))

    def _finished(self, sites: Sites) -> Sites:
        """`sites` without the negligible ones, and with one energy for those that have become degenerate."""
        if sites.replicas is not None or not len(sites):
            return sites
        sites = truncate(self.problem, sites, self.options.threshold).by_energy()
        levels = sites.levels()
        if len(levels) == sites.distinct:
            return sites
        energies = sites.energies.copy()
        for level in levels:
            energies[level] = energies[level].mean()
        joined = scored(self.problem, Sites(energies, sites.couplings, converged=sites.converged))
        return joined if joined.cost < sites.cost * (1 + 1e-6) + 1e-3 * Sites.EXACT else sites

    def _start_at(self, energies: Array) -> Sites:
        """A bath with these energies, which are in the user's units."""
        problem = self.problem
        poles = np.unique(self.block.own_energies(energies))
        if len(poles) >= len(problem.data):
            raise InputError(
                f"{spell('init')} has {len(poles)} energies, more than the data can fix",
                code="invalid-option",
            )
        if self.counts_poles or problem.size == 1:
            # Poles need no residues to start from.
            return Sites(poles, np.ones((len(poles), problem.size)))
        return expand(PoleFit(poles, solve_residues(problem, poles).matrices))

    def _random_starts(self, size: int) -> list[Any]:
        """Their energies are spread as those of a larger bath are, and so cover every scale of the data."""
        problem, nodes = self.problem, self.problem.nodes
        places = nodes.position(self.searches.spectrum(2 * size + 2).energies)
        if len(places):
            places = np.concatenate([places[:1] - 0.5, places, places[-1:] + 0.5])
        else:
            places = np.array([-1, 1])
        starts = []
        for index in range(self.options.starts):
            random = np.random.default_rng([self.options.seed, index])
            positions = np.interp(random.uniform(size=size), np.linspace(0, 1, len(places)), places)
            energies = nodes.confine(nodes.energy(positions))
            draws = random.normal(size=(size, problem.size, 2))
            couplings = draws[..., 0] if problem.real else draws.view(complex)[..., 0]
            # The couplings are scaled so that the bath is about as large as the data.
            lengths = np.linalg.norm(nodes.kernel(energies)[0], axis=1)
            bath = Sites(energies, couplings / np.sqrt(size * problem.size * lengths)[:, None])
            starts.append(self.search.form.adopted(bath, size))
        return starts


def fit_blocks(fits: list[BlockFit], sizes: list[int], way: Way) -> list[Sites]:
    """The bath of each block at its size. The workers share out those that are not yet known."""
    # Blocks with one problem have the same answer, so they make one task, unless each has its own start.
    groups: dict[tuple[object, int], list[BlockFit]] = {}
    for fit, size in zip(fits, sizes, strict=True):
        if (size, way) not in fit.known:
            groups.setdefault((fit if way == "local" else fit.problem, size), []).append(fit)
    tasks = [(group[0], size, way) for (_, size), group in groups.items()]
    for ((_, size), group), sites in zip(groups.items(), parallel_map(BlockFit.at, tasks), strict=True):
        if way not in ("start", "relaxed"):
            record(group[0].problem, sites)
        for fit in group:
            fit.known[size, way] = sites
    return [fit.known[size, way] for fit, size in zip(fits, sizes, strict=True)]


@dataclass(frozen=True, eq=False)
class Budget:
    """Blocks that have one size together: a number of sites that they share, or of poles for each."""

    fits: list[BlockFit]
    parts: list[Array] | None = None  # with `per_block`, the blocks of orbitals that each get the size

    @property
    def counts_poles(self) -> bool:
        return self.fits[0].counts_poles

    @property
    def least(self) -> int:
        """The smallest size at which there is a bath."""
        return 1 if self.counts_poles else min(fit.copies * fit.search.form.unit for fit in self.fits)

    @property
    def per_pole(self) -> int:
        """The size that one pole of full rank for each block amounts to."""
        return 1 if self.counts_poles else sum(fit.copies * fit.problem.size for fit in self.fits)

    @property
    def most_poles(self) -> int:
        """The poles that the data can fix in every block."""
        return min(min(fit.problem.most_poles, fit.problem.samples) for fit in self.fits)

    def has(self, orbital: int) -> bool:
        return self.parts is None or any(orbital in part for part in self.parts)

    def total(self, size: float) -> int:
        """What these blocks have together, of the size that the user has given."""
        return int(size) if self.parts is None or self.counts_poles else int(size) * len(self.parts)

    def spent(self, solutions: list[Sites]) -> int:
        """The size that the baths really have."""
        if self.counts_poles:
            return max(sites.distinct for sites in solutions)
        return sum(fit.copies * len(sites) for fit, sites in zip(self.fits, solutions, strict=True))

    def cost(self, solutions: list[Sites]) -> float:
        """That of the whole, with the directions that were left out of the blocks."""
        costs = [sites.cost + fit.problem.dropped for fit, sites in zip(self.fits, solutions, strict=True)]
        return float(self._weights @ costs)

    def pieces(self, solutions: list[Sites]) -> list[tuple[Block, Sites]]:
        return [piece for fit, sites in zip(self.fits, solutions, strict=True) for piece in fit.pieces(sites)]

    def fitted(self, total: int) -> list[Sites]:
        """The final baths: those of the search, unless the user's start leads to some about as good."""
        options = self.fits[0].options
        if options.init is None:
            return self.at(total, "best")
        # The paper's algorithm is one descent, with no search.
        if options.local or options.solver == "cvxpy":
            return self.at(total, "local")
        searched = self.at(total, "best")
        own = self._from_start(total, searched)
        if own is None:
            return searched
        if not self.counts_poles and list(map(len, own)) != list(map(len, searched)):
            is_exact = all(sites.is_exact for sites in own)
            return own if is_exact or _stays(self.cost(own), self.cost(searched)) else searched
        # With the same sizes each block decides for itself, so that a weak one is not trapped unseen.
        chosen = []
        for fit, mine, best in zip(self.fits, own, searched, strict=True):
            dropped = fit.problem.dropped
            chosen.append(mine if mine.is_exact or _stays(mine.cost + dropped, best.cost + dropped) else best)
        return chosen

    def _from_start(self, total: int, searched: list[Sites]) -> list[Sites] | None:
        """The minimum of the user's start. A bath of another size than the `searched` one has none here."""
        is_list_of_energies = not isinstance(self.fits[0].options.init, Bath)
        if self.counts_poles or (is_list_of_energies and len(self.fits) == 1):
            return self.at(total, "local")
        starts = [fit.start for fit in self.fits]
        if self.spent(searched) <= self.spent(starts) <= total:
            return fit_blocks(self.fits, [len(start) for start in starts], "local")
        return None

    def at(self, total: int, way: Way) -> list[Sites]:
        """The baths of least summed cost. Equal blocks get equal baths."""
        fits = self.fits
        if self.counts_poles:
            return fit_blocks(fits, [total] * len(fits), way)
        if len(fits) == 1:
            return fit_blocks(fits, [total // fits[0].copies], way)
        starts = [fit.start for fit in fits]
        if way == "local" and 0 <= total - self.spent(starts) < self.least:
            return fit_blocks(fits, [len(start) for start in starts], way)
        sizes, known = self._allocated(total, "rough" if way == "best" else way)
        return self._searched(total, sizes, known) if way == "best" else fit_blocks(fits, sizes, way)

    def best_so_far(self, watch: Watch, total: int, enough: float = 0.0) -> list[Sites]:
        """The baths of an unfinished search, no larger than it takes to reach the relative error `enough`."""
        seen = [fit.seen(watch) for fit in self.fits]
        if self.counts_poles:
            allowed = [[sites for size, sites in found.items() if size <= total] for found in seen]
            return [min(baths, key=lambda sites: sites.cost) for baths in allowed]
        costs = [{size: sites.cost for size, sites in found.items()} for found in seen]
        most = sum(fit.copies * max(found) for fit, found in zip(self.fits, seen, strict=True))
        sizes = self._knapsack(costs, min(total, most), enough)
        return [found[size] for found, size in zip(seen, sizes, strict=True)]

    @cached_property
    def _weights(self) -> Array:
        weights = np.array([fit.weight for fit in self.fits])
        return np.asarray(weights / weights.sum())

    def _allocated(self, total: int, way: Way) -> tuple[list[int], list[dict[int, Sites]]]:
        """The size of each block, and all its fits by their size.

        This is branch and bound. A size that has not been fitted yet costs no less than the next larger one
        that has.
        """
        sizes = [total * fit.problem.size // self.per_pole for fit in self.fits]
        known = [{0: fit.search.form.sites(fit.search.form.empty)} for fit in self.fits]
        while True:
            for found, size, sites in zip(known, sizes, fit_blocks(self.fits, sizes, way), strict=True):
                found[size] = sites
            costs = [_costs_and_bounds(fit, found) for fit, found in zip(self.fits, known, strict=True)]
            sizes = self._knapsack(costs, total)
            if all(size in found for found, size in zip(known, sizes, strict=True)):
                return sizes, known

    def _searched(self, total: int, sizes: list[int], known: list[dict[int, Sites]]) -> list[Sites]:
        """The full search at `sizes`, and at any `known` sizes that it might make the better choice."""
        hoped = [
            {size: _cost(sites) / fit.reach(sites, size) ** 2 for size, sites in found.items()}
            for fit, found in zip(self.fits, known, strict=True)
        ]
        while True:
            searched = fit_blocks(self.fits, sizes, "best")
            for costs, size, sites in zip(hoped, sizes, searched, strict=True):
                costs[size] = _cost(sites)
            best_sizes = self._knapsack(hoped, total)
            if best_sizes == sizes:
                return searched
            sizes = best_sizes

    def _knapsack(self, costs: list[dict[int, float]], total: int, enough: float = 0) -> list[int]:
        """The size of each block that gives the least summed cost, by dynamic programming over the sites.

        `costs` has each block's cost by its size. Of all choices that reach the relative error `enough`, the
        one with the fewest sites is taken.
        """
        # least[n] is the least cost of the blocks so far, with exactly n sites spent on them.
        least = np.append(0.0, np.full(total, np.inf))
        choices = []
        for fit, weight, known in zip(self.fits, self._weights, costs, strict=True):
            table = np.full((len(known), total + 1), np.inf)
            for row, (size, cost) in zip(table, sorted(known.items()), strict=True):
                spent = fit.copies * size
                if spent <= total:
                    row[spent:] = least[: total + 1 - spent] + weight * cost
            least = table.min(axis=0)
            choices.append(np.array(sorted(known))[table.argmin(axis=0)])

        spent = int(np.maximum(least, enough**2).argmin())
        sizes = []
        for fit, chosen in zip(self.fits[::-1], choices[::-1], strict=True):
            sizes.append(int(chosen[spent]))
            spent -= fit.copies * sizes[-1]
        return sizes[::-1]


def budgets(fits: list[BlockFit], per_block: bool, noise: Callable[[], float]) -> list[Budget]:
    """One for all blocks, or with `per_block` one for each family. `noise` gives that of the data."""
    if per_block:
        families: dict[int, Budget] = {}
        for fit in fits:
            families.setdefault(fit.block.family, Budget([], fit.block.parts)).fits.append(fit)
        return list(families.values())
    leaders: list[BlockFit] = []
    for fit in fits:
        leader = next((leader for leader in leaders if _are_twins(leader, fit, noise)), None)
        if leader is None:
            leaders.append(fit)
        else:
            leader.twins.append(fit)
    return [Budget(leaders)]


def _are_twins(first: BlockFit, second: BlockFit, noise: Callable[[], float]) -> bool:
    """Whether two blocks differ by no more than noise or a solver's errors would make equal ones differ."""
    one, other = first.problem, second.problem
    if first.counts_poles or one is other or abs(one.norm / other.norm - 1) > NOISY_TWINS:
        return False
    if (
        one.data.shape != other.data.shape
        or one.real != other.real
        or not one.symmetry.is_like(other.symmetry)
    ):
        return False
    if one.self_energy is not None and one.size > 1:
        # Their levels may differ.
        return False
    difference = norm(one.data - other.norm / one.norm * other.data)
    return difference < TWINS or (difference < NOISY_TWINS and difference < 3 * noise())


def _stays(own_cost: float, searched_cost: float) -> bool:
    """Whether the minimum of the user's start is kept."""
    return searched_cost > tuning.JUMP**2 * own_cost


def _cost(sites: Sites) -> float:
    """Exact fits all count as equal, so that none takes sites for the sake of rounding errors."""
    return max(sites.cost, Sites.EXACT)


def _costs_and_bounds(fit: BlockFit, found: dict[int, Sites]) -> dict[int, float]:
    """The cost of each fitted size, and a lower bound on that of the sizes next to them."""
    problem = fit.problem
    costs = {size: _cost(sites) for size, sites in found.items()}
    bounds = {size - 1: cost * (1 + 1e-9) for size, cost in costs.items() if size}
    largest = max(costs)
    # Sites left unused mean that more would not help, unless they wait for a whole multiplet.
    waiting = 2 * problem.size if problem.symmetry else 0
    is_saturated = len(found[largest]) < largest - waiting
    if not is_saturated and not found[largest].is_exact:
        bounds[largest + 1] = problem.floor
    return bounds | costs
