"""One block's fit at any size: the search or a warm start, and then any random starts on top."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.replicas import Replicas
from hybfit.core.results import NEGLIGIBLE
from hybfit.errors import InputError, Remedy
from hybfit.fitting.blocks import Block
from hybfit.fitting.nodes import RealAxisNodes
from hybfit.fitting.options import Options
from hybfit.fitting.poles import reference
from hybfit.fitting.poles.additions import pole_additions
from hybfit.fitting.poles.descent import refine_poles
from hybfit.fitting.problem import EXACT, PoleFit, Problem, Sites, expand, scored, truncate
from hybfit.fitting.sdp import solve_residues
from hybfit.fitting.search.effort import Effort, effort
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.search.sites import SiteSearch
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import site_additions
from hybfit.fitting.sites.warm import has_idle_site, is_near, merged_poles, refit
from hybfit.fitting.watch import parallel_map, record

if TYPE_CHECKING:
    from hybfit.fitting.search.replicas import ReplicaSearch

# What a size counts: poles, sites of a rough fit, or sites of the full search.
Stage = Literal["poles", "rough", "best"]
Found = TypeVar("Found", Sites, PoleFit)

# A pole is added to a start only if it leaves less than this share of the cost.
USEFUL_POLE = 0.999
# A later fit replaces an earlier one only if it gains this share of the cost. So a tie, such as that of a
# bath and its mirror image, goes to the user's start, then to the search, and last to a random start.
TIE_RTOL = 1e-5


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


def _winner(earlier: Found, later: Found) -> Found:
    is_exact = earlier.cost < NEGLIGIBLE**2
    return later if later.cost < earlier.cost * (1 - TIE_RTOL) and not is_exact else earlier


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
            # Energies are the same start for all blocks of a problem. Only a bath gives each its own.
            has_own_start = isinstance(fit.options.init, Bath) and fit.start is not None
            owner = fit if has_own_start else fit.problem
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
        # The searches over poles, over free sites, and over the kind of sites that was asked for.
        self.poles = free.poles
        self.free = free
        self.replicas = None if ansatz is None else _replica_search(free, ansatz, options)
        self.sites = free if self.replicas is None else self.replicas
        # Sites come in bundles of this many.
        self.unit = 1 if self.replicas is None else self.replicas.unit
        self.known: dict[tuple[Stage, int], Sites] = {}
        self._refits: dict[int, Sites] = {}

    @cached_property
    def start(self) -> Sites | None:
        """This block's share of the option `init`, if it has one."""
        init = self.options.init
        if init is None:
            return None
        if not isinstance(init, Bath):
            return self._start_at_energies(init) or None
        sites = self._block.restrict(init)
        if init.replicas is None or self.replicas is None:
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

    @cached_property
    def is_warm(self) -> bool:
        """Whether the start lies next to a sound minimum, which then stands in for the search at its size.

        Any other start only competes with the search, so that it cannot trap the fit.
        """
        if self.start is None or not isinstance(self.options.init, Bath):
            return False
        found = self.refit(self.start_size)
        if not is_near(self.problem, self.start, found):
            return False
        return self.replicas is not None or not has_idle_site(self.problem, found)

    def refit(self, count: int) -> Sites:
        """The minimum with at most `count` sites that the start leads to."""
        assert self.start is not None
        if count not in self._refits:
            self._refits[count] = self.sites.refit(self.start, count)
        return self._refits[count]

    def at(self, size: int, stage: Stage) -> Sites:
        if stage == "poles":
            return self._with_poles(size)
        if stage == "best":
            return self._with_sites(size)
        return self.refit(self.start_size) if self._stays(size) else self.sites.rough(size)

    def estimate(self, count: int) -> float:
        """The cost of `count` free sites within a factor of some ten, with no descent."""
        return self.free.estimate(count)

    def effort(self, count: int) -> Effort:
        """A warm start is its own full search, and the search over replicas has no known reach."""
        free = effort(self.problem, count)
        if not count or self._stays(count):
            return free._replace(reach=1.0)
        return free._replace(reach=np.inf) if self.replicas is not None else free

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

    def _stays(self, count: int) -> bool:
        """Whether the warm start is the fit with `count` sites. It may have room that it cannot use."""
        room = count - self.start_size
        if room < 0 or not self.is_warm:
            return False
        found = self.refit(self.start_size)
        return (
            room < self.unit or found.cost < NEGLIGIBLE**2 or not site_additions(self.problem, found, room, 1)
        )

    def _with_sites(self, count: int) -> Sites:
        if self.start is None:
            best = self.sites.best(count)
        elif self.replicas is not None:
            best = self.replicas.from_start(self.start, count)
        elif self._stays(count):
            best = self.refit(self.start_size)
        elif count == self.start_size:
            best = _winner(self.refit(count), self.sites.best(count))
        else:
            best = self.sites.best(count)
        for found in parallel_map(self.sites.refit, [(start, count) for start in self._random_sites(count)]):
            record(self.problem, found)
            best = _winner(best, found)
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
        if isinstance(options.init, np.ndarray):
            # Energies of the user's choice ask for the minimum that they lead to.
            if len(options.init) != count:
                raise InputError(
                    f"{spell('init')} has {len(options.init)} energies, but {spell('npoles')} is {count}",
                    code="conflicting-options",
                )
            return self._from_poles(options.init / problem.frequency_unit, count)
        if self.start is None:
            return self._from_poles(None, count)
        if self._is_polished_start(self.start, count):
            found = self.finished(refit(problem, self.start, len(self.start), options.maxiter))
        else:
            found = self._from_poles(merged_poles(problem, self.start, count), count)
        # Polished sites hide how many poles they came from, so a start that is short of sites may lack one.
        is_doubtful = options.polish and (len(found) < count * problem.size or has_idle_site(problem, found))
        if is_near(problem, self.start, found) and not is_doubtful:
            return found
        return _winner(found, self._from_poles(None, count))

    def _from_poles(self, start: Array | None, count: int) -> Sites:
        """The bath that the poles `start` lead to, or without them that of the search."""
        problem, options = self.problem, self.options
        if start is not None:
            best = settle_poles(problem, start, options.maxiter, options.solver, count)
        elif options.solver == "fast":
            best = self.poles.best(count)
        else:
            # Evenly spaced, and a little off centre, since a symmetric start can sit on a saddle point.
            even = self.poles.width() * (2 * np.arange(count) + 1.1 - count) / count
            best = settle_poles(problem, even, options.maxiter, options.solver, count)
        tasks = [(problem, poles, options.maxiter, options.solver) for poles in self._random_energies(count)]
        for fit in parallel_map(settle_poles, tasks):
            record(problem, fit)
            best = _winner(best, fit)
        sites = truncate(problem, expand(best), options.threshold)
        if not options.polish:
            return sites
        if start is None:
            return self.finished(self.free.polish(sites))
        return self.finished(refine_sites(problem, sites, options.maxiter))

    def _is_polished_start(self, start: Sites, count: int) -> bool:
        """Whether `start` could be the polished fit with `count` poles, so that it needs no fit of poles."""
        has_more_energies = len(set(start.energies.tolist())) > count
        return self.options.polish and has_more_energies and len(start) <= count * self.problem.size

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


def _replica_search(free: SiteSearch, ansatz: str, options: Options) -> "ReplicaSearch":
    # Imported here, so that a fit of free sites starts without the code for replicas.
    from hybfit.fitting.search.replicas import ReplicaSearch

    return ReplicaSearch.of(free, ansatz, options)
