"""The starts and the moves of a fit on the real axis.

There a site's peak is narrow, so a fit cannot grow pole by pole from afar as on the imaginary axis. It starts
from a dense bath of the data, reduced to the size asked for. The descents are those of any fit. Then single
sites move to where one is needed most, until that gains nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.nodes import RealAxisNodes
from hybfit.fitting.poles.additions import pole_additions
from hybfit.fitting.poles.descent import refine_poles
from hybfit.fitting.problem import PoleFit, Problem, Sites, no_sites
from hybfit.fitting.search.dense_bath import dense_bath
from hybfit.fitting.search.poles import PoleSearch
from hybfit.fitting.search.sites import SiteSearch
from hybfit.fitting.sites.descent import refine_sites, unknowns
from hybfit.fitting.sites.moves import Reduction, removals, site_additions
from hybfit.fitting.sites.multiplets import symmetric
from hybfit.fitting.sites.warm import merged_poles
from hybfit.fitting.watch import record

# The dense bath may have this many sites, doubled until that is several times as many as are asked for.
DENSE_SITES = 128
DENSE_FACTOR = 2.5
# For both axes, the dense bath is reduced with these factors on the misfit at the imaginary frequencies.
# A large one favours weak bands near zero, a small one high peaks, and each wins for some spectra.
IMAGINARY_FACTORS = (0.3, 0.03, 1.0)
# A candidate descends until a step gains this share of the cost, and must win by as much.
CANDIDATE_RTOL = 2e-3
CANDIDATE_STEPS = 60
# A bath that is only the way to a candidate descends more loosely.
DETOUR_RTOL = 1e-2
# The best bath descends until a step gains this share of the cost.
FINAL_RTOL = 1e-6
# The descent lowers the cost of a reduced bath by about this factor.
DESCENT_GAIN = 2.0
# A bath of a higher cost leaves whole peaks out, and tries more moves to find out which.
COARSE_COST = 0.03
# A round of moves among poles tries this many new ones.
POLE_MOVES = 2
# No more rounds are made, which bounds the time.
MOST_ROUNDS = 8
# A round must gain this share of the cost to earn another.
ROUND_RTOL = 5e-3
# A bath with more unknowns makes no moves. Its minima differ little, and each descent is costly.
MOST_UNKNOWNS = 300

Solution = TypeVar("Solution", Sites, PoleFit)


class Moves(NamedTuple):
    """How much one round tries."""

    removals: int  # sites that are taken out in turn
    places: int  # at which each of them is put back
    additions: int  # sites that are put in before another is taken out


class RealAxisSiteSearch(SiteSearch):
    """The best bath on the real axis for any number of sites."""

    def __init__(self, problem: Problem, maxiter: int) -> None:
        super().__init__(RealAxisPoleSearch(self, problem, maxiter))
        self._reductions: dict[int, list[Reduction]] = {}
        self._first_minima: dict[int, Sites] = {}
        self._best_minima: dict[int, Sites] = {}
        self._grown: dict[tuple[bytes, int], Sites] = {}

    def estimate(self, count: int) -> float:
        # Sites are shared among blocks on the promise that no fit is much better than its estimate.
        return self.rough(count).cost / DESCENT_GAIN

    def rough(self, count: int) -> Sites:
        if count not in self._first_minima:
            best = no_sites(self.problem)
            for start in self.starts(count):
                found = self._descended(start, rival=best.cost if len(best) else np.inf)
                best = min(best, found, key=_cost)
                if best.cost < NEGLIGIBLE**2:
                    break
            self._first_minima[count] = self._with_all_sites(best, count)
        return self._first_minima[count]

    def best(self, count: int) -> Sites:
        if count not in self._best_minima:
            best = self.rough(count)
            if 0 < unknowns(self.problem, len(best)) <= MOST_UNKNOWNS:
                best = _after_moves(best, partial(self._after_one_move, count=count))
            self._best_minima[count] = self.polish(best)
        return self._best_minima[count]

    def polish(self, sites: Sites) -> Sites:
        return refine_sites(self.problem, sites, self.maxiter, FINAL_RTOL, damping=1e-6)

    def starts(self, count: int) -> list[Sites]:
        """The dense bath, reduced to at most `count` sites in each of the ways that there are."""
        most = DENSE_SITES
        while most < DENSE_FACTOR * count:
            most *= 2
        if most not in self._reductions:
            self._reductions[most] = _reductions(self.problem, most)
        return [reduction.to(count) for reduction in self._reductions[most]]

    def _descended(self, start: Sites, tolerance: float = CANDIDATE_RTOL, rival: float = np.inf) -> Sites:
        found = refine_sites(self.problem, start, min(self.maxiter, CANDIDATE_STEPS), tolerance, rival)
        record(self.problem, found)
        return found

    def _winner(self, best: Sites, starts: list[Sites]) -> Sites:
        for start in starts:
            found = self._descended(start, rival=best.cost)
            if found.cost < best.cost * (1 - CANDIDATE_RTOL):
                best = found
        return best

    def _with_all_sites(self, best: Sites, count: int) -> Sites:
        """Spend the sites that noise or a large multiplet has left over."""
        while len(best) < count and best.cost > NEGLIGIBLE**2:
            room = min(count - len(best), 2 * self.problem.size)
            # Noisy data give every larger size the same start, and so the same steps from there.
            key = best.energies.tobytes(), room
            if key not in self._grown:
                self._grown[key] = self._winner(best, site_additions(self.problem, best, room, 1))
            if len(self._grown[key]) == len(best):
                break
            best = self._grown[key]
        return best

    def _after_one_move(self, best: Sites, count: int) -> Sites:
        """The best bath one move away: a site out and another in, or the other way round."""
        problem = self.problem
        moves = _moves(problem, best)
        starts = []
        for smaller in removals(problem, best, moves.removals):
            smaller = self._descended(smaller, DETOUR_RTOL)
            starts += site_additions(problem, smaller, count - len(smaller), moves.places)
        for larger in site_additions(problem, best, 2 * problem.size, moves.additions):
            larger = self._descended(larger, DETOUR_RTOL)
            starts += [Reduction(problem, larger).to(count), *removals(problem, larger, 1)]
        return self._winner(best, [start for start in starts if len(start) <= count])


class RealAxisPoleSearch(PoleSearch):
    """The best fit on the real axis for any number of poles. Its starts are the energies of free sites."""

    def __init__(self, sites: RealAxisSiteSearch, problem: Problem, maxiter: int) -> None:
        super().__init__(problem, maxiter)
        self._sites = sites
        self._first_minima: dict[int, PoleFit] = {}

    def best(self, count: int) -> PoleFit:
        return refine_poles(self.problem, self.rough(count).poles, self.maxiter, FINAL_RTOL)

    def rough(self, count: int) -> PoleFit:
        if count not in self._first_minima:
            self._first_minima[count] = self._from_sites(count)
        return self._first_minima[count]

    def width(self) -> float:
        return self._width

    @cached_property
    def _width(self) -> float:
        """The farthest energy of a small bath, which lies where the spectrum has weight."""
        energies = self._sites.rough(8 * self.problem.size).energies
        return min(float(np.abs(energies).max(initial=1.0)), self.problem.nodes.highest)

    def _from_sites(self, count: int) -> PoleFit:
        size = self.problem.size
        # Residues may have any rank, so the poles may lie as few sites do or as many.
        baths = (
            [self._sites.best(count)]
            if size == 1
            else [self._sites.rough(count * rank) for rank in (1, size)]
        )
        starts = [merged_poles(self.problem, bath, count) if len(bath) else np.ones(1) for bath in baths]
        best = min(
            (self._with_spare_poles_placed(self._descended_poles(start), count) for start in starts),
            key=_cost,
        )
        if size == 1:
            return best
        return _after_moves(best, partial(self._after_one_move, count=count))

    def _descended_poles(self, start: Array, rival: float = np.inf) -> PoleFit:
        return refine_poles(self.problem, start, min(self.maxiter, CANDIDATE_STEPS), CANDIDATE_RTOL, rival)

    def _with_spare_poles_placed(self, best: PoleFit, count: int) -> PoleFit:
        while len(best.poles) < count and best.cost > NEGLIGIBLE**2:
            starts = [poles for poles in pole_additions(self.problem, best, 1) if len(poles) <= count]
            larger = min(map(self._descended_poles, starts), key=_cost, default=best)
            if larger.cost > best.cost * (1 - CANDIDATE_RTOL):
                break
            best = larger
        return best

    def _after_one_move(self, best: PoleFit, count: int) -> PoleFit:
        """The best fit with a new pole in place of the lightest one."""
        for start in pole_additions(self.problem, best, POLE_MOVES):
            larger = self._descended_poles(start)
            weights = np.linalg.norm(larger.residues, axis=(1, 2))
            kept = np.sort(larger.poles[np.argsort(-weights, kind="stable")[:count]])
            found = self._descended_poles(kept, best.cost)
            if found.cost < best.cost * (1 - CANDIDATE_RTOL):
                best = found
        return best


def _moves(problem: Problem, best: Sites) -> Moves:
    """A matrix has costly descents, most of all for both axes, whose several starts gain more anyway."""
    is_coarse = best.cost > COARSE_COST
    if problem.size == 1:
        return Moves(4, 3, 4) if is_coarse else Moves(2, 2, 2)
    if _nodes(problem).first_real:
        return Moves(1, 2, 1)
    return Moves(2, 2, 4) if is_coarse else Moves(2, 2, 1)


def _after_moves(best: Solution, move: Callable[[Solution], Solution]) -> Solution:
    """Rounds of moves, for as long as they gain."""
    for _ in range(MOST_ROUNDS):
        if best.cost < NEGLIGIBLE**2:
            break
        before, best = best, move(best)
        if best.cost > before.cost * (1 - ROUND_RTOL):
            break
    return best


def _reductions(problem: Problem, most: int) -> list[Reduction]:
    """Those of a dense bath of at most `most` sites. There are none if the data show no site at all."""
    nodes = _nodes(problem)
    source = _allowed(problem, dense_bath(problem, most))
    if not len(source):
        return []
    if not nodes.first_real:
        return [Reduction(problem, source)]
    reductions = []
    for factor in IMAGINARY_FACTORS:
        roots = nodes.roots.copy()
        roots[: nodes.first_real] *= factor
        reductions.append(Reduction(replace(problem, nodes=replace(nodes, roots=roots)), source))
    return reductions


def _allowed(problem: Problem, bath: Sites) -> Sites:
    """The nearest bath within the window, with real couplings and the symmetry where those are asked for."""
    energies, couplings = problem.nodes.confine(bath.energies), bath.couplings
    # A site from outside of the window keeps the height that its tail has at the edge.
    couplings = couplings / np.sqrt(1 + np.abs(energies - bath.energies))[:, None]
    if problem.size == 1:
        couplings = np.abs(couplings) if problem.real else couplings
    elif problem.real:
        energies, couplings = np.tile(energies, 2), np.vstack([couplings.real, couplings.imag])
    bath = Sites(energies, couplings)
    return symmetric(problem, bath) if problem.symmetry and len(bath) else bath


def _nodes(problem: Problem) -> RealAxisNodes:
    assert isinstance(problem.nodes, RealAxisNodes)
    return problem.nodes


def _cost(fit: PoleFit | Sites) -> float:
    return fit.cost
