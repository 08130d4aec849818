"""Sets of determinants for selected CI, and the Hamiltonian within them.

A determinant has a string of 64 bits for either spin. The inner loops are in `kernels`, which is imported
where it is used, since numba takes long to load.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hybfit.core.arrays import Array
from hybfit.core.limits import cores
from hybfit.dmft.solvers.model import SolverModel, bit_counts, count_bits, fermion_signs

# A sparse matrix in compressed rows: the start of each row, the columns, and the values.
Rows = tuple[Array, Array, Array]

ONE = np.uint64(1)
# The pairs of a string and a bond that are examined at once, which bounds the memory.
BATCH = 2**20
# A sample of strings skips no more than this many between two that it takes, which bounds its time.
LONGEST_STRIDE = 50
# A space with fewer determinants is not worth a second thread.
LEAST_FOR_THREADS = 10_000
# More threads than this only wait for memory.
MOST_THREADS = 8
# Scores this close are those of symmetry partners, which stay or go together.
TIE_RTOL = 1e-3
# No determinant counts as closer in energy than this, or one intruder would swamp the ranking.
LEAST_GAP = 0.5
# No determinant reaches this score.
UNREACHABLE_SCORE = np.finfo(float).max / 1e30


class Neighbours(NamedTuple):
    """All that lies within one hop of some strings."""

    strings: "Strings"  # the given strings, and those that they reach
    places: Array  # of the given strings among these
    hops: sparse.csr_array  # the amplitudes, with a row for each given string and a column for each of these


class Strings:
    """Distinct, rising strings of one spin."""

    def __init__(self, model: SolverModel, bits: Array) -> None:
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
    def inner_hops(self) -> Rows:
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


def compressed_rows(matrix: sparse.csr_array) -> Rows:
    """The starts of the rows, the columns and the values, in the types that the kernels are compiled for."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data


def all_strings(sites: Sequence[int], electrons: int, most: int | None = None) -> Array:
    """Every way to put the electrons on these sites, or a sample of at most `most` ways."""
    choices: Iterable[Sequence[int]] = combinations(sites, electrons)
    if most is not None:
        stride = min(math.ceil(math.comb(len(sites), electrons) / most), LONGEST_STRIDE)
        choices = islice(choices, 0, most * stride, stride)
    return np.array([string_of(occupied) for occupied in choices], np.uint64)


def string_of(occupied: Sequence[int]) -> int:
    return sum(1 << site for site in occupied)


def all_pairs(up: Array, down: Array) -> tuple[Array, Array]:
    """The two strings of every determinant that these make."""
    return up.repeat(len(down)), np.tile(down, len(up))


class Outside(NamedTuple):
    """The most important determinants outside a space."""

    up: Array
    down: Array
    scores: Array  # their squared first-order amplitudes
    second_order: float  # the energy that all determinants outside would add, not only these


class Space:
    """Determinants, sorted by their up and then their down string.

    Determinant i has the strings `up.bits[rows[i]]` and `down.bits[columns[i]]`. `places` says where each
    of those that were given has ended up.
    """

    def __init__(self, model: SolverModel, up: Array, down: Array) -> None:
        up_bits, rows = np.unique(up, return_inverse=True)
        down_bits, columns = np.unique(down, return_inverse=True)
        keys, self.places = np.unique(rows * len(down_bits) + columns, return_inverse=True)
        rows, columns = np.divmod(keys, max(len(down_bits), 1))
        self.model = model
        self.size = len(keys)
        self.rows = rows.astype(np.int32)
        self.columns = columns.astype(np.int32)
        self.row_starts = np.searchsorted(self.rows, np.arange(len(up_bits) + 1))
        self.up = Strings(model, up_bits)
        self.down = self.up if np.array_equal(up_bits, down_bits) else Strings(model, down_bits)

    @property
    def strings(self) -> tuple[Array, Array]:
        """The up and the down string of each determinant."""
        return self.up.bits[self.rows], self.down.bits[self.columns]

    @cached_property
    def doubles(self) -> Array:
        """The number of doubly occupied sites of the cluster in each determinant."""
        return count_bits(self.up.on_cluster[self.rows] & self.down.on_cluster[self.columns])

    @cached_property
    def diagonal(self) -> Array:
        one_body = self.up.energies[self.rows] + self.down.energies[self.columns]
        return np.asarray(one_body + self.model.U * self.doubles.astype(float))

    @cached_property
    def hopping(self) -> Rows:
        """The part of H off its diagonal. A first pass counts its elements, and a second stores them."""
        counts = np.zeros(self.size, np.int64)
        self._link(counts, np.zeros(0, np.int32), np.zeros(0))
        starts = np.append(0, np.cumsum(counts))
        targets, values = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        self._link(starts[:-1].copy(), targets, values)
        return starts, targets, values

    def _link(self, ends: Array, targets: Array, values: Array) -> None:
        """Go through the hops of down electrons, which stay in a row, and then of up electrons."""
        from hybfit.dmft.solvers import kernels

        by_row = (self.row_starts, self.columns, np.arange(self.size, dtype=np.int32))
        for lines, strings in ((by_row, self.down), (self._by_column, self.up)):
            self._in_parts(kernels.link, lines[0], lines, strings.inner_hops, ends, targets, values)

    @cached_property
    def _by_column(self) -> Rows:
        order = np.argsort(self.columns, kind="stable").astype(np.int32)
        starts = np.searchsorted(self.columns[order], np.arange(len(self.down.bits) + 1))
        return starts, self.rows[order], order

    def project(self, state: Array) -> Array:
        return state

    def apply(self, state: Array, out: Array) -> None:
        from hybfit.dmft.solvers import kernels

        self._in_parts(kernels.multiply, self.hopping[0], self.hopping, self.diagonal, state, out)

    def apply_to_rows(self, states: Array, out: Array) -> None:
        from hybfit.dmft.solvers import kernels

        for first in range(0, len(states), 4):
            batch = states[first : first + 4]
            is_full = len(batch) == 4
            columns = np.zeros((self.size, 4))
            columns[:, : len(batch)] = batch.T
            images = out[first : first + 4] if is_full else np.empty((4, self.size))
            self._in_parts(
                kernels.multiply_four, self.hopping[0], self.hopping, self.diagonal, columns, images
            )
            if not is_full:
                out[first:] = images[: len(batch)]

    def outside(self, vectors: Array, energy: float, count: int) -> Outside:
        """The `count` determinants outside that the columns of `vectors` reach most at `energy`."""
        from hybfit.dmft.solvers import kernels

        up, down = self.up.neighbours, self.down.neighbours
        own_rows = np.full(len(up.strings.bits), -1, np.int32)
        own_rows[up.places] = np.arange(len(up.places))
        arguments = (
            own_rows,
            (self.row_starts, self.columns, np.ascontiguousarray(vectors)),
            compressed_rows(up.hops.T.tocsr()),
            compressed_rows(down.hops),
            down.places,
            (up.strings.energies, up.strings.on_cluster),
            (down.strings.energies, down.strings.on_cluster),
            self.model.U * bit_counts().astype(float),
            energy,
            LEAST_GAP,
        )

        def best_in(rows: Array) -> tuple[list[Array], float]:
            """The rows, columns and scores of the best determinants in `rows`, and the energy of all."""
            room = count // 2 + 2 * len(down.strings.bits)
            buffers: tuple[Array, Array, Array]
            buffers = (np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
            best: list[Array] = [np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)]
            least = 0.0 if count else UNREACHABLE_SCORE
            gain = 0.0
            while len(rows):
                done, found, gained = kernels.score_outside(rows, *arguments, least, buffers)
                best = [np.concatenate([old, new[:found]]) for old, new in zip(best, buffers, strict=True)]
                scores = best[2]
                least = max(least, threshold(scores, count))
                best = [array[scores > least] for array in best]
                rows = rows[done:]
                gain += gained
            return best, gain

        # There are always two parts, so that the result does not depend on the number of threads.
        halves = [np.arange(first, len(up.strings.bits), 2, dtype=np.int32) for first in (0, 1)]
        (even, even_gain), (odd, odd_gain) = self._map(best_in, halves)
        rows, columns, scores = map(np.concatenate, zip(even, odd, strict=True))
        return Outside(up.strings.bits[rows], down.strings.bits[columns], scores, -(even_gain + odd_gain))

    def _in_parts(self, kernel: Callable[..., None], starts: Array, *arguments: Any) -> None:
        """Run a kernel on ranges of rows that have about equal numbers of elements."""
        cuts = np.searchsorted(starts, np.linspace(0, starts[-1], self._threads + 1)[1:-1]).tolist()
        ranges = list(zip([0, *cuts], [*cuts, len(starts) - 1], strict=True))
        self._map(lambda rows: kernel(*rows, *arguments), ranges)

    @cached_property
    def _threads(self) -> int:
        return min(cores(), MOST_THREADS) if self.size > LEAST_FOR_THREADS else 1

    def _map(self, function: Callable[[Any], Any], tasks: list[Any]) -> list[Any]:
        if self._threads == 1:
            return [function(task) for task in tasks]
        # No pool outlives its work, so that the process may still fork.
        with ThreadPoolExecutor(self._threads - 1) as pool:
            futures = [pool.submit(function, task) for task in tasks[1:]]
            return [function(tasks[0]), *(future.result() for future in futures)]


def threshold(scores: Array, count: int) -> float:
    """The score above which lie the `count` best, and any that tie with them."""
    if len(scores) <= count or count == 0:
        return 0.0
    return float(np.partition(scores, -count)[-count]) * (1 - TIE_RTOL)
