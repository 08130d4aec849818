"""How wide the search over sites is. The minima of large baths differ little, so those get less."""

from typing import NamedTuple

import numpy as np

from hybfit.fitting.problem import Problem
from hybfit.fitting.sites.descent import unknowns


class Effort(NamedTuple):
    most_unknowns: float  # the largest bath that gets this effort
    starts: int  # the most projections that are refined
    votes: int  # the search trusts a minimum that this many of them have led to
    moves: int  # the sites that a round of moves takes out, one at a time
    candidate_rtol: float  # a candidate descends until a step gains this share of the cost
    final_rtol: float  # the same for the winner
    reach: float  # the factor by which the whole search may lower the error of its first candidate

    @property
    def places(self) -> int:
        """The places that are tried for a new site."""
        return max(2 * self.moves, 1)

    @property
    def is_small(self) -> bool:
        return self.most_unknowns == SMALL.most_unknowns

    @property
    def is_large(self) -> bool:
        return self.most_unknowns == LARGE.most_unknowns


SMALL = Effort(260, starts=6, votes=3, moves=2, candidate_rtol=3e-4, final_rtol=1e-7, reach=np.inf)
MEDIUM = Effort(700, starts=3, votes=3, moves=1, candidate_rtol=1e-3, final_rtol=1e-4, reach=1.1)
WIDE = Effort(1200, starts=2, votes=2, moves=0, candidate_rtol=2e-3, final_rtol=1e-4, reach=1.1)
LARGE = Effort(np.inf, starts=1, votes=1, moves=0, candidate_rtol=2e-3, final_rtol=2e-3, reach=1.0)
# With one orbital the rough fit is the full search, and its last descent gains at most this factor.
SCALAR_REACH = 1.05


def effort(problem: Problem, count: int) -> Effort:
    """The effort for a bath of `count` sites."""
    size = unknowns(problem, count)
    found = next(level for level in (SMALL, MEDIUM, WIDE, LARGE) if size <= level.most_unknowns)
    if problem.size == 1:
        return found._replace(reach=SCALAR_REACH)
    if not problem.symmetry:
        return found
    # A symmetry leaves at most half as many levels to place, and rules out every minimum that breaks it.
    # So one vote less will do, and a single move, which shifts a whole multiplet.
    return found._replace(
        starts=min(found.starts, MEDIUM.starts),
        votes=found.votes - 1,
        moves=min(found.moves, 1),
        reach=min(found.reach, MEDIUM.reach),
    )
