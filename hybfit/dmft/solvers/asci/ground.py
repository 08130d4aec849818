"""The lowest states of one sector, in a space that grows by the first-order amplitudes of what
lies outside.
"""

import math
from itertools import combinations, islice

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.asci.space import Space, threshold
from hybfit.dmft.solvers.basis import Model
from hybfit.dmft.solvers.lanczos import Lanczos
from hybfit.dmft.solvers.sectors import Label

GROWTH = 4
# The size at which sectors are first compared, and the most strings of one spin in the very first space.
FIRST_SIZE, MOST_STRINGS = 1500, 300
# The residual of a state that only ranks determinants.
ROUGH = 1e-3
# At its last size a space is chosen anew from its own state so many times.
RESELECTIONS = 1


class Growth:
    """`energy` is variational, and `second_order` is what the determinants outside would add to it."""

    energy: float
    state: Array

    def __init__(self, model: Model, label: Label, determinants: int, tolerance: float) -> None:
        self.model, self.determinants, self.tolerance = model, determinants, tolerance
        self.random = np.random.default_rng(0)
        counts = (label[0] + label[1]) // 2, (label[0] - label[1]) // 2
        self.is_whole = math.prod(math.comb(model.sites, each) for each in counts) <= determinants
        up, down = (
            all_strings(range(model.sites), each) if self.is_whole else _reference(model, each)
            for each in counts
        )
        space = Space(model, up.repeat(len(down)), np.tile(down, len(up)))
        self.sizes = [] if self.is_whole else _sizes(determinants)
        if self.sizes:
            # Of the configurations at the Fermi level, those of least energy.
            kept = -space.diagonal + space.diagonal.max() + 1e-9
            kept = kept > threshold(kept, self.sizes[0] // GROWTH + 1)
            space = Space(model, *(each[kept][: self.sizes[0]] for each in space.strings))
        self._solve(space, np.zeros(space.size))
        # From a poor start the first size is filled only in several steps.
        for _ in range(model.sites):
            before = self.energy
            if not self.sizes or not self.advance(again=True) or before - self.energy < 0.3 * self.doubt:
                break
        self.advance()

    @property
    def estimate(self) -> float:
        return self.energy + self.second_order

    @property
    def doubt(self) -> float:
        return -self.second_order

    def advance(self, again: bool = False) -> bool:
        """`again` keeps the size on the list."""
        if not self.sizes:
            return False
        up, down, scores = self._outside
        # A step adds one hop, so a long chain takes many to fill a size.
        is_short = len(scores) and self.space.size + len(scores) < self.sizes[0]
        size = self.sizes[0] if again or is_short else self.sizes.pop(0)
        old = len(self.state)
        scores = np.append(self.state**2, scores)
        kept = scores > threshold(scores, size)
        both = [np.append(own, new)[kept] for own, new in zip(self.space.strings, (up, down), strict=True)]
        space = Space(self.model, *both)
        start = np.zeros(space.size)
        start[space.order[: kept[:old].sum()]] = self.state[kept[:old]]
        self._solve(space, start)
        return True

    def states(self, degeneracy: float) -> list[Array]:
        """All the states of the last space that share its lowest energy."""
        lanczos, found = Lanczos(self.tolerance), [self.state]
        while True:
            energy, state = lanczos.lowest(
                self.space, self._noise(self.space), found, self.energy + degeneracy
            )
            if state is None or energy > self.energy + degeneracy:
                return found
            if energy < self.energy - degeneracy:
                self.energy, found = energy, []
            found.append(state)

    def _solve(self, space: Space, start: Array) -> None:
        # The noise lets a state of another symmetry take over.
        start = start + 1e-2 * self._noise(space)
        energy, state = Lanczos(ROUGH if self.sizes else self.tolerance).lowest(space, start, [], np.inf)
        assert state is not None
        self.space, self.energy, self.state, self.second_order = space, energy, state, 0.0
        if not self.is_whole:
            up, down, scores, self.second_order = space.outside(
                state[:, None], energy, self.sizes[0] if self.sizes else 0
            )
            self._outside = up, down, scores

    def _noise(self, space: Space) -> Array:
        height = space.diagonal - space.diagonal.min()
        noise = self.random.standard_normal(space.size) * np.exp(-4 * height / (np.median(height) or 1.0))
        return np.asarray(noise / np.linalg.norm(noise))


def _sizes(determinants: int) -> list[int]:
    sizes = [determinants] * (1 + RESELECTIONS)
    while sizes[0] >= GROWTH * FIRST_SIZE:
        sizes.insert(0, sizes[0] // GROWTH)
    return sizes


def all_strings(sites: range | list[int], count: int, most: int | None = None) -> Array:
    total = math.comb(len(sites), count)
    step = 1 if most is None else min(-(-total // most), 50)
    chosen = islice(combinations(sites, count), 0, None if most is None else most * step, step)
    return np.array([sum(1 << site for site in each) for each in chosen], np.uint64)


def _reference(model: Model, count: int) -> Array:
    """The occupied chain full, the empty one empty, and the rest of the electrons anywhere between them."""
    order = np.argsort(model.shell, kind="stable").tolist()
    below, middle = int((model.shell < 0).sum()), int((model.shell == 0).sum())
    first, last = min(below, count), max(below + middle, count)
    core = np.uint64(sum(1 << site for site in order[:first]))
    return core | all_strings(order[first:last], count - first, MOST_STRINGS)
