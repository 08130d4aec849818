"""The lowest states of one sector, at a bond dimension that doubles from step to step."""

import math

from hybfit.dmft.solvers.dmrg.engine import SHORT, Engine, State
from hybfit.dmft.solvers.sectors import Label

FIRST_BOND_DIMENSION, SWEEPS = 16, 6
# Discarded weights under this are rounding: the state is exact.
NOTHING_DISCARDED = 1e-14
# The change in energy at which sweeps stop, at the least.
FINEST = 1e-11
# Before there are two steps to extrapolate from, the energy is off by about this times the discarded weight.
ENERGY_PER_WEIGHT = 500.0
# The excess energy goes as this power of the discarded weight. Its slope falls with every doubling, so a
# straight line overstates it.
POWER = 1.2


class Sweeps:
    """`energy` is variational. `doubt` is its distance from that at zero discarded weight."""

    def __init__(
        self, engine: Engine, label: Label, bond_dimension: int, others: list[State] | None = None
    ) -> None:
        self.engine, self.label, self.others = engine, label, others or []
        self.dimensions = [bond_dimension]
        while self.dimensions[0] >= 2 * FIRST_BOND_DIMENSION:
            self.dimensions.insert(0, self.dimensions[0] // 2)
        # The estimate needs a second point, but a start that is much smaller gets trapped.
        if len(self.dimensions) == 1 and bond_dimension > 8:
            self.dimensions.insert(0, max(bond_dimension // 2, 8))
        self.state = engine.start(label, self.dimensions[0])
        self.energy = self.weight = self.doubt = 0.0
        self.advance()

    @property
    def estimate(self) -> float:
        return self.energy - self.doubt

    def advance(self) -> bool:
        if not self.dimensions:
            return False
        before, heavier, is_short = self.energy, self.weight, self.engine.model.sites <= SHORT
        dimension = self.dimensions.pop(0)
        accuracy = FINEST if is_short else min(max(1e-2 * self.doubt, FINEST), 1e-4) if heavier else 1e-3
        while True:
            self.energy, self.weight = self.engine.minimise(
                self.state, dimension, SWEEPS * (3 if is_short else 1), accuracy, self.others
            )
            self.doubt = _excess(before - self.energy, heavier, self.weight)
            # The sweeps must converge further than the truncation lets the energy be right.
            if accuracy <= max(self.doubt, FINEST):
                break
            accuracy = max(0.1 * self.doubt, FINEST)
        if is_short and not self.doubt:
            self.dimensions = []
        return True

    def states(self, bond_dimension: int, degeneracy: float) -> list[State]:
        """All the states of the sector that share its lowest energy."""
        found = [self.state]
        while len(found) < _multiplets(self.engine.model.sites, self.label):
            rival = Sweeps(self.engine, self.label, bond_dimension, list(found))
            while rival.estimate - rival.doubt <= self.energy + degeneracy and rival.advance():
                pass
            if rival.energy > self.energy + degeneracy:
                break
            if rival.energy < self.energy - degeneracy - self.doubt:
                self.state, self.energy, self.doubt, found = rival.state, rival.energy, rival.doubt, []
            elif self.doubt:
                # Truncated states are not told apart so finely. The symmetries supply a partner.
                break
            found.append(rival.state)
        return found


def _excess(gain: float, heavier: float, weight: float) -> float:
    """What is left to gain, after `gain` has brought the discarded weight from `heavier` to `weight`."""
    if weight <= NOTHING_DISCARDED:
        return 0.0
    if heavier <= 1.2 * weight:
        return ENERGY_PER_WEIGHT * weight
    return max(gain / ((heavier / weight) ** POWER - 1), weight)


def _multiplets(sites: int, label: Label) -> int:
    """Weyl's formula."""
    electrons, spin = label
    lower, upper = (electrons - spin) // 2, (electrons + spin) // 2 + 1
    return (spin + 1) * math.comb(sites + 1, lower) * math.comb(sites + 1, upper) // (sites + 1)
