"""The search for all ground states, over particle numbers.

Every spin multiplet has a member with |S_z| ≤ 1/2, and all its members have the same spin-averaged G. So
one sector for each particle number is searched, split by the parity ψ = ±ψᵀ where both spins are alike.
"""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.exact.fock import Hamiltonian, Sector
from hybfit.dmft.solvers.lanczos import Lanczos

# Up to this many sites every particle number is tried; beyond, those within two of the best so far.
SEARCH_ALL = 8

Label = tuple[int, int]  # particles and parity


@dataclass(frozen=True, eq=False)
class Ground:
    energy: float
    sector: Sector
    state: Array

    @property
    def label(self) -> Label:
        return self.sector.up + self.sector.down, self.sector.parity


class GroundSearch:
    """Remembers how far each sector lay above the last ground state, and skips those that cannot reach it."""

    def __init__(self, tolerance: float, degeneracy: float) -> None:
        self.lanczos, self.degeneracy = Lanczos(tolerance), degeneracy
        self._last: tuple[Hamiltonian, Ground, dict[Label, float]] | None = None

    def grounds(self, hamiltonian: Hamiltonian) -> list[Ground]:
        found, heights = self._continued(hamiltonian)
        sites, random = hamiltonian.sites, np.random.default_rng(0)
        best = found[0].energy if found else np.inf
        centre = found[0].label[0] if found else _hartree_filling(hamiltonian)
        floors = {label: best + height for label, height in heights.items()}
        reach = 2 * sites if sites <= SEARCH_ALL else 2
        while left := [label for label in _labels(centre, reach, sites) if label not in floors]:
            label = particles, parity = min(left, key=lambda label: abs(label[0] - centre))
            sector = Sector(hamiltonian, (particles + 1) // 2, particles // 2, parity)
            # Random, so that no symmetry is missed, but leaning to the configurations of low energy.
            height = (sector.diagonal - sector.diagonal.min()).ravel()
            leaning = np.exp(-4 * height / (height.mean() or 1.0))
            while label not in floors:
                known = [each.state for each in found if each.label == label]
                start = random.standard_normal(sector.size) * leaning
                energy, state = self.lanczos.lowest(sector, start, known, best + self.degeneracy)
                if state is None or energy > best + self.degeneracy:
                    floors[label] = energy
                    break
                found.append(Ground(energy, sector, state))
                if energy < best:
                    best, centre = energy, particles
        first, *others = sorted(found, key=lambda each: each.energy)
        for each in others:
            floors[each.label] = min(floors[each.label], each.energy)
        self._last = hamiltonian, first, {label: floor - best for label, floor in floors.items()}
        return [each for each in found if each.energy <= best + self.degeneracy]

    def _continued(self, hamiltonian: Hamiltonian) -> tuple[list[Ground], dict[Label, float]]:
        """The last ground state under the new H, and the heights of the sectors that stay above it."""
        if self._last is None:
            return [], {}
        old, ground, heights = self._last
        if any(
            getattr(old, name) != getattr(hamiltonian, name) for name in ("sites", "cluster", "interaction")
        ):
            return [], {}
        # Weyl's inequality: no two levels approach by more than the spectral width of the change.
        width = 2 * float(np.abs(np.linalg.eigvalsh(hamiltonian.one_body - old.one_body)).sum())
        sector = Sector(hamiltonian, ground.sector.up, ground.sector.down, ground.sector.parity)
        energy, state = self.lanczos.lowest(sector, ground.state, [], np.inf)
        assert state is not None
        safe = {
            label: each - width for label, each in heights.items() if each > width + 100 * self.degeneracy
        }
        # Where its own sector is in doubt, the state may have been continued into an excited one.
        return [Ground(energy, sector, state)], safe


def _labels(centre: int, reach: int, sites: int) -> list[Label]:
    numbers = range(max(centre - reach, 0), min(centre + reach, 2 * sites) + 1)
    return [(number, parity) for number in numbers for parity in ((0,) if number % 2 else (1, -1))]


def _hartree_filling(hamiltonian: Hamiltonian) -> int:
    shift = np.diag(np.arange(hamiltonian.sites) < hamiltonian.cluster) * hamiltonian.interaction / 2
    return hamiltonian.sites - int(np.sign(np.linalg.eigvalsh(hamiltonian.one_body + shift).round(3)).sum())
