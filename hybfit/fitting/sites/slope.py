"""Far sites that stand in for a slope in Δ.

Seen from |z| ≪ |ε|, a site is the constant −V Vᴴ/ε and the slope −V Vᴴ/ε². A fitted offset cancels the
constant, and so comes out wrong by that much. A pair of sites at ±ε has the same slope and no constant.
"""

import numpy as np

from hybfit.core.arrays import Array, outer
from hybfit.fitting.problem import PoleFit, Problem, Sites, expand, scored
from hybfit.fitting.sites.descent import refine_sites


def at_limit(problem: Problem, sites: Sites) -> Array:
    """Which sites have run out to the largest energy allowed."""
    return np.abs(sites.energies) > 0.99 * problem.nodes.farthest


def paired(problem: Problem, sites: Sites) -> Sites:
    """The bath with its sites at the outer limit replaced by mirror pairs of the same slope."""
    is_far = at_limit(problem, sites)
    if not is_far.any():
        return sites
    limit = problem.nodes.farthest
    residue = 0.5 * outer(sites.couplings[is_far] * (limit / sites.energies[is_far, None])).sum(0)
    pairs = expand(PoleFit(np.array([-limit, limit]), np.array([residue, residue]), np.inf))
    energies = np.concatenate([sites.energies[~is_far], pairs.energies])
    couplings = np.concatenate([sites.couplings[~is_far], pairs.couplings])
    return scored(problem, Sites(energies, couplings, converged=sites.converged))


def adjusted(problem: Problem, sites: Sites, maxiter: int) -> Sites:
    """The same as `paired`, once the other sites have adapted to the pairs. That can take a site more."""
    if not at_limit(problem, sites).any():
        return sites
    return paired(problem, refine_sites(problem, paired(problem, sites), maxiter))
