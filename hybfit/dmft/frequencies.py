"""The frequencies of the loop's fit. They depend on whether the model is a metal or an insulator."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybfit.core.arrays import Array
from hybfit.core.grids import is_weight_formula, parse_grid, weight_power
from hybfit.dmft.hubbard import Hubbard

# The paper's grid. Its first step is 0.8 t, which only an insulator can afford.
PAPER_GRID = "linear:0:40:50"
# A metal gets a logarithmic grid, from this frequency or from the lowest that the k points resolve.
LOWEST_IN_METAL = 0.02
METAL_GRID = "log:{lowest}:40:60"
# In a Mott insulator Σ has a pole at ω = 0 while Δ stays finite, so Δ(0) is extrapolated from these.
NEAR_ZERO = np.array([0.04, 0.08])
# Im Δ(0) is compared with Δ at these frequencies, to tell the phase.
REFERENCE_FREQUENCIES = np.array([0.8, 1.6, 3.2])
# In a metal it is at least this share of the largest element.
METALLIC_SHARE = 0.05
# After this many changes of phase the model is at a transition, and stays with the metal's grid.
MOST_PHASE_CHANGES = 3


@dataclass(frozen=True, eq=False)
class Grids:
    """The grid of each phase. A metal's has no ω = 0, since Im Δ jumps there, and no bath can follow that."""

    insulator: Array
    metal: Array

    @classmethod
    def of(cls, model: Hubbard, grid: str | ArrayLike | None, weight: object) -> "Grids":
        insulator = parse_grid(PAPER_GRID if grid is None else grid)
        metal = insulator
        if grid is None and _suits_any_grid(weight):
            metal = parse_grid(METAL_GRID.format(lowest=max(LOWEST_IN_METAL, model.bands.resolution)))
        if _is_infinite_at_zero(weight):
            insulator = insulator[insulator > 0]
        return cls(insulator, metal[metal > 0])

    def of_phase(self, is_metal: bool) -> Array:
        return self.metal if is_metal else self.insulator

    def arguments_of_fit(
        self, omega: Array, delta: Array, options: dict[str, Any]
    ) -> tuple[Array, Array, dict[str, Any]]:
        """Where a metal lacks the ω = 0 of the grid, that point is put back and `wmin` leaves it out.

        So a list of weights, which has one for ω = 0, suits both phases.
        """
        if self.insulator[0] > 0 or not np.array_equal(omega, self.insulator[1:]):
            return omega, delta, options
        wmin = max(options.get("wmin") or 0, float(omega[0]))
        return self.insulator, np.concatenate([delta[:1], delta]), options | {"wmin": wmin}


def _suits_any_grid(weight: object) -> bool:
    """A formula and the Weiss field do, while a list or a file of weights belongs to one grid."""
    if isinstance(weight, str):
        return weight == "weiss" or is_weight_formula(weight)
    return weight is None or isinstance(weight, int | float)


def _is_infinite_at_zero(weight: object) -> bool:
    """Whether it is, or in the case of the Weiss field of an insulator may be."""
    if not isinstance(weight, str):
        return False
    return weight == "weiss" or (is_weight_formula(weight) and weight_power(weight) > 0)


def delta_at_zero(near_zero: Array) -> Array:
    """Δ(i0⁺) from Δ at NEAR_ZERO. Re Δ is even in ω, and Im Δ is odd, apart from its jump in a metal."""
    near, far = near_zero
    values, vectors = np.linalg.eigh((2 * near - far).imag)
    return np.asarray((4 * near - far).real / 3 + 1j * (vectors * np.minimum(values, 0)) @ vectors.T)


def is_metal(at_zero: Array, at_references: Array, earlier_phases: Sequence[bool]) -> bool:
    """The phase, from Δ(i0⁺), from Δ at REFERENCE_FREQUENCIES, and from the answers of earlier iterations."""
    changes = sum(before != after for before, after in pairwise(earlier_phases))
    if changes >= MOST_PHASE_CHANGES:
        return True
    largest = max(np.abs(at_references).max(), np.abs(at_zero).max())
    return bool(np.abs(at_zero.imag).max() > METALLIC_SHARE * largest)
