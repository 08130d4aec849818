"""G = ⟨c (z + E₀ − H)⁻¹ c†⟩ + ⟨c† (z − E₀ + H)⁻¹ c⟩, summed over ground states and spins."""

from typing import NamedTuple, Protocol

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.parallel import single_thread
from hybfit.dmft.solvers.invariance import Invariance

# A spectrum gets the tolerance to this power. Near the real axis every further digit costs many steps,
# and no picture shows it.
SPECTRUM_TOLERANCE_POWER = 0.3


class Response(Protocol):
    """The matrix ⟨v_a| (z − H)⁻¹ |v_b⟩, where v_a is c†_a or c_a applied to a ground state."""

    @property
    def error(self) -> float:
        """How far any spectrum that it has given may be off."""

    def __call__(self, z: Array, tolerance: float, is_spectrum: bool) -> Array:
        """The values, of shape (len(z), N_c, N_c)."""


class Term(NamedTuple):
    """The part of G that comes from adding or removing an electron in one ground state."""

    share: float  # the weight of this ground state and spin
    energy: float  # of the ground state
    sign: int  # 1 for an added electron, −1 for a hole
    response: Response


class GreenFromTerms:
    """The base of a solution whose G is a sum of `terms`, averaged over the model's symmetries.

    With `holes_by_symmetry` the terms are those of added electrons only, and particle-hole symmetry gives
    the rest.
    """

    def __init__(
        self, tolerance: float, invariance: Invariance | None = None, holes_by_symmetry: bool = False
    ) -> None:
        self.tolerance = tolerance
        self.invariance = invariance
        self.holes_by_symmetry = holes_by_symmetry
        self.terms: list[Term] = []

    @property
    def signs(self) -> tuple[int, ...]:
        """The kinds of excitation that need a term."""
        return (1,) if self.holes_by_symmetry else (1, -1)

    @property
    def spectrum_error(self) -> float:
        """How far G may have been off near the real axis."""
        error = sum(term.share * term.response.error for term in self.terms)
        return 2 * error if self.holes_by_symmetry else error

    def green(self, z: Array) -> Array:
        z = np.asarray(z, complex)
        is_spectrum = bool(z.real.any())
        tolerance = self.tolerance**SPECTRUM_TOLERANCE_POWER if is_spectrum else self.tolerance
        points = np.append(z, -z) if self.holes_by_symmetry else z
        with single_thread():
            parts = [
                share * sign * response(energy + sign * points, tolerance, is_spectrum)
                for share, energy, sign, response in self.terms
            ]
        green = np.asarray(np.sum(parts, axis=0))
        if self.invariance is None:
            return green
        if self.holes_by_symmetry:
            green = green[: len(z)] - self.invariance.with_sublattice_signs(green[len(z) :])
        return self.invariance.average(green)
