"""The lowest states of one sector, at a bond dimension that doubles from step to step."""

import math

from hybfit.dmft.solvers.dmrg.engine import Engine, Mps
from hybfit.dmft.solvers.sectors import Label

# Sectors are first compared at about this bond dimension.
FIRST_BOND_DIMENSION = 16
# The limit on the sweeps at each bond dimension. A short chain gets three times as many.
SWEEPS = 6
# A discarded weight under this is rounding, and the state is exact.
NOTHING_DISCARDED = 1e-14
# Sweeps never go on for a change in energy below this.
FINEST_ACCURACY = 1e-11
# Before there are two steps to extrapolate from, the energy is off by about this times the discarded weight.
ENERGY_PER_WEIGHT = 500.0
# The excess energy goes as this power of the discarded weight. Its slope falls with every doubling, so a
# straight line would overstate it.
EXTRAPOLATION_POWER = 1.2


class SweptState:
    """The lowest state of a sector that is orthogonal to `others`, as a `Candidate` for the ground state.

    `energy` is variational, and `uncertainty` is its distance from that at no discarded weight.
    """

    def __init__(
        self, engine: Engine, label: Label, bond_dimension: int, others: list[Mps] | None = None
    ) -> None:
        self.engine = engine
        self.label = label
        self.bond_dimension = bond_dimension
        self.others = others or []
        self.dimensions = _dimensions(bond_dimension)
        self.state = engine.random_state(label, self.dimensions[0])
        self.energy = 0.0
        self.discarded_weight = 0.0
        self.uncertainty = 0.0
        self.advance()

    @property
    def estimate(self) -> float:
        return self.energy - self.uncertainty

    def advance(self) -> bool:
        if not self.dimensions:
            return False
        dimension = self.dimensions.pop(0)
        last_energy, last_weight = self.energy, self.discarded_weight
        sweeps = 3 * SWEEPS if self.engine.is_short else SWEEPS
        accuracy = self._first_accuracy()
        while True:
            self.energy, self.discarded_weight = self.engine.minimise(
                self.state, dimension, sweeps, accuracy, self.others
            )
            self.uncertainty = _excess_energy(last_energy - self.energy, last_weight, self.discarded_weight)
            # The sweeps must converge further than the truncation lets the energy be right.
            if accuracy <= max(self.uncertainty, FINEST_ACCURACY):
                break
            accuracy = max(0.1 * self.uncertainty, FINEST_ACCURACY)
        if self.engine.is_short and self.uncertainty == 0:
            self.dimensions = []
        return True

    def _first_accuracy(self) -> float:
        if self.engine.is_short:
            return FINEST_ACCURACY
        if self.discarded_weight == 0:
            return 1e-3
        return min(max(1e-2 * self.uncertainty, FINEST_ACCURACY), 1e-4)

    def degenerate_states(self, degeneracy: float) -> list[Mps]:
        """All the states of the sector that share its lowest energy."""
        found = [self.state]
        while len(found) < _multiplets(self.engine.model.sites, self.label):
            ceiling = self.energy + degeneracy
            rival = SweptState(self.engine, self.label, self.bond_dimension, list(found))
            while rival.estimate - rival.uncertainty <= ceiling:
                if not rival.advance():
                    break
            if rival.energy > ceiling:
                break
            if rival.energy < self.energy - degeneracy - self.uncertainty:
                self.state, self.energy, self.uncertainty = rival.state, rival.energy, rival.uncertainty
                found = []
            elif self.uncertainty:
                # Truncated states are not told apart so finely. The symmetries supply a partner.
                break
            found.append(rival.state)
        return found


def _dimensions(last: int) -> list[int]:
    """The bond dimensions through which a state grows."""
    dimensions = [last]
    while dimensions[0] >= 2 * FIRST_BOND_DIMENSION:
        dimensions.insert(0, dimensions[0] // 2)
    # The extrapolation needs a second point, but a start that is much smaller gets trapped.
    if len(dimensions) == 1 and last > 8:
        dimensions.insert(0, max(last // 2, 8))
    return dimensions


def _excess_energy(gain: float, last_weight: float, weight: float) -> float:
    """What is left to gain, after `gain` has brought the discarded weight from `last_weight` to `weight`."""
    if weight <= NOTHING_DISCARDED:
        return 0.0
    if last_weight <= 1.2 * weight:
        return ENERGY_PER_WEIGHT * weight
    return max(gain / ((last_weight / weight) ** EXTRAPOLATION_POWER - 1), weight)


def _multiplets(sites: int, label: Label) -> int:
    """The number of spin multiplets in a sector, by Weyl's formula."""
    electrons, twice_spin = label
    lower = math.comb(sites + 1, (electrons - twice_spin) // 2)
    upper = math.comb(sites + 1, (electrons + twice_spin) // 2 + 1)
    return (twice_spin + 1) * lower * upper // (sites + 1)
