"""How wide the search over sites is. The minima of large baths differ little, so those get less."""

from typing import NamedTuple

import numpy as np

from hybfit.fitting.model.problem import Problem


class Effort(NamedTuple):
    unknowns: float  # up to so many
    extras: tuple[int, ...]  # further sources of projections, by their extra poles
    skips: int  # projections that pass over one of the last multiplets
    moves: int  # sites that are moved in the first round, and places that each may go to
    rounds: int
    trial: float  # a candidate descends until a step gains this share of the cost
    final: float  # and the best one until this
    reach: float  # the factor that the whole search may gain on the error of its first candidate

    @property
    def is_small(self) -> bool:
        return self.unknowns == SMALL.unknowns

    @property
    def is_large(self) -> bool:
        return self.unknowns == LARGE.unknowns


SMALL = Effort(260, extras=(1, 4, 3, 2), skips=2, moves=2, rounds=6, trial=3e-4, final=1e-7, reach=np.inf)
MEDIUM = Effort(1200, extras=(1, 4), skips=0, moves=1, rounds=3, trial=1e-3, final=1e-4, reach=1.1)
LARGE = Effort(np.inf, extras=(), skips=0, moves=0, rounds=0, trial=1e-2, final=7e-4, reach=1.04)
# With one orbital the cheap fit is the full search, and only its last descent gains, up to this factor.
SCALAR_REACH = 1.05


def effort(problem: Problem, count: int) -> Effort:
    unknowns = count * (problem.size * (1 if problem.real else 2) + 1)
    found = next(each for each in (SMALL, MEDIUM, LARGE) if unknowns <= each.unknowns)
    if problem.size == 1:
        return found._replace(reach=SCALAR_REACH)
    if not problem.symmetry:
        return found
    # A symmetry leaves at most half as many levels to place, and a move shifts a whole multiplet.
    return found._replace(
        extras=found.extras[1:2], moves=min(found.moves, 1), reach=min(found.reach, MEDIUM.reach)
    )
