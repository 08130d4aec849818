"""The search of a truncated solver for its ground states, over particle numbers and spins.

Each sector is first solved at a small size. Only those that can still be lowest go on to the next size.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

from hybfit.dmft.solvers.basis import Model

# Up to this many sites every sector is tried. Beyond it, only the neighbours of the best so far are.
MOST_SITES_FOR_ALL_SECTORS = 5
# From a sector to its neighbours: the change in the number of electrons, and in twice the spin.
NEIGHBOUR_STEPS = ((-1, -1), (-1, 1), (1, -1), (1, 1), (-2, 0), (2, 0), (0, -2), (0, 2))


class Label(NamedTuple):
    """The quantum numbers of a sector."""

    electrons: int
    twice_spin: int


class Candidate(Protocol):
    """The lowest state of a sector, as far as it has been converged."""

    @property
    def estimate(self) -> float:
        """The best guess at its exact energy."""

    @property
    def uncertainty(self) -> float:
        """How far that guess may be off."""

    def advance(self) -> bool:
        """Go on to the next size. Returns False if there is none."""


AnyCandidate = TypeVar("AnyCandidate", bound=Candidate)


def lowest_sectors(
    model: Model, begin: Callable[[Label], AnyCandidate], degeneracy: float, electrons: int | None = None
) -> dict[Label, AnyCandidate]:
    """The sectors of the ground states, fully converged. `begin` solves a sector at the first size.

    If `electrons` is given, only the sectors with that number on the model's sites are searched.
    """
    filling = model.hartree_filling() if electrons is None else electrons
    centre = Label(filling, filling % 2)
    candidates = {centre: begin(centre)}

    def untried_neighbours(label: Label) -> list[Label]:
        allowed = [other for other in _neighbours(label, model) if electrons in (None, other.electrons)]
        return [other for other in allowed if other not in candidates]

    while True:
        for label in untried_neighbours(centre):
            candidates[label] = begin(label)
        leading_label = min(candidates, key=lambda label: candidates[label].estimate)
        leader = candidates[leading_label]
        if leader.estimate < candidates[centre].estimate - degeneracy:
            centre = leading_label
            continue
        ceiling = leader.estimate + leader.uncertainty + degeneracy
        rivals = {
            label: candidate
            for label, candidate in candidates.items()
            if candidate.estimate - candidate.uncertainty <= ceiling
        }
        have_advanced = [candidate.advance() for candidate in rivals.values()]
        if any(have_advanced):
            continue
        lowest = {
            label: candidate
            for label, candidate in rivals.items()
            if candidate.estimate <= leader.estimate + degeneracy
        }
        # A degenerate sector has neighbours of its own, which may be degenerate too.
        centre = next((label for label in lowest if untried_neighbours(label)), centre)
        if not untried_neighbours(centre):
            return lowest


def _exists(label: Label, model: Model) -> bool:
    most_unpaired = min(label.electrons, 2 * model.sites - label.electrons)
    return 0 <= label.twice_spin <= most_unpaired and (label.electrons - label.twice_spin) % 2 == 0


def _neighbours(label: Label, model: Model) -> list[Label]:
    if model.sites <= MOST_SITES_FOR_ALL_SECTORS:
        around = [
            Label(electrons, twice_spin)
            for electrons in range(2 * model.sites + 1)
            for twice_spin in range(model.sites + 1)
        ]
    else:
        around = [
            Label(label.electrons + added, label.twice_spin + turned) for added, turned in NEIGHBOUR_STEPS
        ]
    return [neighbour for neighbour in around if _exists(neighbour, model)]
