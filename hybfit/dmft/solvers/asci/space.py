"""A set of determinants, each a 64-bit string for either spin, and the Hamiltonian within it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.asci import kernels
from hybfit.dmft.solvers.basis import Model
from hybfit.dmft.solvers.machine import cores

ONE = np.uint64(1)
# Smaller spaces are not worth a thread.
THREADED = 10_000
# Scores this close are those of symmetry partners, which stay or go together.
TIE = 1e-3
# No determinant counts as closer in energy than this, or one intruder would swamp the ranking.
NEAREST = 0.5
# More threads than this only wait for memory.
MOST_THREADS = 8


class Strings:
    """Distinct, rising strings of one spin."""

    def __init__(self, model: Model, bits: Array) -> None:
        self.model, self.bits = model, bits

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """The one-body energy of each, and its bits on the cluster."""
        energies = np.zeros(len(self.bits))
        bytes_ = self.bits.astype("<u8").view(np.uint8).reshape(-1, 8)
        onsite = np.pad(self.model.one_body.diagonal(), (0, 64 - self.model.sites)).reshape(8, 8)
        for index in range(-(-self.model.sites // 8)):
            energies += ((np.arange(256)[:, None] >> np.arange(8) & 1) @ onsite[index])[bytes_[:, index]]
        return energies, self.bits & np.uint64(2**self.model.cluster - 1)

    @cached_property
    def _hops(self) -> tuple[Array, Array, Array]:
        """Each hop's source by number, its target as a string, and its amplitude."""
        first, second = np.nonzero(np.triu(self.model.one_body, 1))
        low, high = ONE << first.astype(np.uint64), ONE << second.astype(np.uint64)
        found = []
        for part in np.array_split(np.arange(len(self.bits)), len(self.bits) * len(first) // 2**20 + 1):
            source, bond = np.nonzero(np.bitwise_count(self.bits[part, None] & (low | high)) == 1)
            bits = self.bits[part[source]]
            crossed = np.bitwise_count(bits & (high - (low << ONE))[bond]) & 1
            amplitudes = self.model.one_body[first, second][bond] * (1.0 - 2 * crossed)
            found.append((part[source], bits ^ (low | high)[bond], amplitudes))
        sources, targets, amplitudes = map(np.concatenate, zip(*found, strict=True))
        return sources, targets, amplitudes

    @cached_property
    def around(self) -> tuple["Strings", Array, sparse.csr_array]:
        """The strings within one hop, the place of these among them, and the hops from these to them."""
        sources, targets, amplitudes = self._hops
        bits, places = np.unique(np.concatenate([self.bits, targets]), return_inverse=True)
        starts = np.searchsorted(sources, np.arange(len(self.bits) + 1))
        hops = sparse.csr_array((amplitudes, places[len(self.bits) :], starts), (len(self.bits), len(bits)))
        return Strings(self.model, bits), places[: len(self.bits)].astype(np.int32), hops

    @cached_property
    def inner_hops(self) -> kernels.Rows:
        _, own, hops = self.around
        return _rows(hops[:, own])


def _rows(matrix: sparse.csr_array) -> kernels.Rows:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data


class Space:
    """Determinants, sorted by their up and then their down string.

    `order` has the place of each one given.
    """

    def __init__(self, model: Model, up: Array, down: Array) -> None:
        (ups, rows), (downs, columns) = (np.unique(each, return_inverse=True) for each in (up, down))
        keys, self.order = np.unique(rows * len(downs) + columns, return_inverse=True)
        self.model, self.size = model, len(keys)
        self.rows, self.columns = (each.astype(np.int32) for each in np.divmod(keys, max(len(downs), 1)))
        self.up = Strings(model, ups)
        self.down = self.up if np.array_equal(ups, downs) else Strings(model, downs)
        self.starts = np.searchsorted(self.rows, np.arange(len(ups) + 1))

    @property
    def strings(self) -> tuple[Array, Array]:
        return self.up.bits[self.rows], self.down.bits[self.columns]

    @cached_property
    def doubles(self) -> Array:
        """The doubly occupied sites of the cluster in each determinant."""
        return np.bitwise_count(self.up.levels[1][self.rows] & self.down.levels[1][self.columns])

    @cached_property
    def diagonal(self) -> Array:
        return np.asarray(
            self.up.levels[0][self.rows]
            + self.down.levels[0][self.columns]
            + self.model.U * self.doubles.astype(float)
        )

    @cached_property
    def matrix(self) -> kernels.Rows:
        """The hopping among these determinants."""
        turned = np.argsort(self.columns, kind="stable").astype(np.int32)
        by_column = np.searchsorted(self.columns[turned], np.arange(len(self.down.bits) + 1))
        views = [
            ((self.starts, self.columns, np.arange(self.size, dtype=np.int32)), self.down.inner_hops),
            ((by_column, self.rows[turned], turned), self.up.inner_hops),
        ]
        ends, targets, values = np.zeros(self.size, np.int64), np.zeros(0, np.int32), np.zeros(0)
        for view, hops in views:
            self._in_parts(kernels.link, view[0], view, hops, ends, targets, values)
        starts = np.append(0, np.cumsum(ends))
        ends, targets, values = starts[:-1].copy(), np.empty(starts[-1], np.int32), np.empty(starts[-1])
        for view, hops in views:
            self._in_parts(kernels.link, view[0], view, hops, ends, targets, values)
        return starts, targets, values

    def project(self, state: Array) -> Array:
        return state

    def apply(self, state: Array, out: Array) -> None:
        self._in_parts(kernels.multiply, self.matrix[0], self.matrix, self.diagonal, state, out)

    def apply_to_rows(self, states: Array, out: Array) -> None:
        for first in range(0, len(states), 4):
            part = states[first : first + 4]
            four, images = (
                np.zeros((self.size, 4)),
                out[first : first + 4] if len(part) == 4 else np.empty((4, self.size)),
            )
            four[:, : len(part)] = part.T
            self._in_parts(kernels.multiply_four, self.matrix[0], self.matrix, self.diagonal, four, images)
            if len(part) < 4:
                out[first:] = images[: len(part)]

    def outside(self, vectors: Array, energy: float, count: int) -> tuple[Array, Array, Array, float]:
        """The `count` determinants outside that `vectors`, in columns, reach most at `energy`.

        Returns their strings, their squared first-order amplitudes, and the second-order energy of all.
        """
        (ups, own_ups, up_hops), (downs, own_downs, down_hops) = self.up.around, self.down.around
        own_rows = np.full(len(ups.bits), -1, np.int32)
        own_rows[own_ups] = np.arange(len(own_ups))
        arguments = (
            own_rows, (self.starts, self.columns, np.ascontiguousarray(vectors)), _rows(up_hops.T.tocsr()),
            _rows(down_hops), own_downs, ups.levels, downs.levels,
            self.model.U * np.bitwise_count(np.arange(2**16)).astype(float), energy, NEAREST,
        )  # fmt: skip

        def best_of(rows: Array) -> tuple[list[Array], float]:
            room = count // 2 + 2 * len(downs.bits)
            buffers: tuple[Array, Array, Array] = (
                np.empty(room, np.int32),
                np.empty(room, np.int32),
                np.empty(room),
            )
            kept, least, total = (
                [each[:0] for each in buffers],
                0.0 if count else np.finfo(float).max / 1e30,
                0.0,
            )
            while len(rows):
                done, found, part = kernels.survey(rows, *arguments, least, buffers)
                kept = [np.concatenate([old, new[:found]]) for old, new in zip(kept, buffers, strict=True)]
                least = max(least, threshold(kept[2], count))
                kept, rows, total = [each[kept[2] > least] for each in kept], rows[done:], total + part
            return kept, total

        halves = [np.arange(part, len(ups.bits), 2, dtype=np.int32) for part in range(2)]
        results = self._mapped(best_of, halves)
        rows, columns, scores = map(np.concatenate, zip(*(kept for kept, _ in results), strict=True))
        return ups.bits[rows], downs.bits[columns], scores, -sum(total for _, total in results)

    def _in_parts(self, kernel: Callable[..., None], starts: Array, *arguments: Any) -> None:
        """Run a kernel on ranges of rows with about equal numbers of elements."""
        cuts = np.searchsorted(starts, np.linspace(0, starts[-1], self._threads + 1)[:-1]).tolist()
        ranges = list(zip([0, *cuts[1:]], [*cuts[1:], len(starts) - 1], strict=True))
        self._mapped(lambda pair: kernel(*pair, *arguments), ranges)

    @cached_property
    def _threads(self) -> int:
        return min(cores(), MOST_THREADS) if self.size > THREADED else 1

    def _mapped(self, function: Callable[[Any], Any], tasks: list[Any]) -> list[Any]:
        if self._threads == 1:
            return [function(task) for task in tasks]
        # No pool outlives its work, so that the process may still fork.
        with ThreadPoolExecutor(self._threads - 1) as pool:
            others = [pool.submit(function, task) for task in tasks[1:]]
            return [function(tasks[0]), *(each.result() for each in others)]


def threshold(scores: Array, count: int) -> float:
    """The score above which lie the `count` best, and any that tie with them."""
    if len(scores) <= count or not count:
        return 0.0
    return float(np.partition(scores, -count)[-count]) * (1 - TIE)
