"""Fits without the cone constraints for every number of poles, each grown from those with one pole fewer.

They cost little, they bound the true cost from below, and their poles are the starts of the true fit.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.fitting.poles.additions import with_pole
from hybfit.fitting.poles.relaxed import MANY_POLES, Minima, relaxed_minima
from hybfit.fitting.poles.relocation import relocated
from hybfit.fitting.problem import EXACT, Problem
from hybfit.fitting.sdp import LeastSquares
from hybfit.fitting.watch import tick

# Each size grows from this many fits of the size below.
PARENTS = 2
# A fit is no parent if it costs more than this many times the best one.
PARENT_WINDOW = 3
# While the sizes grow, a descent ends once a step gains less than this share of the cost.
GROWTH_RTOL = 0.05
# At the size asked for, the minima must be told apart, which takes this share.
RANKING_RTOL = 1e-3
# This many of the grown minima enter that ranking.
RANKED = 4
# The fit with one pole more is only a way to other starts, so it gets this many steps.
DETOUR_STEPS = 4
# Under this cost, valleys are so narrow that many poles are better placed by vector fitting.
SMOOTH = 1e-7
# The noise is reached when this many more poles still leave `PLATEAU` of the cost.
PLATEAU_POLES = 4
PLATEAU = 0.7
# The gaps for a new pole reach this far beyond the outer poles, in the position u.
BEYOND = 2
# A gap gets one more start for each time that it is this wide.
WIDE_GAP = 3


class Growth:
    """The minima without constraints for any number of poles, with the work shared between the sizes."""

    def __init__(self, problem: Problem, maxiter: int) -> None:
        self.problem, self.maxiter = problem, maxiter
        self.mirrored = problem.symmetry.mirror is not None
        # With a mirror, poles come in pairs.
        self.stride = 2 if self.mirrored else 1
        self._grown: dict[int, Minima] = {}
        self._starts: dict[int, tuple[Array, float]] = {}

    def usable(self, count: int) -> int:
        """`count`, or fewer if fewer poles fit exactly, more gain nothing, or no more are allowed."""
        count = min(count, self.problem.most_poles, len(self.problem.data) - 1)
        if self.mirrored and self.problem.nodes.has_zero:
            count -= count % 2
        for fewer in range(1 + (count - 1) % self.stride, count, self.stride):
            cost = self.grown(fewer).costs[0]
            if cost < EXACT:
                return fewer
            if fewer > MANY_POLES and cost > PLATEAU * self.grown(fewer - PLATEAU_POLES).costs[0]:
                return fewer
        return count

    def grown(self, count: int) -> Minima:
        """The minima that a new pole leads to from the best ones of the size below, loosely converged."""
        if count not in self._grown:
            tick()
            candidates = np.array(self._candidates(count))
            self._grown[count] = relaxed_minima(self.problem, candidates, GROWTH_RTOL, self.maxiter)
        return self._grown[count]

    def start(self, count: int) -> tuple[Array, float]:
        """The poles from which the fit with constraints starts, and the least cost found without them."""
        if count not in self._starts:
            minima = self.grown(count)
            if not self._cancels(minima.poles[0]):
                candidates = np.array([*minima.poles[:RANKED], *self._shrunk(count)])
                minima = relaxed_minima(self.problem, candidates, RANKING_RTOL, self.maxiter)
            self._starts[count] = minima.poles[0], float(minima.costs[0])
        return self._starts[count]

    def _cancels(self, poles: Array) -> bool:
        """Whether close poles fit with huge residues of both signs, as they do at the noise.

        Converging such a fit further only brings those poles closer, which makes it a worse start. For one
        orbital that does no harm, since the descent drops the negative poles.
        """
        if self.problem.size == 1:
            return False
        values = np.linalg.eigvalsh(LeastSquares(self.problem, poles).unconstrained)
        return bool(-np.minimum(values, 0).sum() > abs(values.sum()))

    def _candidates(self, count: int) -> list[Array]:
        """The sets of poles that descend to give the minima of this size."""
        if count < self.stride:
            return [np.zeros(1)]
        if count == self.stride:
            return [with_pole(self.problem, np.zeros(0), energy) for energy in self._first_energies()]
        smaller = self.grown(count - self.stride)
        parents = smaller.poles[smaller.costs <= PARENT_WINDOW * smaller.costs[0]][:PARENTS]
        starts = [start for parent in parents for start in self._with_one_more(parent)]
        if count > 3:
            starts.append(self._respaced(parents[0], count))
        if count > MANY_POLES and smaller.costs[0] < SMOOTH:
            return [relocated(self.problem, starts[0]), relocated(self.problem, starts[-1])]
        return starts

    def _shrunk(self, count: int) -> list[Array]:
        """A fit with one pole more, less each of its poles in turn."""
        grown = self.grown(count)
        is_smooth = grown.costs[0] < SMOOTH
        # For one orbital, the minimum that vector fitting has found is the only one worth having.
        if self.problem.size == 1 and count > MANY_POLES and is_smooth:
            return []
        if grown.costs[0] <= EXACT or count <= 1 or self.usable(count + self.stride) <= count:
            return []
        steps = self.maxiter if is_smooth else min(self.maxiter, DETOUR_STEPS)
        starts = np.array(self._with_one_more(grown.poles[0]))
        larger = relaxed_minima(self.problem, starts, GROWTH_RTOL, steps).poles[0]
        if self.mirrored:
            return [np.delete(larger, [index, -1 - index]) for index in range(len(larger) // 2)]
        return [np.delete(larger, index) for index in range(len(larger))]

    def _first_energies(self) -> Array:
        """The best place for a single pole in either half of the trial energies."""
        problem = self.problem
        leading_components = problem.directions[0][:4]
        gain = np.linalg.norm(problem.trial_kernel @ leading_components.T, axis=1)
        gain /= np.linalg.norm(problem.trial_kernel, axis=1)
        best = [half[gain[half].argmax()] for half in np.array_split(np.arange(len(gain)), 2)]
        return problem.nodes.trial_energies[best]

    def _respaced(self, poles: Array, count: int) -> Array:
        """More poles with the same distribution, which is how the fits of a smooth spectrum grow."""
        nodes = self.problem.nodes
        ranks = np.linspace(0, len(poles) - 1, count)
        return nodes.energy(np.interp(ranks, np.arange(len(poles)), nodes.position(poles)))

    def _with_one_more(self, poles: Array) -> list[Array]:
        """`poles` with a new one: in each gap, at several places in a wide gap, and beyond each end."""
        positions = self.problem.nodes.position(poles)
        # The outer gaps reach past the mirror images of the poles, since a fit may have missed one side.
        lowest = min(min(positions[0], 0) - BEYOND, -positions[-1] - 1)
        highest = max(max(positions[-1], 0) + BEYOND, -positions[0] + 1)
        edges = np.concatenate([[lowest], positions, [highest]])
        places = []
        for low, width in zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True):
            parts = 2 + int(width / WIDE_GAP)
            # The exact middle of a symmetric fit would be a saddle point.
            places += [low + width * (part + 0.02) / parts for part in range(1, parts)]
        energies = self.problem.nodes.energy(np.array(places))
        if self.mirrored:
            energies = energies[energies > 0]
        return [with_pole(self.problem, poles, energy) for energy in energies]
