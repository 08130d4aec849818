"""The deterministic global search over poles.

Each size grows from the best few fits with one pole fewer, by a new pole in each gap. The size asked
for also shrinks from those with one more. All of this runs without the cone constraints; they are
switched on for the candidates that can still win, and where they bite the search is repeated with them.
"""

import numpy as np

from hybfit.core.arrays import Array, outer, pack, squared_norm, unpack
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.problem import EXACT, Problem
from hybfit.fitting.model.solutions import PoleFit, no_sites
from hybfit.fitting.model.watch import tick
from hybfit.fitting.poles.descent import refine_poles
from hybfit.fitting.poles.relaxed import MANY_POLES, relaxed_minima
from hybfit.fitting.poles.relocation import relocated
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import Reduction
from hybfit.fitting.sites.pencil import NEARLY_EXACT, Pencil

# Each size grows from this many fits of the size below, that cost at most that factor of the best.
BEAM, BEAM_WIDTH = 2, 3
# Constraints that raise the cost by less than this leave the relaxed ranking trustworthy.
MILD = 1.1
# Residues with more numbers than this make each constrained descent costly, so fewer are tried.
COSTLY_RESIDUES = 90
# The share of the cost by which a candidate must win and to which it descends, and its most steps.
POLE_GAIN, TRIAL_STEPS = 1e-4, 60
# The candidates that are refined with the constraints, where that is cheap.
TRIES = 3
# Relaxed descents end at these gains: loosely while sizes grow, and finely at the size asked for.
GROWING, RANKING = 0.05, 1e-3
# Below this relaxed cost the ranking is rounding, and more tries would tell nothing.
ROUNDED_COST = 1e-17
# So many more poles that leave that share of the relaxed cost have met the noise.
PLATEAU_POLES, PLATEAU = 4, 0.7
# A fit that keeps this share of the cost of the relaxed one below it has stalled.
STALLED = 0.9
# Where constraints multiply the cost by this, poles are spare: other starts and a quarter fewer are tried.
CROWDED = 100
# New poles start this far beyond the outer ones in u = asinh λ, and once more in a gap of that width.
BEYOND, WIDE_GAP = 2, 3
# The halves of a split pole start this far from it in u.
SPLIT = 0.05
# Under this cost and with many poles, vector fitting from two starts stands in for one in every gap.
SMOOTH = 1e-7
# The fit with a pole more is only a way to other starts, and above that cost gets so many steps.
DETOUR_STEPS = 4
NO_FIT = PoleFit(np.zeros(0), np.zeros(0), np.inf)


class PoleSearch:
    """The best fit for any number of poles, with the work shared between sizes."""

    def __init__(self, problem: Problem, maxiter: int) -> None:
        self.problem, self.maxiter = problem, maxiter
        self.mirrored = problem.symmetry.mirror is not None
        self.stride = 2 if self.mirrored else 1
        self.is_costly = problem.elements > COSTLY_RESIDUES
        self.pencil = Pencil(problem)
        self._grown: dict[int, tuple[Array, Array]] = {}
        self._rough: dict[int, PoleFit] = {}
        self._best: dict[int, PoleFit] = {}

    def best(self, count: int) -> PoleFit:
        """The best fit with at most `count` poles."""
        if count not in self._best:
            rough = self.rough(count)
            done = rough.cost < NEGLIGIBLE**2 and rough.converged
            fine = rough if done else refine_poles(self.problem, rough.poles, self.maxiter)
            self._best[count] = rough if rough.cost < 0.99 * fine.cost else fine
        return self._best[count]

    def rough(self, count: int) -> PoleFit:
        """The same minimum, converged only far enough to tell it from the others."""
        if count not in self._rough:
            self._rough[count] = self._search(count)
        return self._rough[count]

    def quick(self, count: int) -> PoleFit:
        """A good fit from the leading candidate alone."""
        return refine_poles(self.problem, self.unconstrained(count)[0], 4, 1e-2)

    def unconstrained(self, count: int) -> tuple[Array, float]:
        """The poles of the best fit without cone constraints, and its cost."""
        poles, costs = self._grow(self.usable(count))
        return poles[0], float(costs[0])

    def width(self) -> float:
        """Twice the root mean square energy of the spectrum."""
        fit = self.quick(4)
        weights = np.einsum("lii->l", fit.residues).real * (
            np.abs(fit.poles) < 3 * self.problem.nodes.highest
        )
        if not weights.any():
            return float(self.problem.nodes.highest)
        return 2 * float(np.average(fit.poles**2, weights=weights)) ** 0.5 or 1.0

    def usable(self, count: int) -> int:
        """`count`, or fewer if fewer poles fit exactly, more gain nothing, or no more are allowed."""
        count = min(count, self.problem.most_poles, len(self.problem.data) - 1)
        if self.mirrored and self.problem.nodes.has_zero:
            count -= count % 2
        for fewer in range(1 + (count - 1) % self.stride, count, self.stride):
            cost = self._grow(fewer)[1][0]
            if cost < EXACT or (
                fewer > MANY_POLES and cost > PLATEAU * self._grow(fewer - PLATEAU_POLES)[1][0]
            ):
                return fewer
        return count

    def _search(self, wanted: int) -> PoleFit:
        count = self.usable(wanted)
        starts, bounds = self._relaxed(count)
        # A matrix near an exact fit has so many active constraints that the way through sites is cheaper.
        first = self._refine(starts[0]) if self.problem.size == 1 else NO_FIT
        through_sites = self._through_sites(count, wanted, first.cost) if bounds[0] < NEARLY_EXACT else None
        if through_sites is not None and through_sites.cost < NEGLIGIBLE**2:
            return through_sites
        tries = 1 if self.is_costly or count > MANY_POLES or bounds[0] < ROUNDED_COST else TRIES
        first = self._refine(starts[0]) if first is NO_FIT else first
        best = min(first, through_sites or NO_FIT, key=lambda fit: fit.cost)
        for start, bound in zip(starts[1 : tries + 1], bounds[1:], strict=False):
            if bound < best.cost * (1 - 10 * POLE_GAIN):
                best = self._better(best, start)
        # At the noise floor the relaxed fits follow the noise and say little.
        stalled = count > self.stride and best.cost > STALLED * self._grow(count - self.stride)[1][0]
        if best.cost > EXACT and (stalled or best.cost > MILD * bounds[0] or len(best.poles) < count):
            best = self._constrained(best, count, tries)
        if self.mirrored and wanted > 1 and wanted % 2:
            best = min(self.rough(wanted - 1), best, key=lambda fit: fit.cost)
        return best

    def _through_sites(self, count: int, wanted: int, rival: float) -> PoleFit | None:
        """A fit by way of free sites, if the data need so few that each can have a pole.

        Near an exact fit of low rank the valleys are too narrow to descend along, but a larger fit projects
        right into them.
        """
        problem = self.problem
        reduction = Reduction.of_poles(problem, self.unconstrained(count + 2 * self.stride)[0])
        if not reduction.rank or (problem.size > 1 and reduction.rank > wanted):
            return None
        sites = no_sites(problem)
        for start in [*self.pencil.starts(wanted), reduction.to(min(reduction.rank, wanted))]:
            if sites.cost > NEGLIGIBLE**2:
                found = refine_sites(
                    problem, start, min(self.maxiter, 200), POLE_GAIN, min(rival, sites.cost)
                )
                sites = min(sites, found.by_energy(), key=lambda each: each.cost)
        if not len(sites):
            return None
        levels = sites.levels()
        poles = np.array([sites.energies[level].mean() for level in levels])
        residues = np.array([outer(sites.couplings[level]).sum(axis=0) for level in levels])
        cost = squared_norm(problem.nodes.kernel(poles)[0].T @ pack(residues) - problem.data) + problem.floor
        return PoleFit(poles, residues, cost, sites.converged)

    def _constrained(self, best: PoleFit, count: int, tries: int) -> PoleFit:
        if count > self.stride and (tries > 1 or len(best.poles) < count <= MANY_POLES):
            fewer = self.rough(count - self.stride)
            best = min(fewer, best, key=lambda fit: fit.cost)
            for start in pole_additions(self.problem, fewer, tries) + _splits(self.problem, fewer):
                best = self._better(best, start)
        elif count > MANY_POLES and not self.is_costly and best.cost > CROWDED * self.unconstrained(count)[1]:
            for start in [*self._grow(count)[0][:BEAM], self.unconstrained(count - self.stride)[0]]:
                best = self._better(best, start)
            if best.cost > CROWDED * self.unconstrained(count)[1]:
                best = min(self.rough(count - 2 * (count // 8)), best, key=lambda fit: fit.cost)
        for _ in range(count):
            before = best.cost
            if len(best.poles) + self.stride <= count:
                for start in pole_additions(self.problem, best, tries):
                    best = self._better(best, start)
            if best.cost > before * (1 - 10 * POLE_GAIN):
                break
        return best

    def _refine(self, start: Array, rival: float = np.inf) -> PoleFit:
        return refine_poles(self.problem, start, min(self.maxiter, TRIAL_STEPS), POLE_GAIN, rival)

    def _better(self, best: PoleFit, start: Array) -> PoleFit:
        if best.cost < EXACT:
            return best
        fit = self._refine(start, best.cost)
        return fit if fit.cost < best.cost * (1 - POLE_GAIN) else best

    def _grow(self, count: int) -> tuple[Array, Array]:
        """Minima of the fit without cone constraints, and their costs, best first."""
        if count not in self._grown:
            tick()
            if count > self.stride:
                parents, costs = self._grow(count - self.stride)
                parents = parents[costs <= BEAM_WIDTH * costs[0]][:BEAM]
                starts = [_with(self.problem, poles, new) for poles in parents for new in self._gaps(poles)]
                if count > 3:
                    starts += [self._spread(poles, count) for poles in parents[:1]]
                if count > MANY_POLES and costs[0] < SMOOTH:
                    starts = [relocated(self.problem, starts[each]) for each in (0, -1)]
            elif count < self.stride:
                starts = [np.zeros(1)]
            else:
                starts = [_with(self.problem, np.zeros(0), new) for new in self._first()]
            self._grown[count] = relaxed_minima(self.problem, np.array(starts), GROWING, self.maxiter)
        return self._grown[count]

    def _first(self) -> Array:
        """The best place for a single pole in either half of the trial energies."""
        problem = self.problem
        gain = np.linalg.norm(problem.trial_kernel @ problem.directions[0][:4].T, axis=1)
        gain /= np.linalg.norm(problem.trial_kernel, axis=1)
        best = [side[gain[side].argmax()] for side in np.array_split(np.arange(len(gain)), 2)]
        return problem.nodes.trial_energies[best]

    def _spread(self, poles: Array, count: int) -> Array:
        """More poles with the same distribution, which is how the fits of a smooth spectrum grow."""
        return self.problem.nodes.energy(
            np.interp(
                np.linspace(0, len(poles) - 1, count),
                np.arange(len(poles)),
                self.problem.nodes.position(poles),
            )
        )

    def _gaps(self, poles: Array) -> Array:
        """A place in each gap, more in a wide one, and one beyond each end."""
        place = self.problem.nodes.position(poles)
        edges = np.concatenate([[min(place[0], 0) - BEYOND], place, [max(place[-1], 0) + BEYOND]])
        edges[0], edges[-1] = min(edges[0], -place[-1] - 1), max(edges[-1], -place[0] + 1)
        inner = []
        for low, width in zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True):
            parts = 2 + int(width / WIDE_GAP)
            inner += [low + width * (k + 0.02) / parts for k in range(1, parts)]
        places = self.problem.nodes.energy(inner)
        return places[places > 0] if self.mirrored else places

    def _relaxed(self, count: int) -> tuple[Array, Array]:
        poles, costs = self._grow(count)
        starts = list(poles[: TRIES + 1])
        # For one orbital, the minimum that vector fitting has found is the only one worth having.
        is_settled = self.problem.size == 1 and count > MANY_POLES and costs[0] < SMOOTH
        if costs[0] > EXACT and count > 1 and not is_settled and self.usable(count + self.stride) > count:
            larger = np.array([_with(self.problem, poles[0], new) for new in self._gaps(poles[0])])
            steps = self.maxiter if costs[0] < SMOOTH else min(self.maxiter, DETOUR_STEPS)
            parent = relaxed_minima(self.problem, larger, GROWING, steps)[0][0]
            for gone in range(len(parent) // self.stride):
                starts.append(np.delete(parent, [gone, -1 - gone] if self.mirrored else gone))
        return relaxed_minima(self.problem, np.array(starts), RANKING, self.maxiter)


def pole_additions(problem: Problem, fit: PoleFit, count: int) -> list[Array]:
    """The poles of `fit` plus one, at the `count` places where a positive residue gains most."""
    kernel = problem.nodes.kernel(fit.poles)[0]
    rest = problem.data - kernel.T @ pack(fit.residues)
    basis, trial = np.linalg.qr(kernel.T)[0], problem.trial_kernel
    fresh = np.linalg.norm(trial - trial @ basis @ basis.T, axis=1) + 1e-6 * np.linalg.norm(trial, axis=1)
    gain = np.linalg.norm(np.maximum(np.linalg.eigvalsh(unpack(trial @ rest, problem.real)), 0), axis=1)
    gain /= fresh
    energies = problem.nodes.trial_energies
    if problem.symmetry.mirror is not None:
        gain[energies < 0] = 0
    gap = np.searchsorted(fit.poles, energies)
    ranked = np.argsort(-gain, kind="stable")
    leaders = ranked[np.sort(np.unique(gap[ranked], return_index=True)[1])][:count]
    return [_with(problem, fit.poles, energies[place]) for place in leaders if gain[place] > 0]


def _splits(problem: Problem, fit: PoleFit) -> list[Array]:
    """The poles of `fit`, with the one doubled whose sites pull apart most."""
    kernel = problem.nodes.kernel(fit.poles, 1)
    rest = problem.data - kernel[0].T @ pack(fit.residues)
    basis = np.linalg.qr(kernel[0].T)[0]
    fresh = np.linalg.norm(kernel[1] - kernel[1] @ basis @ basis.T, axis=1) * np.linalg.norm(
        fit.residues, axis=(1, 2)
    )
    pull = np.linalg.norm(unpack(kernel[1] @ rest, problem.real) @ fit.residues, axis=(1, 2)) / (
        fresh + 1e-300
    )
    if problem.size == 1 or problem.symmetry.mirror is not None:
        return []
    chosen = int(pull.argmax())
    halves = problem.nodes.energy(problem.nodes.position(fit.poles[chosen]) + np.array([-SPLIT, SPLIT]))
    return [np.sort(np.append(np.delete(fit.poles, chosen), halves))]


def _with(problem: Problem, poles: Array, new: float) -> Array:
    return np.sort(np.append(poles, new if problem.symmetry.mirror is None else [new, -new]))
