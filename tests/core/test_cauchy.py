"""The Cauchy integral of a piecewise linear function."""

import numpy as np
import pytest

from hybfit.core.cauchy import cauchy_integral, fast_cauchy_integral


def test_a_box_gives_the_logarithm():
    z = np.array([0.3 + 1e-9j, 2j, 5 + 0.1j, 1e5j])
    found = cauchy_integral(np.array([-1.0, 0.2, 1.0]), np.ones((3, 1)), z)
    assert found[:, 0] == pytest.approx(2 * np.arctanh(1 / z), rel=1e-10)


@pytest.mark.parametrize("height", [1e-12, 1e-2, 3.0])
def test_the_tree_code_agrees_with_the_plain_sum_on_an_uneven_mesh(height):
    rng = np.random.default_rng(0)
    mesh = np.sort(np.sinh(rng.uniform(-8, 8, 700))) / 100
    spectrum = rng.normal(size=(700, 2)) + 1j * rng.normal(size=(700, 2))
    z = mesh[::9] + 1j * height
    assert fast_cauchy_integral(mesh, spectrum, z) == pytest.approx(
        cauchy_integral(mesh, spectrum, z), abs=1e-9
    )
