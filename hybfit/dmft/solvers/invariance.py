"""The symmetries that a cluster and its bath have together."""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, norm, runs
from hybfit.dmft.impurity import Impurity
from hybfit.symmetry.relabelling import permutations, sublattice_signs

# An exact solver ignores a relative asymmetry below this, which is rounding.
EXACT_RTOL = 1e-9
# A truncated solver ignores more, since its own error is larger. That covers a bath with four decimals.
TRUNCATED_RTOL = 3e-3
# Larger groups come only from sites that do not see each other, and a subgroup serves as well.
MOST_ELEMENTS = 64


@dataclass(frozen=True, eq=False)
class Invariance:
    group: list[Array]  # permutations of the cluster's sites, the identity among them
    sublattice: Array | None  # ±1 for each site, if there is particle-hole symmetry
    tolerance: float

    @classmethod
    def of(cls, impurity: Impurity, is_exact: bool) -> "Invariance":
        tolerance = EXACT_RTOL if is_exact else TRUNCATED_RTOL
        size = len(impurity.hopping)
        # This is all that the cluster sees of the one-body terms, at a few frequencies.
        level = impurity.hopping + impurity.U / 2 * np.eye(size)
        field = level + impurity.bath(1j * np.geomspace(0.1, 10, 6))
        allowed = tolerance * norm(field)
        generators = [
            order
            for order in permutations(field, tolerance)
            if norm(field[:, order][:, :, order] - field) <= allowed
        ]
        signs = sublattice_signs(field)
        has_particle_hole = norm(field + np.outer(signs, signs) * field.conj()) <= allowed
        return cls(_generated_group(generators, size), signs if has_particle_hole else None, tolerance)

    def average(self, matrices: Array) -> Array:
        """The mean over the group, of matrices on the cluster."""
        return np.asarray(np.mean([matrices[..., order, :][..., order] for order in self.group], axis=0))

    def with_sublattice_signs(self, matrices: Array) -> Array:
        assert self.sublattice is not None
        return np.asarray(np.outer(self.sublattice, self.sublattice) * matrices)

    def keeps_particle_hole(self, occupation: Array) -> bool:
        """Whether states with ⟨c†_a c_b⟩ = `occupation`, for one spin, have particle-hole symmetry."""
        if self.sublattice is None:
            return False
        mean = self.average(occupation)
        asymmetry = np.abs(mean + self.with_sublattice_signs(mean) - np.eye(len(mean))).max()
        return bool(asymmetry <= 10 * max(self.tolerance, 1e-7))

    def blocks(self) -> list[Array]:
        """Orthonormal bases, in columns, between which G vanishes: one for each set of parities."""
        size = len(self.group[0])
        # Each set of parities under the reflections is one eigenvalue of this sum.
        labels = np.zeros((size, size))
        for index, reflection in enumerate(self._commuting_reflections()):
            labels += 2**index * np.eye(size)[reflection]
        values, vectors = np.linalg.eigh(labels)
        return [_localized(vectors[:, run]) for run in runs(values, 0.5)]

    def _commuting_reflections(self) -> list[Array]:
        size = len(self.group[0])
        identity = np.arange(size)
        chosen: list[Array] = []
        # The reflections that move the most sites part them most evenly, so they are tried first.
        for order in sorted(self.group, key=lambda order: np.count_nonzero(order == identity)):
            is_new = not any(np.array_equal(order, known) for known in _generated_group(chosen, size))
            is_reflection = np.array_equal(order[order], identity)
            commutes = all(np.array_equal(order[other], other[order]) for other in chosen)
            if is_new and is_reflection and commutes:
                chosen.append(order)
        return chosen


def _localized(basis: Array) -> Array:
    """The same space, in vectors that each lie on one orbit of sites."""
    projector = (basis @ basis.T).round(12)
    first_sites = sorted({int(np.flatnonzero(row)[0]) for row in projector if row.any()})
    return projector[:, first_sites] / np.sqrt(projector.diagonal()[first_sites])


def _generated_group(generators: list[Array], size: int) -> list[Array]:
    group = {tuple(range(size))}
    while True:
        products = {tuple(generator[list(member)].tolist()) for generator in generators for member in group}
        if products <= group:
            return [np.array(member) for member in sorted(group)]
        group |= products
        if len(group) > MOST_ELEMENTS:
            return _generated_group(generators[:-1], size)
