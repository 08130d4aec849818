"""Occupations of one spin as the bits of an integer: bit i is set if site i holds an electron."""

from functools import cache

import numpy as np

from hybfit.core.arrays import Array


@cache
def bit_counts() -> Array:
    """The number of set bits in every integer below 2¹⁶."""
    as_bytes = np.arange(2**16, dtype=np.uint16).view(np.uint8)
    return np.unpackbits(as_bytes).reshape(-1, 16).sum(axis=1, dtype=np.uint8)


def count_bits(strings: Array) -> Array:
    """The number of electrons in each of a list of strings. numpy 1.26 has no function for this."""
    quarters = np.ascontiguousarray(strings, np.uint64).view(np.uint16).reshape(-1, 4)
    counts = bit_counts()[quarters]
    return counts[:, 0] + counts[:, 1] + counts[:, 2] + counts[:, 3]


def fermion_signs(passed: Array) -> Array:
    """The sign of an operator that is moved past the electrons in each of the strings `passed`."""
    return 1.0 - 2.0 * (count_bits(passed) % 2)
