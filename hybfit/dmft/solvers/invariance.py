"""The symmetries that a cluster and its bath have together."""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, norm, runs
from hybfit.dmft.impurity import Impurity
from hybfit.symmetry.relabelling import permutations, sublattice_signs

# An asymmetry under the first is ignored by a solver that is exact, and under the second by one that
# truncates, whose own error is larger. A bath printed with four decimals lies between them.
ROUNDING, TRUNCATED = 1e-9, 3e-3
# Larger groups come only from sites that do not see each other, and a subgroup serves as well.
MOST_ELEMENTS = 64


@dataclass(frozen=True, eq=False)
class Invariance:
    group: list[Array]  # permutations of the cluster's sites
    signs: Array | None  # of the sublattices, if there is particle-hole symmetry
    tolerance: float

    @classmethod
    def of(cls, impurity: Impurity, is_exact: bool) -> "Invariance":
        tolerance, size = ROUNDING if is_exact else TRUNCATED, len(impurity.hopping)
        # All that the cluster sees of the one-body terms.
        field = (
            impurity.hopping + impurity.U / 2 * np.eye(size) + impurity.bath(1j * np.geomspace(0.1, 10, 6))
        )
        allowed = tolerance * norm(field)
        generators = [
            each
            for each in permutations(field, tolerance)
            if norm(field[:, each][:, :, each] - field) <= allowed
        ]
        signs = sublattice_signs(field)
        mirrored = norm(field + np.outer(signs, signs) * field.conj()) <= allowed
        return cls(_closure(generators, size), signs if mirrored else None, tolerance)

    def average(self, matrices: Array) -> Array:
        return np.asarray(np.mean([matrices[..., each, :][..., each] for each in self.group], axis=0))

    def mirror(self, matrices: Array) -> Array:
        assert self.signs is not None
        return np.asarray(np.outer(self.signs, self.signs) * matrices)

    def keeps_mirror(self, occupation: Array) -> bool:
        """Whether states with ⟨c†_a c_b⟩ = `occupation`, for one spin, have the particle-hole symmetry."""
        if self.signs is None:
            return False
        mean = self.average(occupation)
        return bool(
            np.abs(mean + self.mirror(mean) - np.eye(len(mean))).max() <= 10 * max(self.tolerance, 1e-7)
        )

    def blocks(self) -> list[Array]:
        """Orthonormal bases between which G vanishes: the parities under commuting reflections."""
        size = len(self.group[0])
        chosen: list[Array] = []
        # Those that move the most sites part them most evenly.
        for each in sorted(self.group, key=lambda each: (each == np.arange(size)).sum()):
            is_new = not any(np.array_equal(each, other) for other in _closure(chosen, size))
            if (
                is_new
                and (each[each] == np.arange(size)).all()
                and all((each[other] == other[each]).all() for other in chosen)
            ):
                chosen.append(each)
        values, vectors = np.linalg.eigh(
            sum((2**index * np.eye(size)[each] for index, each in enumerate(chosen)), np.zeros((size, size)))
        )
        return [_localized(vectors[:, run]) for run in runs(values, 0.5)]


def _localized(basis: Array) -> Array:
    """The same space in vectors that each lie on one orbit of sites."""
    projector = (basis @ basis.T).round(12)
    firsts = sorted({int(np.flatnonzero(row)[0]) for row in projector if row.any()})
    return projector[:, firsts] / np.sqrt(projector.diagonal()[firsts])


def _closure(generators: list[Array], size: int) -> list[Array]:
    group = {tuple(range(size))}
    while new := {tuple(each[list(other)].tolist()) for each in generators for other in group} - group:
        group |= new
        if len(group) > MOST_ELEMENTS:
            return _closure(generators[:-1], size)
    return [np.array(each) for each in sorted(group)]
