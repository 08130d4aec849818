"""The configurations of one spin, each a string of 64 bits, and the hops between them."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.basis import Model
from hybfit.dmft.solvers.bits import fermion_signs

ONE = np.uint64(1)
# The pairs of a string and a bond that are examined at once, which bounds the memory.
BATCH = 2**20
# A sample of strings skips no more than this many between two that it takes, which bounds its time.
LONGEST_STRIDE = 50


class Neighbours(NamedTuple):
    """All that lies within one hop of some strings."""

    strings: "Strings"  # the given strings, and those that they reach
    places: Array  # of the given strings among these
    hops: sparse.csr_array  # the amplitudes, with a row for each given string and a column for each of these


class Strings:
    """Distinct, rising strings of one spin."""

    def __init__(self, model: Model, bits: Array) -> None:
        self.model = model
        self.bits = bits

    @cached_property
    def energies(self) -> Array:
        """The sum of the occupied levels of each string, looked up byte by byte."""
        as_bytes = self.bits.astype("<u8").view(np.uint8).reshape(-1, 8)
        levels = np.pad(self.model.one_body.diagonal(), (0, 64 - self.model.sites)).reshape(8, 8)
        bits_of_byte = (np.arange(256)[:, None] >> np.arange(8)) & 1
        energies = np.zeros(len(self.bits))
        for index in range(math.ceil(self.model.sites / 8)):
            energies += (bits_of_byte @ levels[index])[as_bytes[:, index]]
        return energies

    @cached_property
    def on_cluster(self) -> Array:
        """The bits of each string that belong to the cluster."""
        return self.bits & np.uint64(2**self.model.cluster - 1)

    @cached_property
    def neighbours(self) -> Neighbours:
        count = len(self.bits)
        sources, targets, amplitudes = self._hops()
        bits, places = np.unique(np.concatenate([self.bits, targets]), return_inverse=True)
        starts = np.searchsorted(sources, np.arange(count + 1))
        hops = sparse.csr_array((amplitudes, places[count:], starts), (count, len(bits)))
        return Neighbours(Strings(self.model, bits), places[:count].astype(np.int32), hops)

    @cached_property
    def inner_hops(self) -> tuple[Array, Array, Array]:
        """The hops among these strings, in compressed rows."""
        return compressed_rows(self.neighbours.hops[:, self.neighbours.places])

    def _hops(self) -> tuple[Array, Array, Array]:
        """For each hop, the index of its source, its target as a string, and its amplitude."""
        first, second = np.nonzero(np.triu(self.model.one_body, 1))
        hoppings = self.model.one_body[first, second]
        low, high = ONE << first.astype(np.uint64), ONE << second.astype(np.uint64)
        between = high - (low << ONE)
        batches = np.array_split(np.arange(len(self.bits)), len(self.bits) * len(first) // BATCH + 1)
        found = []
        for batch in batches:
            column = self.bits[batch, None]
            # An electron can hop along a bond that has exactly one of its ends occupied.
            source, bond = np.nonzero(((column & low) == 0) != ((column & high) == 0))
            bits = self.bits[batch[source]]
            amplitudes = hoppings[bond] * fermion_signs(bits & between[bond])
            found.append((batch[source], bits ^ (low | high)[bond], amplitudes))
        sources, targets, amplitudes = map(np.concatenate, zip(*found, strict=True))
        return sources, targets, amplitudes


def compressed_rows(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """The starts of the rows, the columns and the values, in the types that the kernels are compiled for."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data


def all_strings(sites: Sequence[int], electrons: int, most: int | None = None) -> Array:
    """Every way to put the electrons on these sites, or a sample of at most `most` ways."""
    choices = combinations(sites, electrons)
    if most is None:
        return np.array([string_of(occupied) for occupied in choices], np.uint64)
    stride = min(math.ceil(math.comb(len(sites), electrons) / most), LONGEST_STRIDE)
    return np.array(
        [string_of(occupied) for occupied in islice(choices, 0, most * stride, stride)], np.uint64
    )


def string_of(occupied: Sequence[int]) -> int:
    return sum(1 << site for site in occupied)


def all_pairs(up: Array, down: Array) -> tuple[Array, Array]:
    """The two strings of every determinant that these make."""
    return up.repeat(len(down)), np.tile(down, len(up))
