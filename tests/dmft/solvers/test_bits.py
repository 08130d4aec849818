"""Counting electrons in strings of bits."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hybfit.dmft.solvers.model import count_bits


@given(st.lists(st.integers(0, 2**64 - 1)))
def test_the_count_is_that_of_python(strings):
    assert count_bits(np.array(strings, np.uint64)).tolist() == [string.bit_count() for string in strings]
