"""The frequencies of the loop's fit, which depend on the phase, and Δ on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybfit.core.arrays import Array
from hybfit.core.grids import is_weight_formula, parse_grid, weight_power
from hybfit.dmft.lattice import Hubbard

# The paper's grid, whose first step is 0.8 t, and one that resolves a metal.
PAPER_GRID, METAL_GRID = "linear:0:40:50", "log:{lowest}:40:60"
# The latter starts here, or where the spacing of the k points would show: at that over their number.
LOWEST, K_SPACING = 0.02, 2.5
# Σ has a pole at ω = 0 in the Mott phase while Δ stays finite, so Δ(0) is extrapolated from these.
NEAR_ZERO = np.array([0.04, 0.08])
# In a metal Im Δ(0) is at least this share of the largest element.
METALLIC = 0.05
# After so many changes of phase the model is at a transition, and stays with the metal's grid.
MOST_CHANGES = 3


@dataclass(frozen=True, eq=False)
class Grids:
    """The grid of each phase.

    A metal's Im Δ jumps at ω = 0, which no bath can follow, so it has no such point.
    """

    insulator: Array
    metal: Array

    @classmethod
    def of(cls, model: Hubbard, grid: str | ArrayLike | None, weight: object) -> "Grids":
        by_formula = (
            is_weight_formula(weight)
            if isinstance(weight, str)
            else weight is None or isinstance(weight, int | float)
        )
        omega = parse_grid(PAPER_GRID if grid is None else grid)
        # A list of weights belongs to one grid.
        lowest = max(LOWEST, K_SPACING / ((model.nk or 1) * min(model.cluster[axis] for axis in model.axes)))
        metal = parse_grid(METAL_GRID.format(lowest=lowest)) if grid is None and by_formula else omega
        if isinstance(weight, str) and by_formula and weight_power(weight) > 0:
            omega = omega[omega > 0]
        return cls(omega, metal[metal > 0])

    def chosen(self, is_metal: bool) -> Array:
        return self.metal if is_metal else self.insulator

    def padded(
        self, omega: Array, delta: Array, options: dict[str, Any]
    ) -> tuple[Array, Array, dict[str, Any]]:
        """The arguments of a fit. A list of weights has one for ω = 0, even where that point is left out."""
        if self.insulator[0] > 0 or not np.array_equal(omega, self.insulator[1:]):
            return omega, delta, options
        least = max(options.get("wmin") or 0, float(omega[0]))
        return self.insulator, np.concatenate([delta[:1], delta]), options | {"wmin": least}


def at_zero(delta: Array) -> Array:
    """Δ(i0⁺) from Δ at NEAR_ZERO. Re Δ is even in ω, and Im Δ, apart from its jump in a metal, odd."""
    near, far = delta
    values, vectors = np.linalg.eigh((2 * near - far).imag)
    return np.asarray((4 * near - far).real / 3 + 1j * (vectors * np.minimum(values, 0)) @ vectors.T)


def is_metal(zero: Array, others: Array, history: list[bool]) -> bool:
    """From Δ(i0⁺), Δ at other frequencies, and the phases of the iterations before."""
    if np.count_nonzero(np.diff(history)) >= MOST_CHANGES:
        return True
    return bool(np.abs(zero.imag).max() > METALLIC * max(np.abs(others).max(), np.abs(zero).max()))
