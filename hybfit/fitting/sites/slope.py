"""Far sites that stand in for a slope in Δ.

Seen from ω ≪ |ε|, a site is the constant −V Vᴴ/ε and the slope −V Vᴴ/ε². A fitted offset cancels the
constant, and so comes out wrong by that much. A pair at ±ε has the same slope and no constant.
"""

import numpy as np

from hybfit.core.arrays import Array, outer
from hybfit.fitting.model.expand import expand
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import PoleFit, Sites, scored
from hybfit.fitting.sites.descent import refine_sites


def at_limit(problem: Problem, sites: Sites) -> Array:
    return np.abs(sites.energies) > 0.99 * problem.nodes.farthest


def paired(problem: Problem, sites: Sites) -> Sites:
    """The bath with its sites at the outer limit replaced by mirror pairs of the same slope."""
    far, limit = at_limit(problem, sites), problem.nodes.farthest
    if not far.any():
        return sites
    residue = 0.5 * outer(sites.couplings[far] * (limit / sites.energies[far, None])).sum(0)
    pair = expand(PoleFit(np.array([-limit, limit]), np.array([residue, residue]), np.inf))
    energies = np.concatenate([sites.energies[~far], pair.energies])
    couplings = np.concatenate([sites.couplings[~far], pair.couplings])
    return scored(problem, Sites(energies, couplings, converged=sites.converged))


def adjusted(problem: Problem, sites: Sites, maxiter: int) -> Sites:
    """The same, once the other sites have adapted to the pairs. That can take a site more."""
    start = paired(problem, sites)
    return sites if start is sites else paired(problem, refine_sites(problem, start, maxiter))
