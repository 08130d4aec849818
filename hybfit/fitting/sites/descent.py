"""The descent from one start over every site's energy and couplings, by the method that suits its size."""

from collections.abc import Sequence

import numpy as np

from hybfit.fitting.problem import Problem, Sites, no_sites
from hybfit.fitting.sites import marquardt, quasi_newton

# Up to this many unknowns it is quicker to factorise the normal equations than to do without them.
DENSE_LIMIT = 300
# Below this squared relative error a fit is fine. Its valleys are narrow, and the quasi-Newton method is
# slow to settle the sites nearest to zero.
FINE_COST = 1e-7
# So fine fits use the normal equations up to this many unknowns.
FINE_DENSE_LIMIT = 800
# The first damping for a start that may lie far from its minimum, and for the start of a fine fit.
FAR_DAMPING = 1e-3
FINE_DAMPING = 1e-9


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
    damping: float = FAR_DAMPING,
    known: Sequence[Sites] = (),
) -> Sites:
    """Descend until a step gains less than the share `tolerance` of the cost, or `rival` is out of reach.

    `rival` is a cost to beat. `damping` is that of the first Levenberg-Marquardt step: the nearer the start
    lies to its minimum, the less it needs. With a symmetry imposed, `start` must have it. A
    descent that comes close to one of the `known` minima ends there, and returns that one.
    """
    if not len(start):
        return no_sites(problem)
    size = unknowns(problem, len(start))
    is_dense_if_fine = size <= FINE_DENSE_LIMIT
    if size <= DENSE_LIMIT or (is_dense_if_fine and damping <= FINE_DAMPING):
        return marquardt.descend(problem, start, maxiter, tolerance, rival, damping, known)
    found = quasi_newton.descend(problem, start, maxiter, tolerance, rival, known)
    if is_dense_if_fine and found.cost < FINE_COST:
        return marquardt.descend(problem, found, maxiter, tolerance, rival, FINE_DAMPING, known)
    return found
