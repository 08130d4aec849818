"""Symmetry generators as users give them: signed permutations, or unitary matrices with few digits."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import check_limit
from hybfit.errors import InputError

# A matrix typed with four digits is unitary to within this.
TYPING_ERROR = 1e-3
# The highest order of a rotation that is recognised as one of finite order.
HIGHEST_ORDER = 24
# Newton's method doubles the digits with every step, so this many reach rounding from three digits.
CLOSING_STEPS = 4


def as_generator(given: Array) -> Array:
    """The exactly unitary matrix for a nearly unitary one, or for a signed permutation such as (2, −1, 3)."""
    if given.ndim == 1:
        return _from_permutation(given)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(
            f"a symmetry generator must be a square matrix, not have shape {given.shape}",
            code="invalid-option",
        )
    check_limit("orbitals", len(given))
    left, singular, right = np.linalg.svd(given if given.imag.any() else given.real)
    if np.abs(singular - 1).max() > TYPING_ERROR:
        raise InputError("a symmetry generator must be unitary, to at least 4 digits", code="invalid-option")
    return _of_finite_order(left @ right)


def _from_permutation(images: Array) -> Array:
    """The matrix that takes orbital k to orbital |images[k]|, counted from 1, with the sign of images[k]."""
    size = len(images)
    if sorted(np.abs(images).tolist()) != list(range(1, size + 1)) or images.imag.any():
        raise InputError(
            f"a permutation must hold each of the numbers 1 to {size} once", code="invalid-option"
        )
    check_limit("orbitals", size)
    return np.eye(size)[:, np.abs(images).astype(int) - 1] * np.sign(images.real)


def _of_finite_order(unitary: Array) -> Array:
    """The nearby matrix with Uⁿ = 1, if there is one.

    A rotation typed with few digits never closes, and so it would impose a continuous group.
    """

    def excess(matrix: Array, order: int) -> Array:
        return np.linalg.matrix_power(matrix, order) - np.eye(len(matrix))

    for order in range(1, HIGHEST_ORDER + 1):
        distance = np.abs(excess(unitary, order)).max()
        if distance <= 1e-14:
            return unitary
        if distance < TYPING_ERROR * order:
            for _ in range(CLOSING_STEPS):
                unitary = unitary - unitary @ excess(unitary, order) / order
            return unitary
    return unitary
