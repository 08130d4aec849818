"""What one iteration of the loop ends with, and what the next starts from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.results import Fit
from hybfit.dmft.filling import density_frequencies, lattice_density
from hybfit.dmft.hubbard import Hubbard
from hybfit.dmft.impurity import Impurity, Solution
from hybfit.dmft.mixing import Step


@dataclass(frozen=True, eq=False)
class Restart:
    """All that an iteration starts from. A checkpoint stores it."""

    bath: Bath
    omega: Array
    delta: Array | None  # on `omega`, to which the bath was fitted. A bath that the user gave has none
    history: tuple[dict[str, Any], ...] = ()
    mu: float | None = None
    steps: tuple[Step, ...] = ()  # the last iterations on this grid, which the mixing combines


@dataclass(frozen=True, eq=False)
class State:
    """The end of one iteration: `solution` solves `impurity` and gives `delta`, to which `fit` is fitted.

    Attributes
    ----------
    fit : Fit
        The next bath, with its errors. In the last state its warnings include those of the loop.
    omega : array of shape (frequencies,)
        The imaginary frequencies of the fit.
    delta : complex array of shape (frequencies, N_c, N_c)
        The new Δ, after mixing.
    impurity : Impurity
        The model that was solved, with the bath of the iteration before.
    solution : Solution
        Its ground state, with `density`, `double_occupancy` and `green(z)`.
    history : tuple of dict
        An entry for each iteration so far. Its `change` is the largest difference between an element of the
        lattice's Δ and of the Δ that the solved bath was fitted to, or the change in μ if that is larger.
    converged : bool
        Whether the change is small enough, or has reached the solver's noise.
    model : Hubbard
        The model, with the μ of `impurity`.
    noise : float or None
        The change at which the loop has stopped gaining, if it has.

    Examples
    --------
    >>> import numpy as np
    >>> from hybfit.dmft import Hubbard, iterate
    >>> *_, state = iterate(Hubbard((1, 1), U=4, nk=16), nbath=3)
    >>> state.converged, round(state.lattice_density, 3)
    (True, 1.0)
    >>> state.self_energy(np.array([1j, 2j])).shape
    (2, 1, 1)
    """

    fit: Fit
    omega: Array
    delta: Array
    impurity: Impurity
    solution: Solution
    history: tuple[dict[str, Any], ...]
    converged: bool
    model: Hubbard
    noise: float | None
    restart: Restart = field(repr=False)

    def self_energy(self, z: Array) -> Array:
        """Σ of the impurity at an array of complex frequencies, of shape (len(z), N_c, N_c)."""
        return self.impurity.self_energy(self.solution.green(z), z)

    @cached_property
    def lattice_density(self) -> float:
        """The electrons on each site of the lattice, which has the impurity's Σ."""
        return lattice_density(self.model, self.self_energy(density_frequencies(self.model)))
