"""Lanczos for the lowest state of a sector, and block Lanczos for a matrix of resolvents."""

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy, dgemm

from hybfit.arrays import Array, norm
from hybfit.dmft.fock import Sector

# Vectors kept before a restart; most of the solver's memory.
BASIS = 60
MOST_RESTARTS = 300
# A state whose residual is under this share of its height above a known one is not a ground state.
CLEARLY_ABOVE = 0.05
MOST_BLOCK_STEPS = 200


def lowest(
    sector: Sector, start: Array, known: list[Array], tolerance: float, rival: float
) -> tuple[float, Array | None]:
    """The lowest energy orthogonal to `known`, and its state.

    If it lies clearly above `rival`, a lower estimate and no state.
    """
    basis = np.empty((min(BASIS, sector.size + 1) + 1, sector.size))
    for _ in range(MOST_RESTARTS):
        basis[0] = sector.project(start)
        before = norm(basis[0])
        for _ in range(2):
            _remove(basis[0], known)
        if norm(basis[0]) <= 1e-7 * before:
            return np.inf, None
        basis[0] /= norm(basis[0])
        diagonal: list[float] = []
        beside: list[float] = []
        for step in range(len(basis) - 1):
            current, image = basis[step], basis[step + 1]
            sector.apply(current, image)
            if step:
                daxpy(basis[step - 1], image, a=-beside[-1])
            diagonal.append(float(current @ image))
            daxpy(current, image, a=-diagonal[-1])
            _remove(image, known)
            length = norm(image)
            values, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))
            energy, residual = float(values[0]), length * abs(float(vectors[-1, 0]))
            if residual < tolerance:
                break
            if step >= 15 and residual < CLEARLY_ABOVE * (energy - rival):
                return energy - 4 * residual, None
            image *= 1 / length
            beside.append(length)
        start = sector.project(vectors[:, 0] @ basis[: len(vectors)])
        if residual < tolerance:
            break
    return energy, start / norm(start)


def _remove(vector: Array, known: list[Array]) -> None:
    for other in known:
        daxpy(other, vector, a=-float(other @ vector))


class Resolvent:
    """⟨v_a| (z − H)⁻¹ |v_b⟩ as a matrix continued fraction, which grows until it is accurate at the z asked."""

    def __init__(self, sector: Sector, vectors: Array) -> None:
        self.sector, self.size = sector, len(vectors)
        self.previous = np.zeros((0, sector.size))
        self.current, link = _orthonormal(vectors, 1.0)
        self.links: list[Array] = [link]  # vectors or images = link @ current
        self.levels: list[Array] = []

    def __call__(self, z: Array, tolerance: float) -> Array:
        value = self._fraction(z)
        while len(self.current) and len(self.levels) < MOST_BLOCK_STEPS:
            for _ in range(1 + len(self.levels) // 20):
                self._grow()
            value, before = self._fraction(z), value
            if np.abs(value - before).max() < tolerance:
                break
        return value

    def _grow(self) -> None:
        current = self.current
        if not len(current):
            return
        images = np.empty_like(current)
        for vector, image in zip(current, images, strict=True):
            self.sector.apply(vector, image)
        if len(self.previous):
            _subtract(images, self.links[-1].T, self.previous)
        level = _overlaps(images, current)
        _subtract(images, level, current)
        self.levels.append(level)
        self.previous, (self.current, link) = current, _orthonormal(images, 1 + np.abs(level).max())
        self.links.append(link)

    def _fraction(self, z: Array) -> Array:
        width = len(self.links[-1])
        tail = np.zeros((len(z), width, width), complex)
        for level, link in zip(reversed(self.levels), reversed(self.links[:-1]), strict=True):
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


def _orthonormal(vectors: Array, scale: float) -> tuple[Array, Array]:
    """Q and L with vectors = L Q. Directions of no weight are dropped, which ends an exhausted chain."""
    values, turn = np.linalg.eigh(_overlaps(vectors, vectors))
    kept = values > 1e-14 * max(scale**2, values[-1])
    lengths, turn = np.sqrt(values[kept]), turn[:, kept]
    return (turn / lengths).T @ vectors, turn * lengths
