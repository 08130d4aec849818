"""The impurity model, and what a solver of it must provide."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath


@dataclass(frozen=True, eq=False)
class Impurity:
    """A cluster of N_c sites in a bath: H = Σ hopping_ab c†_aσ c_bσ + U Σ n_a↑ n_a↓ + the bath.

    Attributes
    ----------
    hopping : array of shape (N_c, N_c)
        The one-body terms within the cluster, with −μ on the diagonal.
    U : float
        The interaction on each site of the cluster.
    bath : Bath
        The bath, which both spins see alike. It has no offset.
    electrons : int or None
        If it is given, the solver finds the lowest state with this many electrons in the cluster and the
        bath together. The loop asks that only of a solver whose solutions have `electrons`.

    Examples
    --------
    An isolated half-filled site has Σ = U/2 + U²/(4z):

    >>> import numpy as np
    >>> from hybfit import Bath
    >>> from hybfit.dmft import ExactSolver, Impurity
    >>> atom = Impurity(np.array([[-2.0]]), 4.0, Bath(np.zeros(0), np.zeros((0, 1))))
    >>> z = np.array([1j])
    >>> atom.self_energy(ExactSolver().solve(atom).green(z), z).round(6).item()
    (2-4j)
    """

    hopping: Array
    U: float
    bath: Bath
    electrons: int | None = None

    def self_energy(self, green: Array, z: Array) -> Array:
        """Σ = z − hopping − Δ_bath − G⁻¹, from G of shape (len(z), N_c, N_c), and in the same shape."""
        inverse_weiss = z[:, None, None] * np.eye(len(self.hopping)) - self.hopping - self.bath(z)
        return inverse_weiss - np.linalg.inv(green)


class Solution(Protocol):
    """What the loop needs to know of the ground state of an `Impurity`.

    A solution may also have these attributes, which are then reported and used:

    - `name` and `size`: the name of its solver, and the size of its basis;
    - `energy` and `error`: the energy, and how far it is too high. An error of 0 says that it is exact;
    - `electrons`: the number of electrons in the cluster and the bath together, or None if ground states
      with different numbers are degenerate.
    """

    @property
    def density(self) -> float:
        """⟨n↑ + n↓⟩ per cluster site."""

    @property
    def double_occupancy(self) -> float:
        """⟨n↑ n↓⟩ per cluster site."""

    def green(self, z: Array) -> Array:
        """The spin-averaged G on the cluster at complex frequencies, of shape (len(z), N_c, N_c)."""


class Solver(Protocol):
    """An impurity solver is any object with the method `solve`.

    It may also have `check(cluster, nbath)`, which gets the numbers of sites before any work is done, and
    raises `InputError` if they are too many.
    """

    def solve(self, impurity: Impurity) -> Solution:
        """The ground state of `impurity`."""
