"""Lanczos for the lowest state of a sector, and block Lanczos for a matrix of resolvents."""

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy, dgemm

from hybfit.arrays import Array, norm
from hybfit.dmft.fock import Sector

# Vectors kept before a restart; most of the solver's memory.
BASIS = 30
MOST_RESTARTS = 1000
# A state whose residual is under this share of its height above a known one is not a ground state.
CLEARLY_ABOVE = 0.05
MOST_BLOCK_STEPS = 200


class Lanczos:
    """Keeps its memory between runs, since touching fresh pages costs as much as a product."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self._memory = tolerance, np.empty(0)

    def lowest(
        self, sector: Sector, start: Array, known: list[Array], rival: float
    ) -> tuple[float, Array | None]:
        """The lowest energy orthogonal to `known`, and its state.

        If it lies clearly above `rival`, a lower estimate and no state.
        """
        start = sector.project(start).copy()
        before = norm(start)
        for _ in range(2):
            _remove(start, known)
        if norm(start) <= 1e-7 * before:
            return np.inf, None
        if rival < np.inf:
            # Most sectors are only to be ruled out. Three vectors do for that, and stay in the cache.
            energy, residual, _ = self._run(sector, start, known, rival, self._basis(3, sector.size))
            if residual < CLEARLY_ABOVE * (energy - rival):
                return energy - 4 * residual, None
        basis = self._basis(BASIS + 1, sector.size)
        for _ in range(MOST_RESTARTS):
            energy, residual, mixture = self._run(sector, start, known, np.inf, basis)
            start = sector.project(mixture @ basis[: len(mixture)])
            _remove(start, known)
            if residual < self.tolerance:
                break
        return energy, start / norm(start)

    def _basis(self, count: int, size: int) -> Array:
        if len(self._memory) < count * size:
            self._memory = np.empty(count * size)
        return self._memory[: count * size].reshape(count, size)

    def _run(
        self, sector: Sector, start: Array, known: list[Array], rival: float, basis: Array
    ) -> tuple[float, float, Array]:
        """The lowest Ritz value, its residual and its coefficients. A short `basis` is used in a ring."""
        np.divide(start, norm(start), out=basis[0])
        diagonal: list[float] = []
        beside: list[float] = []
        for step in range(BASIS if rival == np.inf else 6 * BASIS):
            previous, current, image = (basis[(step + shift) % len(basis)] for shift in (-1, 0, 1))
            sector.apply(current, image)
            if step:
                daxpy(previous, image, a=-beside[-1])
            diagonal.append(float(current @ image))
            daxpy(current, image, a=-diagonal[-1])
            _remove(image, known)
            length = norm(image)
            values, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))
            energy, residual = float(values[0]), length * abs(float(vectors[-1, 0]))
            settled = energy < rival < np.inf or (step >= 15 and residual < CLEARLY_ABOVE * (energy - rival))
            if settled or residual < self.tolerance:
                break
            image *= 1 / length
            beside.append(length)
        return energy, residual, vectors[:, 0]


def _remove(vector: Array, known: list[Array]) -> None:
    for other in known:
        daxpy(other, vector, a=-float(other @ vector))


class Resolvent:
    """⟨v_a| (z − H)⁻¹ |v_b⟩ as a matrix continued fraction, grown until it is accurate at the z asked."""

    def __init__(self, sector: Sector, vectors: Array) -> None:
        self.sector, self.size = sector, len(vectors)
        # Three blocks of memory serve every step, and `vectors` becomes one of them.
        self.previous, self.spare = np.empty_like(vectors), vectors
        self.current, link = _orthonormal(vectors, 1.0, np.empty_like(vectors))
        self.links: list[Array] = [link]  # vectors or images = link @ current
        self.levels: list[Array] = []

    def __call__(self, z: Array, tolerance: float) -> Array:
        depth = len(self.levels)
        value, before = self._fraction(z, depth), self._fraction(z, depth - 1) if depth else np.inf
        while len(self.current) and depth < MOST_BLOCK_STEPS and np.abs(value - before).max() >= tolerance:
            for _ in range(1 + depth // 20):
                self._grow()
            depth = len(self.levels)
            value, before = self._fraction(z, depth), value
        return value

    def _grow(self) -> None:
        current = self.current
        if not len(current):
            return
        images = self.spare[: len(current)]
        for vector, image in zip(current, images, strict=True):
            self.sector.apply(vector, image)
        if self.levels:
            _subtract(images, self.links[-1].T, self.previous)
        level = _overlaps(images, current)
        _subtract(images, level, current)
        self.levels.append(level)
        self.current, link = _orthonormal(images, 1 + np.abs(level).max(), self.previous)
        self.previous = current
        self.links.append(link)

    def _fraction(self, z: Array, depth: int) -> Array:
        width = len(self.links[depth])
        tail = np.zeros((len(z), width, width), complex)
        for level, link in zip(reversed(self.levels[:depth]), reversed(self.links[:depth]), strict=True):
            tail = link @ np.linalg.inv(z[:, None, None] * np.eye(len(level)) - level - tail) @ link.T
        return tail


def _overlaps(first: Array, second: Array) -> Array:
    """The symmetric matrix first @ secondᵀ. For so few rows, dot products beat a matrix product."""
    overlaps = np.empty((len(first), len(first)))
    for row, column in zip(*np.triu_indices(len(first)), strict=True):
        overlaps[row, column] = overlaps[column, row] = first[row] @ second[column]
    return overlaps


def _subtract(vectors: Array, weights: Array, basis: Array) -> None:
    dgemm(-1.0, basis.T, weights.T, 1.0, vectors.T, overwrite_c=True)


def _orthonormal(vectors: Array, scale: float, out: Array) -> tuple[Array, Array]:
    """Q and L with vectors = L Q. Directions of no weight are dropped, which ends an exhausted chain."""
    values, turn = np.linalg.eigh(_overlaps(vectors, vectors))
    kept = values > 1e-14 * max(scale**2, values[-1])
    lengths, turn = np.sqrt(values[kept]), turn[:, kept]
    return np.matmul((turn / lengths).T, vectors, out=out[: len(lengths)]), turn * lengths
