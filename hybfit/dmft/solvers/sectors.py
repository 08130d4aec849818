"""The search for the ground states of a truncated solver, over particle numbers and spins.

Sectors race: each is solved at a small size, and only those that can still be lowest go on to the next.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

from hybfit.dmft.solvers.basis import Model

Label = tuple[int, int]  # electrons, and twice the spin
# Up to this many sites every sector is tried; beyond, the neighbours of the best so far.
SEARCH_ALL = 5
# A sector leaves the race once it lies this many times the doubts above the best.
MARGIN = 1.0


class Runner(Protocol):
    """The lowest state of a sector, as far as it has been converged."""

    @property
    def estimate(self) -> float: ...

    @property
    def doubt(self) -> float: ...

    def advance(self) -> bool:
        """Go on to the next size. False if this was the last."""


R = TypeVar("R", bound=Runner)


def lowest_sectors(model: Model, begin: Callable[[Label], R], degeneracy: float) -> dict[Label, R]:
    """The sectors of the ground states, fully converged."""
    filling = model.filling()
    best = (filling, filling % 2)
    runners = {best: begin(best)}
    while True:
        for label in _neighbours(best, model):
            if label not in runners:
                runners[label] = begin(label)
        leader = min(runners, key=lambda label: runners[label].estimate)
        if runners[leader].estimate < runners[best].estimate - degeneracy:
            best = leader
            continue
        ceiling = runners[leader].estimate + MARGIN * runners[leader].doubt + degeneracy
        close = {
            label: each for label, each in runners.items() if each.estimate - MARGIN * each.doubt <= ceiling
        }
        if any([each.advance() for each in close.values()]):  # noqa: C419  (all must advance)
            continue
        lowest = {
            label: each
            for label, each in close.items()
            if each.estimate <= runners[leader].estimate + degeneracy
        }
        # A degenerate sector has neighbours of its own.
        best = next((label for label in lowest if set(_neighbours(label, model)) - set(runners)), best)
        if not set(_neighbours(best, model)) - set(runners):
            return lowest


def _exists(label: Label, model: Model) -> bool:
    electrons, spin = label
    return 0 <= spin <= min(electrons, 2 * model.sites - electrons) and (electrons - spin) % 2 == 0


def _neighbours(label: Label, model: Model) -> list[Label]:
    if model.sites <= SEARCH_ALL:
        around = [
            (electrons, spin) for electrons in range(2 * model.sites + 1) for spin in range(model.sites + 1)
        ]
    else:
        steps = [(-1, -1), (-1, 1), (1, -1), (1, 1), (-2, 0), (2, 0), (0, -2), (0, 2)]
        around = [(label[0] + electrons, label[1] + spin) for electrons, spin in steps]
    return [each for each in around if _exists(each, model)]
