"""The descent from one start over every site's energy and couplings, by the method that suits its size."""

import numpy as np

from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import Sites, no_sites
from hybfit.fitting.sites import marquardt, quasi_newton

# Up to this many unknowns it is quicker to factorise the normal equations than to do without them.
DENSE_LIMIT = 300
# Below this squared relative error, the quasi-Newton method is slow to settle the sites nearest to zero.
FINE_COST = 1e-8
# There the normal equations finish its work, for up to this many unknowns.
FINE_DENSE_LIMIT = 800


def unknowns(problem: Problem, count: int) -> int:
    """The real numbers in a bath of `count` sites."""
    per_coupling = 1 if problem.real else 2
    return count * (problem.size * per_coupling + 1)


def refine_sites(
    problem: Problem,
    start: Sites,
    maxiter: int,
    tolerance: float = 1e-8,
    rival: float = np.inf,
    damping: float = 1e-3,
) -> Sites:
    """Descend until a step gains less than the share `tolerance` of the cost, or `rival` is out of reach.

    `rival` is a cost to beat. `damping` is that of the first Levenberg-Marquardt step: the nearer the start
    lies to its minimum, the less it needs. With a symmetry imposed, `start` must have it.
    """
    if not len(start):
        return no_sites(problem)
    size = unknowns(problem, len(start))
    if size <= DENSE_LIMIT:
        return marquardt.descend(problem, start, maxiter, tolerance, rival, damping)
    if size > FINE_DENSE_LIMIT:
        return quasi_newton.descend(problem, start, maxiter, tolerance, rival)
    found = quasi_newton.descend(problem, start, maxiter, tolerance, rival, goal=FINE_COST)
    if found.cost > FINE_COST:
        return found
    return marquardt.descend(problem, found, maxiter, tolerance, rival, found.cost)
