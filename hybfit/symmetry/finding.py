"""The named symmetries that data have, found on a sample of their frequencies.

Throughout, `delta` is such a sample of Δ(iω), of shape (frequencies, orbitals, orbitals).

Permutations and signs of orbitals that keep a function, found on a sample of its frequencies.

Throughout, `delta` is such a sample of Δ(iω), of shape (frequencies, orbitals, orbitals).
"""

from collections.abc import Callable

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.symmetry.intertwiners import kramers
from hybfit.symmetry.operations import Operation, transposition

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


# Backtracking ends after this many trials, since it can take exponential time on highly regular matrices.
MOST_TRIALS = 20_000


def sublattice_signs(delta: Array) -> Array:
    """The signs that fit particle-hole symmetry best: equal where Δ_ab is imaginary, opposite where real.

    They are fixed along the strongest links first, which is exact for data that have the symmetry.
    """
    size = delta.shape[-1]
    flat = np.ascontiguousarray(delta).view(float).reshape(len(delta), -1)
    power = np.einsum("ij,ij->j", flat, flat).reshape(size, size, 2)
    # This is positive between orbitals that want equal signs.
    affinity = power[..., 1] - power[..., 0]
    affinity = affinity + affinity.T
    signs = np.zeros(size)
    signs[0] = 1
    for _ in range(size - 1):
        pull = affinity @ signs
        orbital = np.argmax(np.where(signs == 0, np.abs(pull), -1))
        signs[orbital] = -1 if pull[orbital] < 0 else 1
    return signs


def permutations(delta: Array, tolerance: float) -> list[Array]:
    """Generators of the group of permutations that keep `delta`, each as the image of every orbital.

    They come from a stabiliser chain: with the first orbitals fixed, one permutation is sought for each
    place that the next orbital cannot reach yet.
    """
    size = delta.shape[-1]
    search = _Backtracking(delta, tolerance)
    live = search.live
    generators = []
    # Orbitals that the generators so far can take to each other have the same label.
    orbit_of = list(range(size))
    for level in reversed(range(len(live))):
        for image in live[level + 1 :]:
            if orbit_of[image] == orbit_of[live[level]]:
                continue
            images = search.complete(live[:level], [image])
            if images is None:
                continue
            order = np.arange(size)
            order[live] = images
            generators.append(order)
            for orbital, moved in zip(live, images, strict=True):
                kept, merged = orbit_of[orbital], orbit_of[moved]
                if kept != merged:
                    orbit_of = [kept if label == merged else label for label in orbit_of]
    return generators


class _Backtracking:
    """The search for permutations that keep a fingerprint, which is one number for each matrix element."""

    def __init__(self, delta: Array, tolerance: float) -> None:
        weights = 1 + 0.5 * np.cos(np.arange(len(delta)) ** 2.0)
        fingerprint = np.tensordot(weights, delta, 1)
        # Single elements are read faster from lists than from an array.
        self.fingerprint = fingerprint.tolist()
        self.slack = tolerance * float(np.abs(fingerprint).max())
        # Orbitals without any hybridization stay where they are.
        self.live: list[int] = np.flatnonzero(np.abs(fingerprint).max(axis=1) > self.slack).tolist()
        self.trials = 0

    def complete(self, images: list[int], choices: list[int]) -> list[int] | None:
        """The images of all live orbitals, given those of the first ones and `choices` for the next."""
        if len(images) == len(self.live):
            return images
        for choice in choices:
            self.trials += 1
            longer = [*images, choice]
            if self.trials < MOST_TRIALS and self._last_fits(longer):
                unused = [orbital for orbital in self.live if orbital not in longer]
                if (completed := self.complete(longer, unused)) is not None:
                    return completed
        return None

    def _last_fits(self, images: list[int]) -> bool:
        """Whether the last orbital that has an image keeps its elements with all those before it."""
        row, image_row = self.fingerprint[self.live[len(images) - 1]], self.fingerprint[images[-1]]
        pairs = zip(self.live, images, strict=False)
        return all(abs(row[orbital] - image_row[image]) <= self.slack for orbital, image in pairs)
