"""The named symmetries that data have, found on a sample of their frequencies.

Throughout, `delta` is such a sample of Δ(iω), of shape (frequencies, orbitals, orbitals).
"""

from collections.abc import Callable

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.symmetry.intertwiners import kramers
from hybfit.symmetry.operations import Operation, transposition
from hybfit.symmetry.relabelling import permutations, sublattice_signs

# Data that change by less than this share of their norm have the symmetry.
HOLDS = 1e-4


def particle_hole(delta: Array) -> Operation:
    """The operation Δ → −S conj(Δ) S, with the sublattice signs S that fit best."""
    return Operation(np.diag(sublattice_signs(delta)), conjugates=True, mirrors=True)


def nambu(delta: Array) -> Operation:
    """The operation that keeps Δ₂₂ = −conj Δ₁₁: for singlet pairing, unless triplet pairing fits better."""
    identity = np.eye(delta.shape[-1] // 2)
    singlet = Operation(np.kron([[0.0, 1], [-1, 0]], identity), conjugates=True, mirrors=True)
    triplet = Operation(np.kron([[0.0, 1], [1, 0]], identity), conjugates=True, mirrors=True)
    if triplet.gap(delta) < 0.5 * singlet.gap(delta) - 1e-12:
        return triplet
    return singlet


def _find_particle_hole(delta: Array, tolerance: float) -> list[Operation]:
    return [particle_hole(delta)]


def _find_time_reversal(delta: Array, tolerance: float) -> list[Operation]:
    size = delta.shape[-1]
    # A single orbital equals its transpose anyway.
    return [transposition(size)] if size > 1 else []


def _find_permutations(delta: Array, tolerance: float) -> list[Operation]:
    return [Operation(np.eye(len(order))[order]) for order in permutations(delta, tolerance)]


def _find_kramers(delta: Array, tolerance: float) -> list[Operation]:
    reversal = kramers(delta, tolerance)
    return [] if reversal is None else [reversal]


def _find_nambu(delta: Array, tolerance: float) -> list[Operation]:
    """A matrix without pairing, or with a sublattice that explains it, has the Nambu form by accident."""
    half, odd = divmod(delta.shape[-1], 2)
    if odd or norm(delta[:, :half, half:]) < 10 * tolerance * norm(delta):
        return []
    operation = nambu(delta)
    if operation.gap(delta) < tolerance <= particle_hole(delta).gap(delta):
        return [operation]
    return []


# A finder takes a sample of Δ and a tolerance. It returns the generators that come nearest to it, or none.
FINDERS: dict[str, Callable[[Array, float], list[Operation]]] = {
    "particle-hole": _find_particle_hole,
    "time reversal": _find_time_reversal,
    "orbital permutations": _find_permutations,
    "Kramers": _find_kramers,
    "Nambu": _find_nambu,
}


def gap(generators: list[Operation], delta: Array) -> float:
    """The largest share of `delta` that is odd under one of the generators."""
    return max(generator.gap(delta) for generator in generators)


def find_symmetries(delta: Array, tolerance: float = HOLDS) -> dict[str, list[Operation]]:
    """The name and the generators of every symmetry that holds within `tolerance`."""
    found = {}
    for name, finder in FINDERS.items():
        generators = finder(delta, tolerance)
        if generators and gap(generators, delta) < tolerance:
            found[name] = generators
    return found
