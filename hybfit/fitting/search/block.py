"""One block's fit at any size: the search or a warm start, and then any random starts on top."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.replicas import Replicas
from hybfit.errors import InputError
from hybfit.fitting.model.cost import RealAxisNodes
from hybfit.fitting.model.expand import expand, truncate
from hybfit.fitting.model.problem import EXACT, Problem
from hybfit.fitting.model.solutions import PoleFit, Sites, scored
from hybfit.fitting.model.watch import parallel_map, record
from hybfit.fitting.options import Options
from hybfit.fitting.poles import reference
from hybfit.fitting.poles.descent import refine_poles
from hybfit.fitting.poles.residues import solve_residues
from hybfit.fitting.prepare.blocks import Block
from hybfit.fitting.search.effort import Effort, effort
from hybfit.fitting.search.poles import PoleSearch, pole_additions
from hybfit.fitting.search.replicas import ReplicaSearch
from hybfit.fitting.search.sites import SiteSearch
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.warm import merged_poles, refit
from hybfit.remedies import Remedy

# What a size counts: poles, sites of a rough fit, or sites of the full search.
Stage = Literal["poles", "rough", "best"]

# A pole is added to a start only if it leaves less than this share of the cost.
USEFUL_POLE = 0.999
# A random start replaces the best fit only if it gains this share of the cost, which rounding cannot.
RANDOM_POLES_RTOL = 1e-6
RANDOM_SITES_RTOL = 1e-5


def settle_poles(problem: Problem, start: Array, maxiter: int, solver: str, count: int = 0) -> PoleFit:
    """One local refinement of `count` poles, by default as many as `start` has.

    A pole without weight can move at no cost, so it goes to where a residue gains most.
    """
    count = count or len(start)
    is_mirrored = problem.symmetry.mirror is not None
    if is_mirrored and problem.nodes.has_zero and len(start) % 2:
        # The middle pole would be its own mirror image, at the node z = 0.
        start = np.delete(np.sort(start), len(start) // 2)
    if solver == "cvxpy":
        return reference.refine(problem, start, maxiter)
    stride = 2 if is_mirrored else 1
    best = refine_poles(problem, start, maxiter)
    while len(best.poles) + stride <= count and best.cost > EXACT and best.converged:
        larger = [refine_poles(problem, poles, maxiter) for poles in pole_additions(problem, best, 1)]
        if not larger or larger[0].cost > USEFUL_POLE * best.cost:
            break
        best = larger[0]
    return best


def block_fits(blocks: list[Block], options: Options, ansatz: str | None) -> list["BlockFit"]:
    """A `BlockFit` for each block. Related blocks have one problem, and share its searches."""
    searches = {block.problem: _free_search(block.problem, options.maxiter) for block in blocks}
    return [BlockFit(block, searches[block.problem], options, ansatz) for block in blocks]


def _free_search(problem: Problem, maxiter: int) -> SiteSearch:
    if isinstance(problem.nodes, RealAxisNodes):
        from hybfit.fitting.search.real_axis import RealAxisSiteSearch

        return RealAxisSiteSearch(problem, maxiter)
    return SiteSearch(PoleSearch(problem, maxiter))


def fit_blocks(fits: list["BlockFit"], sizes: list[int], stage: Stage) -> list[Sites]:
    """The bath of each block at its size. The workers share out those that are not yet known."""
    # Blocks with one problem and no start of their own have the same answer, so they make one task.
    groups: dict[tuple[Problem | BlockFit, int], list[BlockFit]] = {}
    for fit, size in zip(fits, sizes, strict=True):
        if (stage, size) not in fit.known:
            owner = fit.problem if fit.start is None else fit
            groups.setdefault((owner, size), []).append(fit)
    tasks = [(group[-1], size, stage) for (_, size), group in groups.items()]
    for ((_, size), group), sites in zip(groups.items(), parallel_map(BlockFit.at, tasks), strict=True):
        record(group[-1].problem, sites)
        for fit in group:
            fit.known[stage, size] = sites
    return [fit.known[stage, size] for fit, size in zip(fits, sizes, strict=True)]


class BlockFit:
    """The searches of one block, and the user's options for them."""

    def __init__(self, block: Block, free: SiteSearch, options: Options, ansatz: str | None) -> None:
        self._block = block
        self.problem = block.problem
        self.options = options
        self.copies = len(block.copies)
        self.has_replicas = ansatz is not None
        # The searches over poles, over free sites, and over the kind of sites that was asked for.
        self.poles = free.poles
        self.free = free
        self.sites = free if ansatz is None else ReplicaSearch.of(free, ansatz, options)
        # Sites come in bundles of this many.
        self.unit = self.sites.unit if isinstance(self.sites, ReplicaSearch) else 1
        self.known: dict[tuple[Stage, int], Sites] = {}

    @cached_property
    def start(self) -> Sites | None:
        """This block's share of the option `init`, if it has one."""
        init = self.options.init
        if init is None:
            return None
        if not isinstance(init, Bath):
            return self._start_at_energies(init) or None
        sites = self._block.restrict(init)
        if init.replicas is None or not self.has_replicas:
            return sites or None
        replicas = Replicas(
            init.replicas.basis,
            init.replicas.parameters / self.problem.frequency_unit,
            init.replicas.couplings / self.problem.residue_unit**0.5,
        )
        return replace(sites, replicas=replicas)

    @property
    def start_size(self) -> int:
        return 0 if self.start is None else len(self.start)

    def at(self, size: int, stage: Stage) -> Sites:
        if stage == "poles":
            return self._with_poles(size)
        if stage == "rough" and self.start is None:
            return self.sites.rough(size)
        return self._with_sites(size)

    def estimate(self, count: int) -> float:
        """The cost of `count` free sites within a factor of some ten, with no descent."""
        return self.free.estimate(count)

    def effort(self, count: int) -> Effort:
        """A warm start is its own full search, and the search over replicas has no known reach."""
        free = effort(self.problem, count)
        if self.start is not None or not count:
            return free._replace(reach=1.0)
        return free._replace(reach=np.inf) if self.has_replicas else free

    def finished(self, sites: Sites) -> Sites:
        """`sites` without the negligible ones, and with one energy for those that have become degenerate."""
        if sites.replicas is not None:
            return sites
        sites = truncate(self.problem, sites, self.options.threshold).by_energy()
        levels = sites.levels()
        if len(levels) == len(sites):
            return sites
        energies = sites.energies.copy()
        for level in levels:
            energies[level] = energies[level].mean()
        joined = scored(self.problem, Sites(energies, sites.couplings, converged=sites.converged))
        return joined if joined.cost < sites.cost * (1 + 1e-6) + EXACT else sites

    def _start_at_energies(self, energies: Array) -> Sites:
        """The best bath with these energies, which are in the user's units."""
        problem = self.problem
        poles = problem.nodes.confine(np.array(sorted(set(energies.tolist()))) / problem.frequency_unit)
        if len(poles) >= len(problem.data):
            raise InputError(
                f"{spell('init')} has {len(poles)} energies, more than the data can fix",
                code="invalid-option",
            )
        return expand(PoleFit(poles, solve_residues(problem, poles).matrices, np.inf))

    def _with_sites(self, count: int) -> Sites:
        if self.start is None:
            best = self.sites.best(count)
        elif isinstance(self.sites, ReplicaSearch):
            best = self.sites.from_start(self.start, count)
        else:
            best = self.sites.refit(self.start, count)
        for found in parallel_map(self.sites.refit, [(start, count) for start in self._random_sites(count)]):
            record(self.problem, found)
            if found.cost < best.cost * (1 - RANDOM_SITES_RTOL) and best.cost > EXACT:
                best = found
        return best

    def _with_poles(self, count: int) -> Sites:
        """The paper's fit, truncated, and polished if that is asked for."""
        problem, options = self.problem, self.options
        if problem.symmetry.mirror is not None and problem.nodes.has_zero and count == 1:
            raise InputError(
                f"{spell('symmetry', 'ph')} puts a single pole at 0, where the grid has a point",
                Remedy.use(npoles=2),
                code="conflicting-options",
            )
        if self.start is not None and self._is_polished_start(self.start, count):
            return self.finished(refit(problem, self.start, len(self.start), options.maxiter))

        tasks = [(problem, start, options.maxiter, options.solver) for start in self._random_energies(count)]
        best = self._first_poles(count)
        for fit in parallel_map(settle_poles, tasks):
            record(problem, fit)
            if fit.cost < best.cost * (1 - RANDOM_POLES_RTOL):
                best = fit
        sites = truncate(problem, expand(best), options.threshold)
        if not options.polish:
            return sites
        if options.init is None:
            return self.finished(self.free.polish(sites))
        return self.finished(refine_sites(problem, sites, options.maxiter))

    def _is_polished_start(self, start: Sites, count: int) -> bool:
        """Whether `start` could be the polished fit with `count` poles, so that it needs no fit of poles."""
        if not self.options.polish or not isinstance(self.options.init, Bath):
            return False
        return len(set(start.energies.tolist())) > count and len(start) <= count * self.problem.size

    def _first_poles(self, count: int) -> PoleFit:
        """The fit of poles from the user's start, or else from the search."""
        problem, options = self.problem, self.options
        if options.init is not None and not isinstance(options.init, Bath):
            if len(options.init) != count:
                raise InputError(
                    f"{spell('init')} has {len(options.init)} energies, but {spell('npoles')} is {count}",
                    code="conflicting-options",
                )
            start = options.init / problem.frequency_unit
        elif self.start is not None:
            start = merged_poles(problem, self.start, count)
        elif options.solver == "fast":
            return self.poles.best(count)
        else:
            # Evenly spaced, and a little off centre, since a symmetric start can sit on a saddle point.
            start = self.poles.width() * (2 * np.arange(count) + 1.1 - count) / count
        return settle_poles(problem, start, options.maxiter, options.solver, count)

    def _random_energies(self, count: int) -> Array:
        """Energies within the spectrum, of shape (random starts, count)."""
        if not self.options.starts or not count:
            return np.zeros((0, count))
        random = np.random.default_rng(self.options.seed)
        energies = self.poles.width() * random.uniform(-1, 1, (self.options.starts, count))
        return self.problem.nodes.confine(energies)

    def _random_sites(self, count: int) -> list[Sites]:
        """The random starts. Their couplings are scaled so that each bath is about as large as the data."""
        problem = self.problem
        starts = []
        for index, energies in enumerate(self._random_energies(count)):
            draws = np.random.default_rng([self.options.seed, index]).normal(size=(count, problem.size, 2))
            couplings = draws[..., 0] if problem.real else draws.view(complex)[..., 0]
            lengths = np.linalg.norm(problem.nodes.kernel(energies)[0], axis=1)
            starts.append(Sites(energies, couplings / np.sqrt(count * problem.size * lengths)[:, None]))
        return starts
