"""A matrix of resolvents as a continued fraction, by the block Lanczos method."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from hybfit.core.arrays import Array
from hybfit.dmft.solvers.lanczos import TOO_WIDE, Operator
from hybfit.errors import InputError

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


class Block(NamedTuple):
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
        self.previous = Block(np.empty_like(vectors), np.eye(self.size))
        self.spare = vectors
        rows, link = _orthonormal(vectors, 1.0, np.empty_like(vectors))
        self.current = Block(rows, np.eye(len(rows)))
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
            self.current = Block(images, np.linalg.solve(link, mixing))
        else:
            mixed = np.matmul(mixing, images, out=previous.rows[: len(images)])
            rows, link = _orthonormal(mixed, scale, images)
            self.current = Block(rows, np.eye(len(rows)))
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
