"""Permutations and signs of orbitals that keep a function, found on a sample of its frequencies."""

import numpy as np

from hybfit.core.arrays import Array, components

# Bounds the backtracking on highly regular matrices.
MOST_TRIALS = 20_000


def sublattice_signs(delta: Array) -> Array:
    """The signs that fit particle-hole symmetry best: equal where Δ_ab is imaginary, opposite where real.

    They are fixed along the strongest links first, which is exact for data that have the symmetry.
    """
    size = delta.shape[-1]
    flat = np.ascontiguousarray(delta).view(float).reshape(len(delta), -1)
    power = np.einsum("ij,ij->j", flat, flat).reshape(size, size, 2)
    vote = power[..., 1] - power[..., 0]
    vote = vote + vote.T
    signs = np.zeros(size)
    signs[0] = 1
    for _ in range(size - 1):
        pull = vote @ signs
        orbital = np.argmax(np.where(signs == 0, np.abs(pull), -1))
        signs[orbital] = -1 if pull[orbital] < 0 else 1
    return signs


def permutations(delta: Array, tolerance: float) -> list[Array]:
    """Generators of the group, from a stabiliser chain on a fingerprint of each matrix element."""
    size = delta.shape[-1]
    mark = np.tensordot(1 + 0.5 * np.cos(np.arange(len(delta)) ** 2.0), delta, 1)
    marks, slack = mark.tolist(), tolerance * float(np.abs(mark).max())
    live = [orbital for orbital in range(size) if np.abs(mark[orbital]).max() > slack]
    trials = 0

    def extend(images: list[int], choices: list[int]) -> list[int] | None:
        """Complete the images of the first live orbitals, the next one taken from `choices`."""
        nonlocal trials
        if len(images) == len(live):
            return images
        source = live[len(images)]
        for choice in choices:
            trials += 1
            pairs = zip(live, [*images, choice], strict=False)
            if trials < MOST_TRIALS and all(
                abs(marks[source][a] - marks[choice][b]) <= slack for a, b in pairs
            ):
                longer = [*images, choice]
                if complete := extend(longer, [each for each in live if each not in longer]):
                    return complete
        return None

    generators: list[Array] = []
    linked, orbit = np.eye(size, dtype=bool), list(range(size))
    for level in reversed(range(len(live))):
        for image in live[level + 1 :]:
            if orbit[image] != orbit[live[level]] and (images := extend(live[:level], [image])):
                order = np.arange(size)
                order[live] = images
                generators.append(order)
                linked[live, images] = linked[images, live] = True
                for members in components(linked):
                    for member in members:
                        orbit[member] = members[0]
    return generators
