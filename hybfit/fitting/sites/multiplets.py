"""Give a bath the imposed symmetry."""

import numpy as np

from hybfit.core.arrays import outer
from hybfit.fitting.problem import PoleFit, Problem, Sites, expand


def symmetric(problem: Problem, sites: Sites) -> Sites:
    """The average of any bath over the group, which in general has more sites."""
    symmetry = problem.symmetry
    poles = sites.energies
    residues = symmetry.project(outer(sites.couplings))
    if symmetry.mirror is not None:
        poles = np.append(poles, -poles)
        residues = np.concatenate([residues, symmetry.mirror.on_residues(residues)]) / 2
    return expand(PoleFit(poles, residues.real if problem.real else residues, np.inf))


def without_drift(problem: Problem, sites: Sites) -> Sites:
    """A bath that is symmetric but for rounding, made exactly so with as many sites.

    The steps of a descent keep a symmetry, but at a saddle point their rounding errors grow.
    """
    symmetry = problem.symmetry
    if not symmetry:
        return sites
    sites = sites.by_energy()
    energies = symmetry.project_poles(sites.energies)
    levels = Sites(energies, sites.couplings).levels()
    firsts = np.array([level.start for level in levels])
    counts = np.array([level.stop - level.start for level in levels])
    level_energies = symmetry.project_poles(np.add.reduceat(energies, firsts) / counts)
    residues = symmetry.project_residues(np.add.reduceat(outer(sites.couplings), firsts))
    values, vectors = np.linalg.eigh(residues.real if problem.real else residues)
    # The sites of a level take the eigenvectors of its residue, from the largest eigenvalue down. Any
    # beyond the number of orbitals are left uncoupled.
    level = np.arange(len(firsts)).repeat(counts)
    rank = np.arange(len(energies)) - firsts[level]
    column = np.maximum(problem.size - 1 - rank, 0)
    weights = np.where(rank < problem.size, np.maximum(values[level, column], 0), 0)
    return Sites(level_energies[level], vectors[level, :, column] * np.sqrt(weights)[:, None])
