"""The Lanczos method: the lowest state of a sector, and a matrix of resolvents as a continued fraction."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy, dgemm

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


# The resolvents, by the block Lanczos method

# On the imaginary axis only a very wide spectrum needs many steps.
MOST_STEPS = 20_000
# Near the real axis any spectrum would, so there the fraction is cut off early.
MOST_STEPS_FOR_SPECTRA = 300
# In the estimate of the error, no frequency counts as closer to the spectrum than this.
LEAST_DISTANCE = 0.02
# The rows of a block are made orthonormal once their overlaps have this condition number ...
MOST_CONDITION = 100.0
# ... or an eigenvalue that is this far from 1, as a factor.
MOST_GROWTH = 1e50


class LanczosBlock(NamedTuple):
    """A block of the Lanczos basis, whose orthonormal vectors are `mixing @ rows`.

    That product would be one more pass over the long rows, so it is put off while they are far from parallel.
    """

    rows: Array
    mixing: Array


class Resolvent:
    """⟨v_a| (z − H)⁻¹ |v_b⟩ for the rows v of `vectors`. It grows until it is accurate at the z asked for.

    In the Lanczos basis H is block tridiagonal, with `levels` on the diagonal and `links` beside it. The
    first link leads from `vectors` to the first block of the basis.
    """

    def __init__(self, sector: Operator, vectors: Array) -> None:
        self.sector = sector
        self.size = len(vectors)
        # Three blocks of memory serve every step, and `vectors` becomes one of them.
        self.previous = LanczosBlock(np.empty_like(vectors), np.eye(self.size))
        self.spare = vectors
        rows, link = _orthonormal(vectors, 1.0, np.empty_like(vectors))
        self.current = LanczosBlock(rows, np.eye(len(rows)))
        self.links: list[Array] = [link]
        self.levels: list[Array] = []
        self.error = 0.0

    def __call__(self, z: Array, tolerance: float, is_spectrum: bool = False) -> Array:
        """The error is at most ‖residual‖² / Im z. Only a spectrum may miss `tolerance`, by `self.error`."""
        value = np.zeros((len(z), self.size, self.size), complex)
        residual = self.links[0].T + 0j
        from_earlier_levels = 0.0
        distance = np.maximum(np.abs(z.imag), LEAST_DISTANCE)
        for depth in range(MOST_STEPS_FOR_SPECTRA if is_spectrum else MOST_STEPS):
            squared_residual = (np.abs(residual) ** 2).sum(axis=(-2, -1))
            error = float((squared_residual / distance).max(initial=0))
            if error < tolerance and (depth > 1 or not residual.size):
                return value
            if depth == len(self.levels):
                self._grow()
            level, link = self.levels[depth], self.links[depth + 1]
            inverse = np.linalg.inv(z[:, None, None] * np.eye(len(level)) - level - from_earlier_levels)
            solved = inverse @ residual
            value += residual.swapaxes(-1, -2) @ solved
            residual = link.T @ solved
            from_earlier_levels = link.T @ inverse @ link
        if not is_spectrum:
            raise InputError(
                f"G has not converged: it may still be off by {error:.1e}. {TOO_WIDE}",
                code="unsupported-bath",
            )
        self.error = max(self.error, error)
        return value

    def _grow(self) -> None:
        """One step of block Lanczos."""
        previous, current = self.previous, self.current
        mixing, unmixing = current.mixing, np.linalg.inv(current.mixing)
        # The next block of the basis is spanned by `mixing @ images`, once the last two are taken out of it.
        images = self.spare[: len(current.rows)]
        self.sector.apply_to_rows(current.rows, images)
        if self.levels:
            _subtract(images, unmixing @ self.links[-1].T @ previous.mixing, previous.rows)
        level = mixing @ _overlaps(images, current.rows) @ mixing.T
        _subtract(images, unmixing @ level @ mixing, current.rows)

        scale = 1 + np.abs(level).max()
        overlaps = _overlaps(images, images)
        values, rotation = np.linalg.eigh(mixing @ overlaps @ mixing.T)
        is_running_out = values[0] < 1e-12 * scale**2
        if _is_well_conditioned(overlaps) and not is_running_out:
            link = rotation * np.sqrt(values)
            self.current = LanczosBlock(images, np.linalg.solve(link, mixing))
        else:
            mixed = np.matmul(mixing, images, out=previous.rows[: len(images)])
            rows, link = _orthonormal(mixed, scale, images)
            self.current = LanczosBlock(rows, np.eye(len(rows)))
        self.spare = previous.rows
        self.previous = current
        self.levels.append(level)
        self.links.append(link)


def _is_well_conditioned(overlaps: Array) -> bool:
    values = np.linalg.eigvalsh(overlaps)
    return bool(1 / MOST_GROWTH < values[-1] < min(MOST_CONDITION * values[0], MOST_GROWTH))


def _overlaps(first: Array, second: Array) -> Array:
    """The symmetric matrix first @ secondᵀ. For so few rows, dot products beat a matrix product."""
    overlaps = np.empty((len(first), len(first)))
    for row, column in zip(*np.triu_indices(len(first)), strict=True):
        overlaps[row, column] = overlaps[column, row] = first[row] @ second[column]
    return overlaps


def _subtract(vectors: Array, weights: Array, basis: Array) -> None:
    """vectors −= weights @ basis, with no temporary array."""
    dgemm(-1.0, basis.T, weights.T, 1.0, vectors.T, overwrite_c=True)


def _orthonormal(vectors: Array, scale: float, out: Array) -> tuple[Array, Array]:
    """Q and L with vectors = L Q, where Q has orthonormal rows and uses the memory of `out`.

    Directions with no weight beside `scale` are dropped, which ends a chain that is exhausted.
    """
    values, rotation = np.linalg.eigh(_overlaps(vectors, vectors))
    if values[-1] > max(1e6 * values[0], 0):
        # The overlaps square the condition number, which far levels make large.
        left, lengths, right = np.linalg.svd(vectors, full_matrices=False)
        count = np.count_nonzero(lengths > 1e-13 * max(scale, lengths[0]))
        out[:count] = right[:count]
        return out[:count], (left * lengths)[:, :count]
    kept = values > 1e-26 * scale**2
    lengths, rotation = np.sqrt(values[kept]), rotation[:, kept]
    return np.matmul((rotation / lengths).T, vectors, out=out[: len(lengths)]), rotation * lengths
