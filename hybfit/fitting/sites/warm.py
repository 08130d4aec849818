"""Warm starts: refine a given bath in place of the search, and keep the order and signs of its sites."""

import numpy as np

from hybfit.core.arrays import Array, outer
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.expand import expand
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import PoleFit, Sites, no_sites
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import Reduction, site_additions

# A warm start descends until a step gains less than this share of the cost.
WARM_RTOL = 1e-6
# It lies next to its minimum, so its first step needs little damping.
WARM_DAMPING = 1e-6
# A start that is too small grows site by site. Each larger bath descends to this tolerance ...
GROWTH_RTOL = 1e-5
# ... and is kept if it has less than this share of the cost before.
USEFUL_SITE = 0.999


def merged_poles(problem: Problem, sites: Sites, count: int) -> Array:
    """The distinct energies of `sites`, with neighbours merged until at most `count` are left."""
    poles = np.array(sorted(set(sites.energies.tolist())))
    if len(poles) <= count:
        return poles
    positions = problem.nodes.position(poles)
    weights = np.bincount(np.searchsorted(poles, sites.energies), (np.abs(sites.couplings) ** 2).sum(1))
    weights = weights / problem.nodes.energy_derivatives(poles)[0] + 1e-300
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
    return best


def symmetric(problem: Problem, sites: Sites) -> Sites:
    """The average of the bath over the imposed symmetry group, which in general has more sites."""
    symmetry = problem.symmetry
    poles = sites.energies
    residues = symmetry.project(outer(sites.couplings))
    if symmetry.mirror is not None:
        poles = np.append(poles, -poles)
        residues = np.concatenate([residues, symmetry.mirror.on_residues(residues)]) / 2
    return expand(PoleFit(poles, residues.real if problem.real else residues, np.inf))


def align(
    energies: Array, couplings: Array, block: Array, old: Array, old_couplings: Array
) -> tuple[Array, Array]:
    """Match the sites of a new bath to those of an old one, whose energies are `old`.

    `block` numbers the block of orbitals to which each new site couples. Returns the new couplings with the
    signs or phases nearest to the old ones, and each site's index in the old bath, or −1 if it has none.
    """
    is_degenerate = (energies[:, None] == energies) & (block[:, None] == block)
    overlap = couplings.conj() @ old_couplings.T
    lengths = np.linalg.norm(couplings, axis=1) + 1e-300
    old_lengths = np.linalg.norm(old_couplings, axis=1) + 1e-300
    squared_cosines = np.abs(overlap / lengths[:, None] / old_lengths) ** 2
    energy_scale = np.abs(energies)[:, None] + np.abs(old) + 1e-3 * np.abs(old).max() + 1e-300
    # Degenerate sites mix freely, so what counts is whether an old site lies in the space that they span.
    # The last term only decides between the members of such a level.
    distance = (
        np.abs(energies[:, None] - old) / energy_scale
        + np.abs(1 - is_degenerate @ squared_cosines)
        + 0.01 * (1 - squared_cosines)
    )
    places = _nearest_first(distance)

    matched_overlap = np.where(places >= 0, overlap[np.arange(len(places)), places], 0)
    aligned = couplings * _phases(matched_overlap)[:, None]
    for first in set(is_degenerate.argmax(axis=1).tolist()):
        level = np.flatnonzero(is_degenerate[first])
        if len(level) > 1 and (places[level] >= 0).all():
            # The mixture nearest to the old sites is taken if it keeps the couplings nearly orthogonal.
            left, _, right = np.linalg.svd(overlap[level][:, places[level]].T)
            mixed = left @ right @ couplings[level]
            gram = np.abs(mixed @ mixed.conj().T)
            if np.triu(gram, 1).max() < 0.1 * gram.max():
                aligned[level] = mixed
    return aligned, places


def _nearest_first(distance: Array) -> Array:
    """For each row a column of its own, or −1 if none is left. The nearest pairs are matched first."""
    # An optimal assignment needs scipy.optimize, whose import takes longer than a warm start.
    columns = [-1] * len(distance)
    taken: set[int] = set()
    for flat in np.argsort(distance, axis=None, kind="stable").tolist():
        row, column = divmod(flat, distance.shape[1])
        if columns[row] < 0 and column not in taken:
            columns[row] = column
            taken.add(column)
            if len(taken) == min(distance.shape):
                break
    return np.array(columns)


def _phases(numbers: Array) -> Array:
    """z / |z|, and 1 for z = 0."""
    numbers = np.where(numbers == 0, 1, numbers)
    return numbers / np.abs(numbers)
