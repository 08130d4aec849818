"""The symmetries that data have, found on a sample of their frequencies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybfit.arrays import Array, components, norm
from hybfit.fitting.symmetry import sublattice_signs

# Data that change by less than this share of their norm have the symmetry.
HOLDS = 1e-4
# Bounds the backtracking on highly regular matrices.
MOST_TRIALS = 20_000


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
        if generators := _permutations(delta):
            found.append(Found("orbital permutations", change(*map(permuted, generators))))
    return [each for each in found if each.gap(delta) < HOLDS]


def _permutations(delta: Array) -> list[Array]:
    """Generators of the group, from a stabiliser chain on a fingerprint of each matrix element."""
    size = delta.shape[-1]
    mark = np.tensordot(1 + 0.5 * np.cos(np.arange(len(delta)) ** 2.0), delta, 1)
    marks, slack = mark.tolist(), HOLDS * float(np.abs(mark).max())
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
