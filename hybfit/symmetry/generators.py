"""Generators as users give them."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import check_limit
from hybfit.errors import InputError


def as_generator(given: Array) -> Array:
    """A unitary matrix, made exactly so, or that of a signed permutation such as (2, −1, 3)."""
    if given.ndim == 1:
        if sorted(np.abs(given).tolist()) != list(range(1, len(given) + 1)) or given.imag.any():
            raise InputError(f"a permutation must hold each of the numbers 1 to {len(given)} once")
        check_limit("orbitals", len(given))
        return np.eye(len(given))[:, np.abs(given).astype(int) - 1] * np.sign(given.real)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(f"a symmetry generator must be a square matrix, not have shape {given.shape}")
    check_limit("orbitals", len(given))
    left, singular, right = np.linalg.svd(given if given.imag.any() else given.real)
    if np.abs(singular - 1).max() > 1e-3:
        raise InputError("a symmetry generator must be unitary, to at least 4 digits")
    return _of_finite_order(left @ right)


def _of_finite_order(unitary: Array) -> Array:
    """A rotation typed with few digits never closes, and would impose a continuous group. Close it."""
    for order in range(1, 25):
        excess = np.linalg.matrix_power(unitary, order) - np.eye(len(unitary))
        if np.abs(excess).max() < 1e-3 * order:
            for _ in range(4 if np.abs(excess).max() > 1e-14 else 0):
                unitary = unitary - unitary @ excess / order
                excess = np.linalg.matrix_power(unitary, order) - np.eye(len(unitary))
            break
    return unitary
