"""A solution of one `Problem`, in its units and basis: poles with residues, or sites with couplings."""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, outer, pack, runs, squared_norm
from hybfit.core.replicas import Replicas
from hybfit.fitting.model.problem import Problem

# Sites closer than this in u belong to one multiplet of an imposed symmetry.
SAME_LEVEL = 1e-6


@dataclass(frozen=True, eq=False)
class PoleFit:
    poles: Array
    residues: Array
    cost: float
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Sites:
    """A bath in the units and basis of one `Problem`."""

    energies: Array
    couplings: Array
    cost: float = np.inf
    converged: bool = True
    replicas: Replicas | None = None  # the same bath, if it consists of such

    def __len__(self) -> int:
        return len(self.energies)

    def take(self, index: Array | slice) -> "Sites":
        return Sites(self.energies[index], self.couplings[index], converged=self.converged)

    def by_energy(self) -> "Sites":
        order = np.argsort(self.energies, kind="stable")
        return Sites(self.energies[order], self.couplings[order], self.cost, self.converged)

    def levels(self) -> list[slice]:
        """The degenerate groups of sorted sites."""
        return runs(np.arcsinh(self.energies), SAME_LEVEL)


def no_sites(problem: Problem) -> Sites:
    couplings = np.zeros((0, problem.size), float if problem.real else complex)
    return Sites(np.zeros(0), couplings, squared_norm(problem.data) + problem.floor)


def misfit(problem: Problem, sites: Sites) -> Array:
    """K X − D."""
    return problem.nodes.kernel(sites.energies)[0].T @ pack(outer(sites.couplings)) - problem.data


def scored(problem: Problem, sites: Sites) -> Sites:
    cost = squared_norm(misfit(problem, sites)) + problem.floor
    return Sites(sites.energies, sites.couplings, cost, sites.converged)


def crawl(iteration: int) -> float:
    """The share of the cost that a step must gain, so that a flat valley is not followed for long."""
    return 1e-11 * iteration**3
