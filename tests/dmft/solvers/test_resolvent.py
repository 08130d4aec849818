"""The continued fraction of block Lanczos, against a dense inverse."""

import numpy as np
import pytest

from hybfit.dmft.solvers.lanczos import Resolvent


class Diagonal:
    def __init__(self, levels):
        self.levels = levels

    def apply_to_rows(self, states, out):
        out[...] = states * self.levels


@pytest.mark.parametrize("width", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("levels_of_last_row", [300, 2])
def test_rows_that_grow_at_other_rates_or_run_out_give_the_exact_resolvent(width, levels_of_last_row):
    random = np.random.default_rng(0)
    # Each row has a band of its own, and the bands differ in width, so that the rows drift apart in length.
    levels = width * (random.uniform(-1, 1, (3, 300)) * [[1.0], [0.5], [0.1]]).ravel()
    vectors = np.kron(np.eye(3), np.ones(300)) * random.normal(size=900) / 17
    vectors[2, 600 + levels_of_last_row :] = 0
    vectors = random.normal(size=(3, 3)) @ vectors
    z = width * np.array([0.1j, 0.3 + 0.1j])
    exact = (vectors / (z[:, None, None] - levels)) @ vectors.T
    found = Resolvent(Diagonal(levels), vectors.copy())(z, tolerance=1e-16 / width)
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-9 / width)
