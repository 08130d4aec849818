"""Grids in words."""

import numpy as np
import pytest
from support import matsubara

from hybfit.core.grids import describe_grid


@pytest.mark.parametrize(
    ("omega", "words"),
    [
        (matsubara(40, 100), "Matsubara, β = 40"),
        (matsubara(40, 100)[3:], "Matsubara, β = 40"),
        (np.linspace(0.1, 40, 50), "linear"),
        (np.linspace(1, 50, 50), "linear"),
        (np.linspace(100.1, 109.9, 50), "linear"),
        (np.geomspace(0.1, 40, 50), "logarithmic"),
        (np.array([0.0, 1, 3, 4]), "uneven"),
    ],
)
def test_a_grid_is_described(omega, words):
    assert describe_grid(omega) == words
