"""Warm starts: refine a given bath in place of the search, and keep the order and signs of its sites."""

import numpy as np

from hybfit.core.arrays import Array, outer
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.model.expand import expand
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import PoleFit, Sites, no_sites
from hybfit.fitting.sites.descent import refine_sites
from hybfit.fitting.sites.moves import Reduction, site_additions


def merged_poles(problem: Problem, sites: Sites, count: int) -> Array:
    """The distinct energies, with neighbours merged until at most `count` are left."""
    poles = np.array(sorted(set(sites.energies.tolist())))
    if len(poles) <= count:
        return poles
    place = problem.nodes.position(poles)
    weight = np.bincount(np.searchsorted(poles, sites.energies), (np.abs(sites.couplings) ** 2).sum(1))
    weight = weight / problem.nodes.energy_derivatives(poles)[0] + 1e-300
    while len(place) > count:
        total = weight[:-1] + weight[1:]
        left = int(np.argmin(weight[:-1] / total * weight[1:] * np.diff(place) ** 2))
        place[left] += weight[left + 1] / total[left] * (place[left + 1] - place[left])
        weight[left] = total[left]
        place, weight = np.delete(place, left + 1), np.delete(weight, left + 1)
    return problem.nodes.energy(place)


def refit(problem: Problem, start: Sites, count: int, maxiter: int) -> Sites:
    """The minimum with at most `count` sites that `start` leads to."""
    if problem.symmetry and len(start):
        start = symmetric(problem, start)
    if not len(start) or not count:
        start = no_sites(problem)
    elif len(start) > count or problem.symmetry:
        start = Reduction(problem, start).to(count)
    best = refine_sites(problem, start, maxiter, 1e-6, damping=1e-6)
    while len(best) < count and best.cost > NEGLIGIBLE**2:
        grown = [
            refine_sites(problem, each, maxiter, 1e-5)
            for each in site_additions(problem, best, count - len(best), 2)
        ]
        if not grown or min(each.cost for each in grown) > 0.999 * best.cost:
            break
        best = min(grown, key=lambda each: each.cost)
    return best


def symmetric(problem: Problem, sites: Sites) -> Sites:
    """The average of the bath over the group, which in general has more sites."""
    symmetry = problem.symmetry
    poles, residues = sites.energies, symmetry.project(outer(sites.couplings))
    if symmetry.mirror is not None:
        poles, residues = (
            np.append(poles, -poles),
            np.concatenate([residues, symmetry.mirror.on_residues(residues)]) / 2,
        )
    return expand(PoleFit(poles, residues.real if problem.real else residues, np.inf))


def align(
    energies: Array, couplings: Array, block: Array, old: Array, old_couplings: Array
) -> tuple[Array, Array]:
    """Couplings in the gauge nearest to the old ones, and each site's place among the old (−1 if new)."""
    same = (energies[:, None] == energies) & (block[:, None] == block)
    length, old_length = (
        np.linalg.norm(couplings, axis=1) + 1e-300,
        np.linalg.norm(old_couplings, axis=1) + 1e-300,
    )
    overlap = couplings.conj() @ old_couplings.T
    parallel = np.abs(overlap / length[:, None] / old_length) ** 2
    distance = (
        np.abs(energies[:, None] - old)
        / (np.abs(energies)[:, None] + np.abs(old) + 1e-3 * np.abs(old).max() + 1e-300)
        + np.abs(1 - same @ parallel)
        + 0.01 * (1 - parallel)
    )
    place, taken = [-1] * len(energies), set()
    for flat in np.argsort(distance, axis=None, kind="stable").tolist():
        site, other = divmod(flat, len(old))
        if place[site] < 0 and other not in taken:
            place[site] = other
            taken.add(other)
            if len(taken) == min(distance.shape):
                break
    places = np.array(place)
    phase = np.where(places >= 0, overlap[np.arange(len(places)), places], 0)
    aligned = couplings * np.where(phase != 0, np.sign(phase), 1)[:, None]
    for first in set(same.argmax(axis=1).tolist()):
        group = np.flatnonzero(same[first])
        if len(group) > 1 and (places[group] >= 0).all():
            # Sites of one energy mix freely. The nearest mixture is taken if it keeps them near orthogonal.
            left, _, right = np.linalg.svd(overlap[group][:, places[group]].T)
            mixed = left @ right @ couplings[group]
            gram = np.abs(mixed @ mixed.conj().T)
            if np.triu(gram, 1).max() < 0.1 * gram.max():
                aligned[group] = mixed
    return aligned, places
