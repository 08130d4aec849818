"""The lowest state of a sector, by the Lanczos method."""

from typing import Protocol

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy

from hybfit.core.arrays import Array, norm
from hybfit.errors import InputError

# The vectors that are kept before a restart. They are most of the exact solver's memory.
BASIS_SIZE = 30
# After this many restarts the spectrum counts as too wide for plain Lanczos.
MOST_RESTARTS = 12
# The limit on the preconditioned steps that then follow.
MOST_PRECONDITIONED_STEPS = 20_000
# A state is no ground state if its residual is under this share of its height above a known state.
CLEARLY_ABOVE = 0.05
# A small residual says that only after this many steps, since a lower state may not have shown before.
LEAST_STEPS_TO_RULE_OUT = 15

TOO_WIDE = "The levels of the bath span too many orders of magnitude"


class Operator(Protocol):
    """A real symmetric Hamiltonian H, which acts on flat vectors of length `size`."""

    size: int

    @property
    def diagonal(self) -> Array:
        """The diagonal of H, in any shape."""

    def project(self, state: Array) -> Array:
        """The part of `state` that has the symmetry of this sector."""

    def apply(self, state: Array, out: Array) -> None:
        """Write H `state` to `out`."""

    def apply_to_rows(self, states: Array, out: Array) -> None:
        """The same for each row of `states`."""


class Lanczos:
    """It keeps its memory between runs, since touching fresh pages costs as much as applying H."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self._memory = np.empty(0)

    def lowest(
        self, sector: Operator, start: Array, known: list[Array], rival: float
    ) -> tuple[float, Array | None]:
        """The lowest energy orthogonal to the `known` states, and its state.

        If it lies clearly above the energy `rival`, the result is a lower estimate of it and no state.
        """
        start = sector.project(start).copy()
        length = norm(start)
        for _ in range(2):
            _orthogonalize(start, known)
        if norm(start) <= 1e-7 * length:
            return np.inf, None
        if rival < np.inf:
            # Most sectors only need to be ruled out. Three vectors do for that, and stay in the cache.
            energy, residual, _ = self._run(sector, start, known, rival, self._basis(3, sector.size))
            if residual < CLEARLY_ABOVE * (energy - rival):
                return energy - 4 * residual, None
        basis = self._basis(BASIS_SIZE + 1, sector.size)
        for _ in range(MOST_RESTARTS):
            energy, residual, coefficients = self._run(sector, start, known, np.inf, basis)
            start = sector.project(coefficients @ basis[: len(coefficients)])
            _orthogonalize(start, known)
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
        """The lowest Ritz value, its residual and its coefficients. A short `basis` is used as a ring."""
        has_rival = rival < np.inf
        np.divide(start, norm(start), out=basis[0])
        diagonal: list[float] = []
        off_diagonal: list[float] = []
        for step in range(6 * BASIS_SIZE if has_rival else BASIS_SIZE):
            previous, current, image = (basis[(step + shift) % len(basis)] for shift in (-1, 0, 1))
            sector.apply(current, image)
            if step > 0:
                daxpy(previous, image, a=-off_diagonal[-1])
            diagonal.append(float(current @ image))
            daxpy(current, image, a=-diagonal[-1])
            _orthogonalize(image, known)
            length = norm(image)
            values, vectors = eigh_tridiagonal(diagonal, off_diagonal, select="i", select_range=(0, 0))
            energy = float(values[0])
            residual = length * abs(float(vectors[-1, 0]))
            is_below = has_rival and energy < rival
            is_above = step >= LEAST_STEPS_TO_RULE_OUT and residual < CLEARLY_ABOVE * (energy - rival)
            if is_below or is_above or residual < self.tolerance:
                break
            image *= 1 / length
            off_diagonal.append(length)
        return energy, residual, vectors[:, 0]


def _preconditioned(
    sector: Operator, state: Array, known: list[Array], tolerance: float
) -> tuple[float, Array]:
    """Locally optimal steps (Knyazev, 2001), scaled by H's diagonal, where far levels have their energy."""
    diagonal = sector.diagonal.ravel()
    # Rounding in H ψ grows with the energy.
    tolerance = max(tolerance, 1e-13 * abs(diagonal.min()))
    last_step = np.zeros_like(state)
    for _ in range(MOST_PRECONDITIONED_STEPS):
        image = _applied(sector, state)
        energy = float(state @ image)
        residual = image - energy * state
        _orthogonalize(residual, known)
        if norm(residual) < tolerance:
            return energy, state
        scale = np.abs(diagonal - energy) + max(diagonal.min() - energy, 1.0)
        directions = _new_directions([sector.project(residual / scale), last_step], [*known, state])
        basis = np.array([state, *directions])
        images = np.array([image, *(_applied(sector, direction) for direction in directions)])
        # H is shifted by the energy, so that the small elements keep their digits.
        _, vectors = np.linalg.eigh(basis @ (images - energy * basis).T)
        last_step = vectors[1:, 0] @ basis[1:]
        state = sector.project(vectors[0, 0] * state + last_step)
        state /= norm(state)
    raise InputError(
        f"the ground state has not converged: its residual is still {norm(residual):.1e}. {TOO_WIDE}",
        code="unsupported-bath",
    )


def _new_directions(vectors: list[Array], known: list[Array]) -> list[Array]:
    """Orthonormal vectors for what `vectors` add to the span of `known`."""
    directions: list[Array] = []
    for vector in vectors:
        length = norm(vector)
        for _ in range(2):
            _orthogonalize(vector, known + directions)
        if norm(vector) > 1e-10 * length:
            directions.append(vector / norm(vector))
    return directions


def _applied(sector: Operator, state: Array) -> Array:
    image = np.empty_like(state)
    sector.apply(state, image)
    return image


def _orthogonalize(vector: Array, known: list[Array]) -> None:
    """Take the parts along the orthonormal vectors `known` out of `vector`, in place."""
    for other in known:
        daxpy(other, vector, a=-float(other @ vector))
