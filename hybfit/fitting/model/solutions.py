"""A solution of one `Problem`, in its units and basis: poles with residues, or sites with couplings."""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, outer, pack, runs, squared_norm
from hybfit.core.replicas import Replicas
from hybfit.fitting.model.problem import Problem

# Sites whose energies agree to this tolerance are degenerate. It is absolute for |ε| < 1 and relative above.
SAME_LEVEL = 1e-6


@dataclass(frozen=True, eq=False)
class PoleFit:
    """Δ(z) = Σ_l X_l / (z − λ_l), with residues X_l of any rank."""

    poles: Array  # λ, shape (poles,)
    residues: Array  # X, shape (poles, orbitals, orbitals)
    cost: float  # the squared relative error
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Sites:
    """Δ(z) = Σ_l V_l V_lᴴ / (z − ε_l), which is a bath."""

    energies: Array  # ε, shape (sites,)
    couplings: Array  # V, shape (sites, orbitals)
    cost: float = np.inf  # the squared relative error, or infinity if it has not been computed
    converged: bool = True
    replicas: Replicas | None = None  # the same bath as replicas, if it consists of them

    def __len__(self) -> int:
        return len(self.energies)

    def take(self, index: Array | slice) -> "Sites":
        """Some of the sites. Their cost is not known."""
        return Sites(self.energies[index], self.couplings[index], converged=self.converged)

    def by_energy(self) -> "Sites":
        order = np.argsort(self.energies, kind="stable")
        return Sites(self.energies[order], self.couplings[order], self.cost, self.converged)

    def levels(self) -> list[slice]:
        """The groups of degenerate sites. The sites must be sorted by energy."""
        return runs(np.arcsinh(self.energies), SAME_LEVEL)


def no_sites(problem: Problem) -> Sites:
    """The empty bath, with its cost."""
    couplings = np.zeros((0, problem.size), float if problem.real else complex)
    return Sites(np.zeros(0), couplings, squared_norm(problem.data) + problem.floor)


def misfit(problem: Problem, sites: Sites) -> Array:
    """The bath less the data, K X − D, in the shape of `problem.data`."""
    return problem.nodes.kernel(sites.energies)[0].T @ pack(outer(sites.couplings)) - problem.data


def scored(problem: Problem, sites: Sites) -> Sites:
    """The same sites with their cost."""
    cost = squared_norm(misfit(problem, sites)) + problem.floor
    return Sites(sites.energies, sites.couplings, cost, sites.converged)


def crawl(iteration: int) -> float:
    """The least relative gain in cost for which a descent goes on after so many steps.

    It rises with the steps, so that no descent follows a flat valley for long.
    """
    return 1e-11 * iteration**3
