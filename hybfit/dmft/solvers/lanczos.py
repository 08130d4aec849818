"""Lanczos for the lowest state of a sector, and block Lanczos for a matrix of resolvents."""

from typing import Protocol

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy, dgemm

from hybfit.core.arrays import Array, norm
from hybfit.errors import InputError

# Vectors kept before a restart; most of the solver's memory.
BASIS = 30
# Restarts before a spectrum counts as too wide for plain Lanczos, and the preconditioned steps that follow.
MOST_RESTARTS, MOST_STEPS = 12, 20_000
# A state whose residual is under this share of its height above a known one is not a ground state.
CLEARLY_ABOVE = 0.05
# On the imaginary axis only a very wide spectrum needs many steps. Near the real axis any spectrum would.
MOST_BLOCK_STEPS, MOST_BLOCK_STEPS_FOR_SPECTRA = 20_000, 300
# No frequency counts as closer to the spectrum than this.
NEAREST = 0.02
_TOO_WIDE = "The levels of the bath span too many orders of magnitude"


class Operator(Protocol):
    """A real symmetric H, on flat vectors."""

    size: int

    @property
    def diagonal(self) -> Array: ...

    def project(self, state: Array) -> Array:
        """Onto the states that H is meant for."""

    def apply(self, state: Array, out: Array) -> None: ...

    def apply_to_rows(self, states: Array, out: Array) -> None: ...


class Lanczos:
    """Keeps its memory between runs, since touching fresh pages costs as much as a product."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self._memory = tolerance, np.empty(0)

    def lowest(
        self, sector: Operator, start: Array, known: list[Array], rival: float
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
                return energy, start / norm(start)
        return _preconditioned(sector, start / norm(start), known, self.tolerance)

    def _basis(self, count: int, size: int) -> Array:
        if len(self._memory) < count * size:
            self._memory = np.empty(count * size)
        return self._memory[: count * size].reshape(count, size)

    def _run(
        self, sector: Operator, start: Array, known: list[Array], rival: float, basis: Array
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


def _preconditioned(
    sector: Operator, state: Array, known: list[Array], tolerance: float
) -> tuple[float, Array]:
    """Locally optimal steps (Knyazev, 2001), scaled by H's diagonal, where far levels have their energy."""
    diagonal, step = sector.diagonal.ravel(), None
    # Rounding in H ψ grows with the energy.
    tolerance = max(tolerance, 1e-13 * abs(diagonal.min()))
    for _ in range(MOST_STEPS):
        image = np.empty_like(state)
        sector.apply(state, image)
        energy = float(state @ image)
        residual = image - energy * state
        _remove(residual, known)
        if norm(residual) < tolerance:
            return energy, state
        basis, images = [state], [image]
        scaled = sector.project(residual / (np.abs(diagonal - energy) + max(diagonal.min() - energy, 1.0)))
        for vector in (scaled, step):
            if vector is not None and (length := norm(vector)):
                for _ in range(2):
                    _remove(vector, known + basis)
                if norm(vector) > 1e-10 * length:
                    basis.append(vector / norm(vector))
                    images.append(np.empty_like(state))
                    sector.apply(basis[-1], images[-1])
        # Shifted, so that the small elements keep their digits.
        mixture = np.linalg.eigh(np.array(basis) @ (np.array(images) - energy * np.array(basis)).T)[1][:, 0]
        step = mixture[1:] @ np.array(basis[1:]) if len(basis) > 1 else np.zeros_like(state)
        state = sector.project(mixture[0] * state + step)
        state /= norm(state)
    raise InputError(
        f"the ground state has not converged: its residual is still {norm(residual):.1e}. {_TOO_WIDE}"
    )


def _remove(vector: Array, known: list[Array]) -> None:
    for other in known:
        daxpy(other, vector, a=-float(other @ vector))


class Resolvent:
    """⟨v_a| (z − H)⁻¹ |v_b⟩ as a matrix continued fraction, grown until it is accurate at the z asked."""

    def __init__(self, sector: Operator, vectors: Array) -> None:
        self.sector, self.size = sector, len(vectors)
        # Three blocks of memory serve every step, and `vectors` becomes one of them.
        self.previous, self.spare = np.empty_like(vectors), vectors
        self.current, link = _orthonormal(vectors, 1.0, np.empty_like(vectors))
        self.links: list[Array] = [link]  # vectors or images = link @ current
        self.levels: list[Array] = []
        self.error = 0.0

    def __call__(self, z: Array, tolerance: float, is_spectrum: bool = False) -> Array:
        """The error is at most ‖residual‖² / Im z. Only a spectrum may miss `tolerance`, by `self.error`."""
        value = np.zeros((len(z), self.size, self.size), complex)
        residual, back = self.links[0].T + 0j, 0.0
        distance = np.maximum(np.abs(z.imag), NEAREST)
        for depth in range(MOST_BLOCK_STEPS_FOR_SPECTRA if is_spectrum else MOST_BLOCK_STEPS):
            error = float(((np.abs(residual) ** 2).sum(axis=(-2, -1)) / distance).max(initial=0))
            if error < tolerance and (depth > 1 or not residual.size):
                return value
            if depth == len(self.levels):
                self._grow()
            level, link = self.levels[depth], self.links[depth + 1]
            inverse = np.linalg.inv(z[:, None, None] * np.eye(len(level)) - level - back)
            solved = inverse @ residual
            value += residual.mT @ solved
            residual, back = link.T @ solved, link.T @ inverse @ link
        if not is_spectrum:
            raise InputError(f"G has not converged: it may still be off by {error:.1e}. {_TOO_WIDE}")
        self.error = max(self.error, error)
        return value

    def _grow(self) -> None:
        current = self.current
        images = self.spare[: len(current)]
        self.sector.apply_to_rows(current, images)
        if self.levels:
            _subtract(images, self.links[-1].T, self.previous)
        level = _overlaps(images, current)
        _subtract(images, level, current)
        self.levels.append(level)
        self.current, link = _orthonormal(images, 1 + np.abs(level).max(), self.previous)
        self.previous = current
        self.links.append(link)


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
    if 0 < values[-1] > 1e6 * values[0]:
        # Overlaps square the condition, which far levels make large.
        left, lengths, right = np.linalg.svd(vectors, full_matrices=False)
        count = int((lengths > 1e-13 * max(scale, lengths[0])).sum())
        out[:count] = right[:count]
        return out[:count], (left * lengths)[:, :count]
    kept = values > 1e-26 * scale**2
    lengths, turn = np.sqrt(values[kept]), turn[:, kept]
    return np.matmul((turn / lengths).T, vectors, out=out[: len(lengths)]), turn * lengths
