"""The states with one electron more or less, in a space that is chosen for their response."""

import math

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.asci.space import Space, threshold
from hybfit.dmft.solvers.asci.strings import ONE, all_pairs, all_strings
from hybfit.dmft.solvers.bits import fermion_signs
from hybfit.dmft.solvers.resolvent import Resolvent

# The space grows beyond that of c†ψ by this many times the ground state's determinants.
ADDED_SHARE = 2.0
# It does so in this many steps.
GROWTH_STEPS = 2
# Determinants are ranked by their amplitudes in the correction vector (H − E₀ + SHIFT)⁻¹ c†ψ.
SHIFT = 0.5
# For a ranking, these few iterations of conjugate gradients do.
ITERATIONS = 12


def excited(space: Space, state: Array, spin: int, sign: int) -> tuple[Space, Array]:
    """c†ψ, or cψ for `sign` −1, with a row for each cluster site, and the space that these span.

    `spin` is 0 for up and 1 for down.
    """
    own, other = space.strings[spin], space.strings[1 - spin]
    parts = []
    for site in range(space.model.cluster):
        bit = ONE << np.uint64(site)
        is_empty = (own & bit) == 0
        allowed = np.flatnonzero(is_empty if sign > 0 else ~is_empty)
        amplitudes = fermion_signs(own[allowed] & (bit - ONE)) * state[allowed]
        parts.append((own[allowed] ^ bit, other[allowed], np.full(len(allowed), site), amplitudes))
    changed, unchanged, sites, amplitudes = map(np.concatenate, zip(*parts, strict=True))
    # Both spins are alike in H, so the one that has changed may as well count as up.
    excited_space = Space(space.model, changed, unchanged)
    vectors = np.zeros((space.model.cluster, excited_space.size))
    vectors[sites, excited_space.places] = amplitudes
    return excited_space, vectors


def response(space: Space, vectors: Array, energy: float, determinants: int) -> Resolvent:
    """The resolvent between the rows of `vectors`, in their `space` and what their response adds to it."""
    if space.size == 0:
        return Resolvent(space, vectors)
    sites = space.model.sites
    up, down = (int(strings[0]).bit_count() for strings in space.strings)
    whole_sector = math.comb(sites, up) * math.comb(sites, down)
    if space.size < whole_sector <= (1 + ADDED_SHARE) * determinants:
        space = _joined(space, *all_pairs(all_strings(range(sites), up), all_strings(range(sites), down)))
        vectors = _embedded(vectors, space)
    goal = min(space.size + 0.9 * ADDED_SHARE * determinants, whole_sector)
    count = int(ADDED_SHARE * determinants / GROWTH_STEPS)
    correction = np.zeros_like(vectors)
    # A step adds one hop, so a long chain takes more steps.
    for _ in range(sites):
        if space.size >= goal:
            break
        correction = _correction_vectors(space, vectors, energy - SHIFT, correction)
        outside = space.outside(correction.T, energy - SHIFT, count)
        kept = outside.scores > threshold(outside.scores, count)
        if not kept.any():
            break
        space = _joined(space, outside.up[kept], outside.down[kept])
        vectors = _embedded(vectors, space)
        correction = _embedded(correction, space)
    return Resolvent(space, vectors)


def _joined(space: Space, up: Array, down: Array) -> Space:
    own_up, own_down = space.strings
    return Space(space.model, np.append(own_up, up), np.append(own_down, down))


def _embedded(vectors: Array, joined: Space) -> Array:
    """The rows of `vectors` in a space that was made by joining determinants to theirs."""
    larger = np.zeros((len(vectors), joined.size))
    larger[:, joined.places[: vectors.shape[1]]] = vectors
    return larger


def _correction_vectors(space: Space, vectors: Array, energy: float, guess: Array) -> Array:
    """Preconditioned conjugate gradients for (H − energy) x = v, with all rows as one system."""
    preconditioner = 1 / np.maximum(space.diagonal - energy, SHIFT)
    image = np.empty_like(vectors)
    space.apply_to_rows(guess, image)
    residual = vectors - image + energy * guess
    direction = preconditioner * residual
    size = np.vdot(residual, direction)
    for _ in range(ITERATIONS):
        space.apply_to_rows(direction, image)
        image -= energy * direction
        curvature = np.vdot(direction, image)
        if curvature <= 0:
            break
        guess += size / curvature * direction
        residual -= size / curvature * image
        scaled = np.multiply(preconditioner, residual, out=image)
        previous_size = size
        size = np.vdot(residual, scaled)
        direction *= size / previous_size
        direction += scaled
    return guess
