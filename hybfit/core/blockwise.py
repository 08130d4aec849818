"""A matrix function that stores only its diagonal blocks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, components
from hybfit.core.limits import check_stored


class Pattern:
    """Which elements of a matrix are stored: those within each group of orbitals.

    They are stored group by group, and within a group row by row.

    Attributes
    ----------
    groups : tuple of integer arrays
        The orbitals of each block.
    size : int
        The number of orbitals.
    rows, columns : arrays of shape (stored elements,)
        Where each stored element stands in the matrix.
    places : array of shape (size, size)
        The place of each element of the matrix among the stored ones, or −1 if it is not stored.
    transposed : array of shape (stored elements,)
        For the stored element (a, b), the place of (b, a).
    is_plain : bool
        Whether the whole matrix is stored, in its usual order.
    """

    def __init__(self, groups: Sequence[Array]) -> None:
        self.groups = tuple(groups)
        self.size = sum(map(len, self.groups))
        self.rows = np.concatenate([group.repeat(len(group)) for group in self.groups])
        self.columns = np.concatenate([group for group in self.groups for _ in group])
        self.places = np.full((self.size, self.size), -1)
        self.places[self.rows, self.columns] = np.arange(len(self.rows))
        self.transposed = self.places[self.columns, self.rows]
        self.is_plain = self.groups[0].tolist() == list(range(self.size))

    def joined(self, linked: Array) -> "Pattern":
        """The finest pattern that also holds the elements that the boolean matrix `linked` marks."""
        stored = self.places >= 0
        if not (linked & ~stored).any():
            return self
        return Pattern(components(stored | linked | linked.T))


class Blockwise:
    """A square matrix at each of some points, of which only the elements of a `Pattern` are stored.

    `values` has the shape (points, stored elements), and `size` is the number of orbitals. Indexing picks
    points.
    """

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern = pattern
        self.values = values
        self.size = pattern.size

    @classmethod
    def whole(cls, matrices: Array) -> "Blockwise":
        """From matrices of shape (points, orbitals, orbitals), with every element stored."""
        return cls.stacked([matrices])

    @classmethod
    def stacked(cls, parts: Sequence[Array], groups: Sequence[Array] | None = None) -> "Blockwise":
        """From stacks of square matrices on the orbitals `groups`, by default one after the other."""
        sizes = [part.shape[-1] for part in parts]
        check_stored(len(parts[0]), sum(sizes), sum(size**2 for size in sizes))
        if groups is None:
            groups = np.split(np.arange(sum(sizes)), np.cumsum(sizes[:-1], dtype=int))
        flat = [part.reshape(len(part), -1) for part in parts]
        # A single block needs no copy.
        values = flat[0] if len(flat) == 1 else np.concatenate(flat, axis=1)
        return cls(Pattern(groups), values)

    @classmethod
    def from_diagonal(cls, columns: Array) -> "Blockwise":
        """From the diagonal elements, of shape (points, orbitals)."""
        points, orbitals = columns.shape
        check_stored(points, orbitals, orbitals)
        return cls(Pattern([np.array([orbital]) for orbital in range(orbitals)]), columns)

    @classmethod
    def compact(cls, matrices: Array) -> "Blockwise":
        """From matrices of shape (points, orbitals, orbitals), in the blocks that zeros keep apart."""
        check_stored(len(matrices), matrices.shape[-1], 0)
        linked = matrices[0] != 0
        # For a full matrix, the first point mostly settles it.
        if not linked.all():
            linked = np.asarray(matrices.any(axis=0))
        if linked.all():
            return cls.whole(matrices)
        pattern = Pattern(components(linked | linked.T))
        check_stored(len(matrices), pattern.size, len(pattern.rows))
        return cls(pattern, np.ascontiguousarray(matrices[:, pattern.rows, pattern.columns]))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, points: Array | slice) -> "Blockwise":
        return self.like(self.values[points])

    def like(self, values: Array) -> "Blockwise":
        """Other values, of shape (any points, stored elements), in the same pattern."""
        return Blockwise(self.pattern, values)

    def dense(self) -> Array:
        """The matrices, of shape (points, orbitals, orbitals)."""
        return self.block(None)

    def block(self, orbitals: Array | None) -> Array:
        """The matrices among some orbitals, or among all."""
        if orbitals is None:
            orbitals = np.arange(self.size)
        if self.pattern.is_plain and orbitals.tolist() == list(range(self.size)):
            return self.values.reshape(len(self), self.size, self.size)
        return self._at(self.pattern.places[orbitals][:, orbitals])

    def parts(self) -> list[Array]:
        """The matrices of each block."""
        return [self.block(group) for group in self.pattern.groups]

    def on(self, pattern: Pattern) -> "Blockwise":
        """The same function in another pattern. Elements that were not stored are zero."""
        if pattern is self.pattern:
            return self
        check_stored(len(self), self.size, len(pattern.rows))
        return Blockwise(pattern, self._at(self.pattern.places[pattern.rows, pattern.columns]))

    def select(self, kept: Array) -> "Blockwise":
        """The function among the orbitals that the boolean mask `kept` marks."""
        groups = [group[kept[group]] for group in self.pattern.groups if kept[group].any()]
        new_numbers = np.cumsum(kept) - 1
        parts = [self.block(group) for group in groups]
        return Blockwise.stacked(parts, [new_numbers[group] for group in groups])

    def minus(self, matrix: Array | None) -> "Blockwise":
        """The function less a constant matrix, which may join blocks."""
        if matrix is None:
            return self
        wide = self.on(self.pattern.joined(matrix != 0))
        return wide.like(wide.values - matrix[wide.pattern.rows, wide.pattern.columns])

    def matrix(self, stored: Array) -> Array:
        """One number for each stored element, as a full matrix."""
        return np.where(self.pattern.places >= 0, stored[self.pattern.places], 0)

    def dagger(self) -> "Blockwise":
        """The adjoint at each point."""
        return self.like(self.values.take(self.pattern.transposed, axis=1).conj())

    def hermitian_part(self) -> "Blockwise":
        """A in Δ = A + iB, with A and B Hermitian."""
        return self.like(0.5 * (self.values + self.dagger().values))

    def imaginary_part(self) -> "Blockwise":
        """B in Δ = A + iB, with A and B Hermitian."""
        return self.like(-0.5j * (self.values - self.dagger().values))

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal elements, of shape (points, orbitals)."""
        return self.values.take(self.pattern.places.diagonal(), axis=1)

    def power(self) -> Array:
        """The sum of each element's squares over the points, as a full matrix."""
        flat = np.ascontiguousarray(self.values, complex).view(float)
        return self.matrix(np.einsum("ij,ij->j", flat, flat).reshape(-1, 2).sum(-1))

    def _at(self, places: Array) -> Array:
        """The elements at `places` for each point, with zeros where a place is −1."""
        found = self.values.take(places, axis=1)
        if places.min() < 0:
            found[:, places < 0] = 0
        return found
