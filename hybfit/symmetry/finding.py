"""The named symmetries that data have, found on a sample of their frequencies."""

from collections.abc import Callable

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.symmetry.intertwiners import kramers
from hybfit.symmetry.operations import Operation, transposition
from hybfit.symmetry.relabelling import permutations, sublattice_signs

# Data that change by less than this share of their norm have the symmetry.
HOLDS = 1e-4


def particle_hole(delta: Array) -> Operation:
    """Δ = −S conj(Δ) S, with the sublattice signs S that fit best."""
    return Operation(np.diag(sublattice_signs(delta)), conjugates=True, mirrors=True)


def nambu(delta: Array) -> Operation:
    """Δ₂₂ = −conj Δ₁₁, with singlet pairing, or with triplet pairing where that fits clearly better."""
    singlet, triplet = (
        Operation(np.kron([[0.0, 1], [sign, 0]], np.eye(delta.shape[-1] // 2)), conjugates=True, mirrors=True)
        for sign in (-1, 1)
    )
    return triplet if triplet.gap(delta) < 0.5 * singlet.gap(delta) - 1e-12 else singlet


def _pairing(delta: Array, tolerance: float) -> list[Operation]:
    """Without pairing, or with a sublattice that explains it, a matrix has this form by accident."""
    half, odd = divmod(delta.shape[-1], 2)
    if odd or norm(delta[:, :half, half:]) < 10 * tolerance * norm(delta):
        return []
    found = nambu(delta)
    return [found] if found.gap(delta) < tolerance <= particle_hole(delta).gap(delta) else []


def _permutations(delta: Array, tolerance: float) -> list[Operation]:
    return [Operation(np.eye(len(order))[order]) for order in permutations(delta, tolerance)]


# Each gives the generators that come nearest to a sample of Δ, or none.
FINDERS: dict[str, Callable[[Array, float], list[Operation]]] = {
    "particle-hole": lambda delta, _: [particle_hole(delta)],
    "time reversal": lambda delta, _: [transposition(delta.shape[-1])] * (delta.shape[-1] > 1),
    "orbital permutations": _permutations,
    "Kramers": lambda delta, tolerance: list(filter(None, [kramers(delta, tolerance)])),
    "Nambu": _pairing,
}


def gap(generators: list[Operation], delta: Array) -> float:
    return max(each.gap(delta) for each in generators)


def find_symmetries(delta: Array, tolerance: float = HOLDS) -> dict[str, list[Operation]]:
    found = {name: finder(delta, tolerance) for name, finder in FINDERS.items()}
    return {name: each for name, each in found.items() if each and gap(each, delta) < tolerance}
