"""G = ⟨c (z + E₀ − H)⁻¹ c†⟩ + ⟨c† (z − E₀ + H)⁻¹ c⟩, summed over ground states and spins.

A truncated solver breaks the symmetries of cluster and bath a little, so its G is averaged over them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hybfit.core.arrays import Array, norm, runs
from hybfit.core.parallel import single_thread
from hybfit.dmft.impurity import Impurity
from hybfit.symmetry.finding import permutations, sublattice_signs

# An exact solver ignores a relative asymmetry below this, which is rounding.
EXACT_RTOL = 1e-9
# A truncated solver ignores more, since its own error is larger. That covers a bath with four decimals.
TRUNCATED_RTOL = 3e-3
# Larger groups come only from sites that do not see each other, and a subgroup serves as well.
MOST_ELEMENTS = 64
# A spectrum gets the tolerance to this power. Near the real axis every further digit costs many steps,
# and no picture shows it.
SPECTRUM_TOLERANCE_POWER = 0.3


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


class Response(Protocol):
    """The matrix ⟨v_a| (z − H)⁻¹ |v_b⟩, where v_a is c†_a or c_a applied to a ground state."""

    @property
    def error(self) -> float:
        """How far any spectrum that it has given may be off."""

    def __call__(self, z: Array, tolerance: float, is_spectrum: bool) -> Array:
        """The values, of shape (len(z), N_c, N_c)."""


class Term(NamedTuple):
    """The part of G that comes from adding or removing an electron in one ground state."""

    share: float  # the weight of this ground state and spin
    energy: float  # of the ground state
    sign: int  # 1 for an added electron, −1 for a hole
    response: Response


class GreenFromTerms:
    """The base of a solution whose G is a sum of `terms`, averaged over the model's symmetries.

    With `holes_by_symmetry` the terms are those of added electrons only, and particle-hole symmetry gives
    the rest.
    """

    def __init__(
        self, tolerance: float, invariance: Invariance | None = None, holes_by_symmetry: bool = False
    ) -> None:
        self.tolerance = tolerance
        self.invariance = invariance
        self.holes_by_symmetry = holes_by_symmetry
        self.terms: list[Term] = []

    @property
    def signs(self) -> tuple[int, ...]:
        """The kinds of excitation that need a term."""
        return (1,) if self.holes_by_symmetry else (1, -1)

    @property
    def spectrum_error(self) -> float:
        """How far G may have been off near the real axis."""
        error = sum(term.share * term.response.error for term in self.terms)
        return 2 * error if self.holes_by_symmetry else error

    def green(self, z: Array) -> Array:
        z = np.asarray(z, complex)
        is_spectrum = bool(z.real.any())
        tolerance = self.tolerance**SPECTRUM_TOLERANCE_POWER if is_spectrum else self.tolerance
        points = np.append(z, -z) if self.holes_by_symmetry else z
        with single_thread():
            parts = [
                share * sign * response(energy + sign * points, tolerance, is_spectrum)
                for share, energy, sign, response in self.terms
            ]
        green = np.asarray(np.sum(parts, axis=0))
        if self.invariance is None:
            return green
        if self.holes_by_symmetry:
            green = green[: len(z)] - self.invariance.with_sublattice_signs(green[len(z) :])
        return self.invariance.average(green)
