"""A matrix function that stores only its diagonal blocks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, components
from hybfit.core.limits import check_stored


class Pattern:
    """Which elements are stored: those of each group of orbitals, group by group and row by row."""

    def __init__(self, groups: Sequence[Array]) -> None:
        self.groups = tuple(groups)
        self.size = sum(map(len, self.groups))
        self.rows = np.concatenate([group.repeat(len(group)) for group in self.groups])
        self.columns = np.concatenate([group for group in self.groups for _ in group])
        self.places = np.full((self.size, self.size), -1)  # of each element among the stored; else −1
        self.places[self.rows, self.columns] = np.arange(len(self.rows))
        self.transposed = self.places[self.columns, self.rows]
        self.is_plain = self.groups[0].tolist() == list(range(self.size))

    def joined(self, linked: Array) -> "Pattern":
        """The finest pattern that also holds the `linked` elements."""
        stored = self.places >= 0
        return Pattern(components(stored | linked | linked.T)) if (linked & ~stored).any() else self


class Blockwise:
    """`values` has shape (points, stored elements). Indexing picks points."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern, self.values, self.size = pattern, values, pattern.size

    @classmethod
    def whole(cls, matrices: Array) -> "Blockwise":
        return cls.stacked([matrices])

    @classmethod
    def stacked(cls, parts: Sequence[Array], groups: Sequence[Array] | None = None) -> "Blockwise":
        """From stacks of square matrices on the orbitals `groups`, by default one after the other."""
        sizes = [part.shape[-1] for part in parts]
        check_stored(len(parts[0]), sum(sizes), sum(size**2 for size in sizes))
        if groups is None:
            groups = np.split(np.arange(sum(sizes)), np.cumsum(sizes[:-1], dtype=int))
        flat = [part.reshape(len(part), -1) for part in parts]
        return cls(Pattern(groups), flat[0] if len(flat) == 1 else np.concatenate(flat, axis=1))

    @classmethod
    def from_diagonal(cls, columns: Array) -> "Blockwise":
        check_stored(len(columns), columns.shape[1], columns.shape[1])
        return cls(Pattern(list(np.arange(columns.shape[1])[:, None])), columns)

    @classmethod
    def compact(cls, matrices: Array) -> "Blockwise":
        """Without the blocks that are zero throughout."""
        check_stored(len(matrices), matrices.shape[-1], 0)
        linked = matrices[0] != 0
        linked = linked if linked.all() else np.asarray(matrices.any(axis=0))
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
        return Blockwise(self.pattern, values)

    def dense(self) -> Array:
        return self.block(None)

    def block(self, orbitals: Array | None) -> Array:
        """The matrices among some orbitals, or among all."""
        if self.pattern.is_plain and (orbitals is None or orbitals.tolist() == list(range(self.size))):
            return self.values.reshape(len(self), self.size, self.size)
        return self._at(
            self.pattern.places if orbitals is None else self.pattern.places[orbitals][:, orbitals]
        )

    def parts(self) -> list[Array]:
        return [self.block(group) for group in self.pattern.groups]

    def on(self, pattern: Pattern) -> "Blockwise":
        """The elements of another pattern."""
        if pattern is self.pattern:
            return self
        check_stored(len(self), self.size, len(pattern.rows))
        return Blockwise(pattern, self._at(self.pattern.places[pattern.rows, pattern.columns]))

    def select(self, kept: Array) -> "Blockwise":
        """Without the orbitals that the mask `kept` lacks."""
        groups = [group[kept[group]] for group in self.pattern.groups if kept[group].any()]
        numbers = np.cumsum(kept) - 1
        return Blockwise.stacked([self.block(each) for each in groups], [numbers[each] for each in groups])

    def minus(self, matrix: Array | None) -> "Blockwise":
        """Less a constant."""
        if matrix is None:
            return self
        wide = self.on(self.pattern.joined(matrix != 0))
        return wide.like(wide.values - matrix[wide.pattern.rows, wide.pattern.columns])

    def matrix(self, stored: Array) -> Array:
        """One number for each stored element, as a full matrix."""
        return np.where(self.pattern.places >= 0, stored[self.pattern.places], 0)

    def dagger(self) -> "Blockwise":
        return self.like(self.values.take(self.pattern.transposed, axis=1).conj())

    def hermitian_part(self) -> "Blockwise":
        return self.like(0.5 * (self.values + self.dagger().values))

    def imaginary_part(self) -> "Blockwise":
        return self.like(-0.5j * (self.values - self.dagger().values))

    @cached_property
    def diagonal(self) -> Array:
        return self.values.take(self.pattern.places.diagonal(), axis=1)

    def power(self) -> Array:
        """The sum of each element's squares over the points, as a full matrix."""
        flat = np.ascontiguousarray(self.values, complex).view(float)
        return self.matrix(np.einsum("ij,ij->j", flat, flat).reshape(-1, 2).sum(-1))

    def _at(self, places: Array) -> Array:
        found = self.values.take(places, axis=1)
        if places.min() < 0:
            found[:, places < 0] = 0
        return found
