"""The search for all ground states, over particle numbers.

Every spin multiplet has a member with |S_z| ≤ 1/2, and all its members have the same spin-averaged G. So
one sector for each particle number is searched, split by the parity ψ = ±ψᵀ where both spins are alike.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.basis import hartree_filling
from hybfit.dmft.solvers.exact.fock import Hamiltonian, Sector
from hybfit.dmft.solvers.lanczos import Lanczos

# Up to this many sites every particle number is tried.
MOST_SITES_FOR_ALL_SECTORS = 8
# Beyond it, those are tried that lie within this of the best so far.
REACH = 2


class Label(NamedTuple):
    """The quantum numbers of a sector. The parity is 0 for an odd number of electrons."""

    electrons: int
    parity: int


@dataclass(frozen=True, eq=False)
class GroundState:
    energy: float
    sector: Sector
    state: Array

    @property
    def label(self) -> Label:
        return Label(self.sector.up + self.sector.down, self.sector.parity)


class LastSearch(NamedTuple):
    hamiltonian: Hamiltonian
    ground: GroundState
    gaps: dict[Label, float]  # how far all other states of each sector lay above the ground state, at least


class GroundSearch:
    """It remembers its last search, and skips the sectors that cannot have come down to the ground state."""

    def __init__(self, tolerance: float, degeneracy: float) -> None:
        self.lanczos = Lanczos(tolerance)
        self.degeneracy = degeneracy
        self._last: LastSearch | None = None

    def ground_states(self, hamiltonian: Hamiltonian, electrons: int | None = None) -> list[GroundState]:
        """The lowest states of all, or of those with this number of `electrons`."""
        if self._last is not None and electrons not in (None, self._last.ground.label.electrons):
            self._last = None
        found, gaps = self._continued(hamiltonian)
        if found:
            best, centre = found[0].energy, found[0].label.electrons
        else:
            best = np.inf
            centre = hartree_filling(hamiltonian.one_body, hamiltonian.interaction, hamiltonian.cluster)
        # For each sector that is done, the energy under which it has no states but those found.
        floors = {label: best + gap for label, gap in gaps.items()}
        random = np.random.default_rng(0)
        while untried := [
            label for label in _labels(centre, hamiltonian.sites, electrons) if label not in floors
        ]:
            label = min(untried, key=lambda label: abs(label.electrons - centre))
            sector = Sector(hamiltonian, (label.electrons + 1) // 2, label.electrons // 2, label.parity)
            while label not in floors:
                known = [ground.state for ground in found if ground.label == label]
                ceiling = best + self.degeneracy
                energy, state = self.lanczos.lowest(sector, _random_start(sector, random), known, ceiling)
                if state is None or energy > ceiling:
                    floors[label] = energy
                    break
                found.append(GroundState(energy, sector, state))
                if energy < best:
                    best, centre = energy, label.electrons
        lowest, *others = sorted(found, key=lambda ground: ground.energy)
        for other in others:
            floors[other.label] = min(floors[other.label], other.energy)
        self._last = LastSearch(hamiltonian, lowest, {label: floor - best for label, floor in floors.items()})
        return [ground for ground in found if ground.energy <= best + self.degeneracy]

    def _continued(self, hamiltonian: Hamiltonian) -> tuple[list[GroundState], dict[Label, float]]:
        """The last ground state under the new H, and the gaps to the sectors that must stay above it.

        Its own sector is searched again unless it is among those, since the state may have been continued
        into an excited one.
        """
        if self._last is None or not _differ_in_one_body_only(self._last.hamiltonian, hamiltonian):
            return [], {}
        old, ground, gaps = self._last
        # By Weyl's inequality, no two levels approach each other by more than the width of the change.
        width = 2 * float(np.abs(np.linalg.eigvalsh(hamiltonian.one_body - old.one_body)).sum())
        sector = Sector(hamiltonian, ground.sector.up, ground.sector.down, ground.sector.parity)
        energy, state = self.lanczos.lowest(sector, ground.state, [], np.inf)
        assert state is not None
        safe_gaps = {label: gap - width for label, gap in gaps.items() if gap > width + 100 * self.degeneracy}
        return [GroundState(energy, sector, state)], safe_gaps


def _differ_in_one_body_only(old: Hamiltonian, new: Hamiltonian) -> bool:
    return (old.sites, old.cluster, old.interaction) == (new.sites, new.cluster, new.interaction)


def _random_start(sector: Sector, random: np.random.Generator) -> Array:
    """A state that misses no symmetry, but leans to the configurations of low energy."""
    height = (sector.diagonal - sector.diagonal.min()).ravel()
    height *= -4 / (height.mean() or 1.0)
    state = random.uniform(-1, 1, sector.size)
    state *= np.exp(height, out=height)
    return state


def _labels(centre: int, sites: int, only: int | None) -> list[Label]:
    """The sectors to search: those with the particle number `only`, or else those near `centre`."""
    reach = 2 * sites if sites <= MOST_SITES_FOR_ALL_SECTORS else REACH
    nearby = range(max(centre - reach, 0), min(centre + reach, 2 * sites) + 1)
    labels = []
    for electrons in nearby if only is None else [only]:
        if electrons % 2 == 1:
            labels.append(Label(electrons, 0))
        else:
            labels += [Label(electrons, 1), Label(electrons, -1)]
    return labels
