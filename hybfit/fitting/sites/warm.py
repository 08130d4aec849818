"""Warm starts: refine a given bath, and tell whether it was good enough to stand in for the search."""

import numpy as np

from hybfit.core.arrays import Array, squared_norm
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.problem import Problem, Sites, misfit, no_sites, scored
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import Reduction, removal_losses, site_additions
from hybfit.fitting.sites.multiplets import symmetric

# A warm start descends until a step gains less than this share of the cost.
WARM_RTOL = 1e-6
# It lies next to its minimum, so its first step needs little damping.
WARM_DAMPING = 1e-6
# A start that is too small grows site by site. Each larger bath descends to this tolerance ...
GROWTH_RTOL = 1e-3
# ... and is kept if it has less than this share of the cost before.
USEFUL_SITE = 0.999
# A start counts as near its minimum if the descent changes its Δ by less than this share ...
SMALL_CHANGE = 0.03
# ... and takes no site further than this in position from all of the old ones.
SMALL_MOVE = 0.5
# A site is idle if it lowers the cost by less than this share of what a new one would.
IDLE_SHARE = 0.25


def merged_poles(problem: Problem, sites: Sites, count: int) -> Array:
    """The distinct energies of `sites`, with neighbours merged until at most `count` are left."""
    poles = np.array(sorted(set(sites.energies.tolist())))
    if len(poles) <= count:
        return poles
    positions = problem.nodes.position(poles)
    residues = np.bincount(np.searchsorted(poles, sites.energies), (np.abs(sites.couplings) ** 2).sum(1))
    weights = residues / problem.nodes.energy_derivatives(poles)[0] + 1e-300
    while len(positions) > count:
        # Ward's rule: merge the pair whose weights move least on the way to their common centre.
        pair_weights = weights[:-1] + weights[1:]
        left = int(np.argmin(weights[:-1] / pair_weights * weights[1:] * np.diff(positions) ** 2))
        positions[left] += weights[left + 1] / pair_weights[left] * (positions[left + 1] - positions[left])
        weights[left] = pair_weights[left]
        positions = np.delete(positions, left + 1)
        weights = np.delete(weights, left + 1)
    return problem.nodes.energy(positions)


def refit(problem: Problem, start: Sites, count: int, maxiter: int) -> Sites:
    """The minimum with at most `count` sites that `start` leads to."""
    if problem.symmetry and len(start):
        start = symmetric(problem, start)
    if not len(start) or not count:
        start = no_sites(problem)
    elif len(start) > count or problem.symmetry:
        start = Reduction(problem, start).to(count)
    best = refine_sites(problem, start, maxiter, WARM_RTOL, damping=WARM_DAMPING)
    while len(best) < count and best.cost > NEGLIGIBLE**2:
        starts = site_additions(problem, best, count - len(best), 2)
        grown = [refine_sites(problem, larger, maxiter, GROWTH_RTOL) for larger in starts]
        winner = min(grown, key=lambda sites: sites.cost, default=best)
        if winner.cost > USEFUL_SITE * best.cost:
            break
        best = winner
    if len(best) > len(start):
        return refine_sites(problem, best, maxiter, WARM_RTOL, damping=WARM_DAMPING)
    return best


def is_near(problem: Problem, start: Sites, found: Sites) -> bool:
    """Whether `found`, the minimum that `start` led to, differs from it no more than late in a DMFT loop."""
    if len(found) > len(start) or not len(found):
        return False
    if (
        squared_norm(misfit(problem, found) - misfit(problem, start))
        > SMALL_CHANGE**2 * no_sites(problem).cost
    ):
        return False
    moves = problem.nodes.position(found.energies)[:, None] - problem.nodes.position(start.energies)
    return bool(np.abs(moves).min(axis=1).max() < SMALL_MOVE)


def has_idle_site(problem: Problem, sites: Sites) -> bool:
    """Whether a site does so little that it would clearly do more elsewhere, which marks a poor minimum."""
    if sites.cost < NEGLIGIBLE**2:
        return False
    gains = [
        sites.cost - scored(problem, larger).cost
        for larger in site_additions(problem, sites, 2 * problem.size, 1)
    ]
    return bool(removal_losses(problem, sites).min() < IDLE_SHARE * max(gains, default=0))
