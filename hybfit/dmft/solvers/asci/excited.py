"""The states with one electron more or less, in a space chosen for their response."""

import math

import numpy as np

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.asci.ground import all_strings
from hybfit.dmft.solvers.asci.space import ONE, Space, threshold
from hybfit.dmft.solvers.lanczos import Resolvent

# The space grows beyond that of c†ψ by this factor of the ground state's size, in so many steps.
ADDED, STEPS = 2.0, 2
# Determinants are ranked by their amplitudes in (H − E₀ + SHIFT)⁻¹ c†ψ, for which few iterations do.
SHIFT, ITERATIONS = 0.5, 12


def excited(space: Space, state: Array, spin: int, sign: int) -> tuple[Space, Array]:
    """c†ψ, or cψ for `sign` −1, on each cluster site in a row, and the space that they span."""
    own, other = space.strings[:: 1 - 2 * spin]
    parts = []
    for site in range(space.model.cluster):
        bit = ONE << np.uint64(site)
        able = np.flatnonzero((own & bit == 0) == (sign > 0))
        signs = 1.0 - 2 * (np.bitwise_count(own[able] & (bit - ONE)) & 1)
        parts.append((own[able] ^ bit, other[able], np.full(len(able), site), signs * state[able]))
    changed, unchanged, sites, amplitudes = map(np.concatenate, zip(*parts, strict=True))
    # Both spins are alike in H, so the one that changed may as well come first.
    larger = Space(space.model, changed, unchanged)
    vectors = np.zeros((space.model.cluster, larger.size))
    vectors[sites, larger.order] = amplitudes
    return larger, vectors


def response(space: Space, vectors: Array, energy: float, determinants: int) -> Resolvent:
    """The resolvent of `vectors`, in their `space` and what the response adds to it."""
    if space.size:
        whole = math.prod(math.comb(space.model.sites, int(each[0]).bit_count()) for each in space.strings)
        if space.size < whole <= (1 + ADDED) * determinants:
            up, down = (
                all_strings(range(space.model.sites), int(each[0]).bit_count()) for each in space.strings
            )
            space = _joined(space, up.repeat(len(down)), np.tile(down, len(up)))
            vectors = _embedded(vectors, space)
        guess = np.zeros_like(vectors)
        goal = min(space.size + 0.9 * ADDED * determinants, whole)
        # A step adds one hop, so a long chain takes more of them.
        for _ in range(space.model.sites):
            if space.size >= goal:
                break
            guess = _correction(space, vectors, energy - SHIFT, guess)
            count = int(ADDED * determinants / STEPS)
            up, down, scores, _ = space.outside(guess.T, energy - SHIFT, count)
            kept = scores > threshold(scores, count)
            if not kept.any():
                break
            space = _joined(space, up[kept], down[kept])
            vectors, guess = (_embedded(each, space) for each in (vectors, guess))
    return Resolvent(space, vectors)


def _joined(space: Space, up: Array, down: Array) -> Space:
    return Space(space.model, np.append(space.strings[0], up), np.append(space.strings[1], down))


def _embedded(vectors: Array, space: Space) -> Array:
    larger = np.zeros((len(vectors), space.size))
    larger[:, space.order[: vectors.shape[1]]] = vectors
    return larger


def _correction(space: Space, vectors: Array, energy: float, guess: Array) -> Array:
    """Preconditioned conjugate gradients for (H − energy) x = v, for all rows as one system."""
    image, scale = np.empty_like(vectors), 1 / np.maximum(space.diagonal - energy, SHIFT)
    space.apply_to_rows(guess, image)
    residual = vectors - image + energy * guess
    direction = scale * residual
    size = np.vdot(residual, direction)
    for _ in range(ITERATIONS):
        space.apply_to_rows(direction, image)
        image -= energy * direction
        if (curvature := np.vdot(direction, image)) <= 0:
            break
        guess += size / curvature * direction
        residual -= size / curvature * image
        scaled = np.multiply(scale, residual, out=image)
        size, previous = np.vdot(residual, scaled), size
        direction *= size / previous
        direction += scaled
    return guess
