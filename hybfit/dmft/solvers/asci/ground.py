"""The lowest states of one sector, in a space that grows by the determinants of largest amplitude."""

import math

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.asci.space import Space, threshold
from hybfit.dmft.solvers.asci.strings import all_pairs, all_strings, string_of
from hybfit.dmft.solvers.basis import Model
from hybfit.dmft.solvers.lanczos import Lanczos
from hybfit.dmft.solvers.sectors import Label

# The factor from one size of the space to the next.
GROWTH_FACTOR = 4
# Sectors are first compared at no fewer determinants than this.
FIRST_SIZE = 1500
# The most strings of one spin from which the very first space is chosen.
MOST_FIRST_STRINGS = 300
# This residual does for a state that only serves to rank determinants.
RANKING_TOLERANCE = 1e-3
# At its last size a space is chosen anew from its own state this many times.
RESELECTIONS = 1


class GrowingState:
    """The lowest state of a sector, as a `Candidate` for the ground state.

    `energy` is variational, and `second_order` is what the determinants outside would add to it.
    """

    space: Space
    state: Array
    energy: float
    second_order: float

    def __init__(self, model: Model, label: Label, determinants: int, tolerance: float) -> None:
        self.model = model
        self.tolerance = tolerance
        self.random = np.random.default_rng(0)
        up = (label.electrons + label.twice_spin) // 2
        down = label.electrons - up
        self.is_complete = math.comb(model.sites, up) * math.comb(model.sites, down) <= determinants
        if self.is_complete:
            self.sizes = []
            sites = range(model.sites)
            space = Space(model, *all_pairs(all_strings(sites, up), all_strings(sites, down)))
        else:
            self.sizes = _sizes(determinants)
            space = _first_space(model, up, down, self.sizes[0])
        self._solve(space, np.zeros(space.size))
        if not self.is_complete:
            self._fill_first_size()

    @property
    def estimate(self) -> float:
        return self.energy + self.second_order

    @property
    def uncertainty(self) -> float:
        return -self.second_order

    def advance(self) -> bool:
        if not self.sizes:
            return False
        size = self.sizes[0]
        # A step adds one hop, so a long chain takes many steps to fill a size.
        reachable = len(self._outside.scores)
        if reachable == 0 or self.space.size + reachable >= size:
            self.sizes.pop(0)
        self._select(size)
        return True

    def degenerate_states(self, degeneracy: float) -> list[Array]:
        """All the states of the last space that share its lowest energy."""
        lanczos = Lanczos(self.tolerance)
        found = [self.state]
        while True:
            ceiling = self.energy + degeneracy
            energy, state = lanczos.lowest(self.space, self._noise(self.space), found, ceiling)
            if state is None or energy > ceiling:
                return found
            if energy < self.energy - degeneracy:
                self.energy, found = energy, []
            found.append(state)

    def _fill_first_size(self) -> None:
        """From a poor start that takes several steps. They end once one gains little."""
        for _ in range(self.model.sites):
            before = self.energy
            self._select(self.sizes[0])
            if before - self.energy < 0.3 * self.uncertainty:
                break
        self.advance()

    def _select(self, size: int) -> None:
        """Go on with the `size` most important determinants, from inside and outside the space."""
        scores = np.append(self.state**2, self._outside.scores)
        kept = scores > threshold(scores, size)
        up, down = self.space.strings
        space = Space(
            self.model, np.append(up, self._outside.up)[kept], np.append(down, self._outside.down)[kept]
        )
        amplitudes = self.state[kept[: len(self.state)]]
        start = np.zeros(space.size)
        start[space.places[: len(amplitudes)]] = amplitudes
        self._solve(space, start)

    def _solve(self, space: Space, start: Array) -> None:
        # The noise lets a state of another symmetry take over.
        start = start + 1e-2 * self._noise(space)
        tolerance = RANKING_TOLERANCE if self.sizes else self.tolerance
        energy, state = Lanczos(tolerance).lowest(space, start, [], np.inf)
        assert state is not None
        self.space, self.energy, self.state = space, energy, state
        self.second_order = 0.0
        if not self.is_complete:
            self._outside = space.outside(state[:, None], energy, self.sizes[0] if self.sizes else 0)
            self.second_order = self._outside.second_order

    def _noise(self, space: Space) -> Array:
        """A random state that leans to the determinants of low energy."""
        height = space.diagonal - space.diagonal.min()
        noise = self.random.standard_normal(space.size) * np.exp(-4 * height / (np.median(height) or 1.0))
        return np.asarray(noise / np.linalg.norm(noise))


def _sizes(determinants: int) -> list[int]:
    """The sizes through which a space grows to `determinants`."""
    sizes = [determinants] * (1 + RESELECTIONS)
    while sizes[0] >= GROWTH_FACTOR * FIRST_SIZE:
        sizes.insert(0, sizes[0] // GROWTH_FACTOR)
    return sizes


def _first_space(model: Model, up: int, down: int, size: int) -> Space:
    """Of the configurations at the Fermi level, those of least energy."""
    space = Space(model, *all_pairs(_reference_strings(model, up), _reference_strings(model, down)))
    scores = space.diagonal.max() - space.diagonal + 1e-9
    kept = np.flatnonzero(scores > threshold(scores, size // GROWTH_FACTOR + 1))[:size]
    up_strings, down_strings = space.strings
    return Space(model, up_strings[kept], down_strings[kept])


def _reference_strings(model: Model, electrons: int) -> Array:
    """The occupied chain is full, the empty one empty, and the other electrons are anywhere between."""
    sites = np.argsort(model.shell, kind="stable").tolist()
    full = min(int(np.count_nonzero(model.shell < 0)), electrons)
    last = max(int(np.count_nonzero(model.shell <= 0)), electrons)
    return np.uint64(string_of(sites[:full])) | all_strings(
        sites[full:last], electrons - full, MOST_FIRST_STRINGS
    )
