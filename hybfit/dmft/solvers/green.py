"""G = ⟨c (z + E₀ − H)⁻¹ c†⟩ + ⟨c† (z − E₀ + H)⁻¹ c⟩, summed over ground states and spins."""

from typing import NamedTuple, Protocol

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.threads import single_thread
from hybfit.dmft.solvers.invariance import Invariance


class Response(Protocol):
    """⟨v_a| (z − H)⁻¹ |v_b⟩. `error` is how far any spectrum that it gave may be off."""

    @property
    def error(self) -> float: ...

    def __call__(self, z: Array, tolerance: float, is_spectrum: bool) -> Array: ...


class Term(NamedTuple):
    share: float
    energy: float
    sign: int  # 1 for an added electron, −1 for a hole
    response: Response


class Excitations:
    """A solution whose G is a sum of `terms`, and then averaged over the model's symmetries.

    If `mirrored`, the terms are those of added electrons only, and particle-hole symmetry gives the holes.
    """

    def __init__(
        self, tolerance: float, invariance: Invariance | None = None, mirrored: bool = False
    ) -> None:
        self.tolerance, self.invariance, self.mirrored = tolerance, invariance, mirrored
        self.terms: list[Term] = []

    @property
    def spectrum_error(self) -> float:
        return sum(term.share * term.response.error for term in self.terms) * (1 + self.mirrored)

    def green(self, z: Array) -> Array:
        z = np.asarray(z, complex)
        is_spectrum = bool(z.real.any())
        # Near the real axis every extra digit costs many steps, and no picture shows it.
        tolerance = self.tolerance**0.3 if is_spectrum else self.tolerance
        points = np.append(z, -z) if self.mirrored else z
        with single_thread():
            parts = [
                share * sign * response(energy + sign * points, tolerance, is_spectrum)
                for share, energy, sign, response in self.terms
            ]
        total = np.asarray(np.sum(parts, axis=0))
        if self.invariance is None:
            return total
        if self.mirrored:
            total = total[: len(z)] - self.invariance.mirror(total[len(z) :])
        return self.invariance.average(total)
