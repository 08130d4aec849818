"""One block's fit at any size: the search or a warm start, then any random starts on top."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.replicas import Replicas
from hybfit.errors import InputError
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

# A size counts poles, or sites for a cheap fit or for the full search.
Stage = Literal["poles", "rough", "best"]


def settle_poles(problem: Problem, start: Array, maxiter: int, solver: str, count: int = 0) -> PoleFit:
    """One local refinement of `count` poles, by default as many as `start` has.

    A pole without weight can move at no cost, so it goes to where a residue gains most.
    """
    count, stride = count or len(start), 1 if problem.symmetry.mirror is None else 2
    if stride == 2 and problem.nodes.has_zero and len(start) % 2:
        start = np.delete(np.sort(start), len(start) // 2)
    if solver == "cvxpy":
        return reference.refine(problem, start, maxiter)
    best = refine_poles(problem, start, maxiter)
    while len(best.poles) + stride <= count and best.cost > EXACT and best.converged:
        larger = [refine_poles(problem, each, maxiter) for each in pole_additions(problem, best, 1)]
        if not larger or larger[0].cost > 0.999 * best.cost:
            break
        best = larger[0]
    return best


def block_fits(blocks: list[Block], options: Options, ansatz: str | None) -> list["BlockFit"]:
    """Related blocks have one problem, and share its searches."""
    searches = {each.problem: SiteSearch(PoleSearch(each.problem, options.maxiter)) for each in blocks}
    return [BlockFit(each, searches[each.problem], options, ansatz) for each in blocks]


def fit_blocks(fits: list["BlockFit"], sizes: list[int], stage: Stage) -> list[Sites]:
    """Each block at its size. The workers share out those that are not yet known."""
    missing = {
        (fit.problem if fit.start is None else fit, size): (fit, size, stage)
        for fit, size in zip(fits, sizes, strict=True)
        if (stage, size) not in fit.known
    }
    found = {}
    for (key, (fit, _, _)), sites in zip(
        missing.items(), parallel_map(BlockFit.at, [*missing.values()]), strict=True
    ):
        record(fit.problem, sites)
        found[key] = sites
    for fit, size in zip(fits, sizes, strict=True):
        if (stage, size) not in fit.known:
            fit.known[stage, size] = found[fit.problem if fit.start is None else fit, size]
    return [fit.known[stage, size] for fit, size in zip(fits, sizes, strict=True)]


class BlockFit:
    def __init__(self, block: Block, free: SiteSearch, options: Options, ansatz: str | None) -> None:
        self.problem, self.options = block.problem, options
        self.poles, self.free = free.poles, free
        self.sites = free if ansatz is None else ReplicaSearch(free, ansatz == "general")
        # Sites come in bundles of this many.
        self.unit = 1 if ansatz is None else self.problem.size
        self.copies = len(block.copies)
        self._block = block
        self.known: dict[tuple[Stage, int], Sites] = {}

    @cached_property
    def start(self) -> Sites | None:
        """This block's share of `init`, if it has one."""
        init, problem = self.options.init, self.problem
        if init is None:
            return None
        if isinstance(init, Bath):
            sites, known = self._block.restrict(init), init.replicas
            if known is not None and self.sites is not self.free:
                known = Replicas(
                    known.basis,
                    known.parameters / problem.frequency_unit,
                    known.couplings / problem.residue_unit**0.5,
                )
                return replace(sites, replicas=known)
            return sites or None
        poles = problem.nodes.confine(np.array(sorted(set(init.tolist()))) / problem.frequency_unit)
        if len(poles) >= len(problem.data):
            raise InputError(f"--init has {len(poles)} energies, more than the data can fix")
        return expand(PoleFit(poles, solve_residues(problem, poles).matrices, np.inf)) or None

    def at(self, size: int, stage: Stage) -> Sites:
        if stage == "poles":
            return self._with_poles(size)
        return self.sites.rough(size) if stage == "rough" and self.start is None else self._best(size)

    def _with_poles(self, count: int) -> Sites:
        """The paper's fit, truncated, and polished if that is asked for."""
        problem, options = self.problem, self.options
        if problem.symmetry.mirror is not None and problem.nodes.has_zero and count == 1:
            raise InputError(
                "--symmetry ph puts a single pole at 0, where the grid has a point: use --npoles 2"
            )
        if options.polish and isinstance(options.init, Bath) and self.start is not None:
            start = self.start
            if len(set(start.energies.tolist())) > count and len(start) <= count * problem.size:
                return self.finished(refit(problem, start, len(start), options.maxiter))
        starts = self._draw((options.starts, count))
        tasks = [(problem, start, options.maxiter, options.solver) for start in starts]
        best = self._first_poles(count)
        for fit in parallel_map(settle_poles, tasks):
            record(problem, fit)
            best = fit if fit.cost < best.cost * (1 - 1e-6) else best
        sites = truncate(problem, expand(best), options.threshold)
        if not options.polish:
            return sites
        polished = (
            self.free.polish(sites) if options.init is None else refine_sites(problem, sites, options.maxiter)
        )
        return self.finished(polished)

    def estimate(self, count: int) -> float:
        return self.free.estimate(count)

    def effort(self, count: int) -> Effort:
        """A warm start is its own full search, and that over replicas has no known reach."""
        own = effort(self.problem, count)
        if self.start is not None or not count:
            return own._replace(reach=1.0)
        return own if self.sites is self.free else own._replace(reach=np.inf)

    def _best(self, count: int) -> Sites:
        best = self.sites.best(count) if self.start is None else self.sites.refit(self.start, count)
        for found in parallel_map(self.sites.refit, [(start, count) for start in self._random_sites(count)]):
            record(self.problem, found)
            best = found if found.cost < best.cost * (1 - 1e-5) and best.cost > EXACT else best
        return best

    def finished(self, sites: Sites) -> Sites:
        """Truncated, and with one energy for sites that have become degenerate."""
        if sites.replicas is not None:
            return sites
        sites = truncate(self.problem, sites, self.options.threshold).by_energy()
        levels = sites.levels()
        if len(levels) == len(sites):
            return sites
        energies = np.concatenate(
            [np.full(each.stop - each.start, sites.energies[each].mean()) for each in levels]
        )
        joined = scored(self.problem, Sites(energies, sites.couplings, converged=sites.converged))
        return joined if joined.cost < sites.cost * (1 + 1e-6) + EXACT else sites

    def _first_poles(self, count: int) -> PoleFit:
        problem, options = self.problem, self.options
        if options.init is not None and not isinstance(options.init, Bath):
            if len(options.init) != count:
                raise InputError(f"--init has {len(options.init)} energies, but --npoles is {count}")
            start = options.init / problem.frequency_unit
        elif self.start is not None:
            start = merged_poles(problem, self.start, count)
        elif options.solver == "fast":
            return self.poles.best(count)
        else:
            start = self.poles.width() * (2 * np.arange(count) + 1.1 - count) / count
        return settle_poles(problem, start, options.maxiter, options.solver, count)

    def _draw(self, shape: tuple[int, int]) -> Array:
        if not shape[0]:
            return np.zeros(shape)
        return self.poles.width() * np.random.default_rng(self.options.seed).uniform(-1, 1, shape)

    def _random_sites(self, count: int) -> list[Sites]:
        problem, starts = self.problem, []
        for index, energies in enumerate(self._draw((self.options.starts if count else 0, count))):
            draws = np.random.default_rng([self.options.seed, index]).normal(size=(count, problem.size, 2))
            couplings = draws[..., 0] if problem.real else draws.view(complex)[..., 0]
            lengths = np.linalg.norm(problem.nodes.kernel(problem.nodes.confine(energies))[0], axis=1)
            starts.append(Sites(energies, couplings / np.sqrt(count * problem.size * lengths)[:, None]))
        return starts
