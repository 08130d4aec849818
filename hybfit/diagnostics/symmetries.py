"""The symmetries that data have, found on a sample of their frequencies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybfit.arrays import Array, norm
from hybfit.symmetry.relabelling import permutations, sublattice_signs

# Data that change by less than this share of their norm have the symmetry.
HOLDS = 1e-4


@dataclass(frozen=True)
class Found:
    name: str
    gap: Callable[[Array], float]  # the relative change of a function under the symmetry


def find_symmetries(delta: Array) -> list[Found]:
    """Particle-hole symmetry, time reversal (Δ = Δᵀ), and the permutations of orbitals that keep Δ."""

    def change(*images: Callable[[Array], Array]) -> Callable[[Array], float]:
        return lambda values: (
            max(norm(image(values) - values) for image in images) / (2 * norm(values) or 1.0)
        )

    def permuted(order: Array) -> Callable[[Array], Array]:
        return lambda values: values[:, order[:, None], order]

    signs = sublattice_signs(delta)
    found = [Found("particle-hole", change(lambda values: -np.outer(signs, signs) * values.conj()))]
    if delta.shape[-1] > 1:
        found.append(Found("time reversal", change(lambda values: values.mT)))
        if generators := permutations(delta, HOLDS):
            found.append(Found("orbital permutations", change(*map(permuted, generators))))
    return [each for each in found if each.gap(delta) < HOLDS]
