"""From Δ(τ) to Matsubara frequencies."""

import re

import layouts
import numpy as np
import pytest
from support import close, delta_of, random_bath

import hybfit
from hybfit.io import imaginary_time as transform
from hybfit.io.in_memory import as_data


@pytest.mark.slow
@pytest.mark.parametrize(("points", "allowed"), [(4001, 1e-6), (2001, 1e-3), (501, 1), (201, 1)])
def test_far_levels_on_a_coarse_grid_are_right_or_their_cost_is_told(points, allowed):
    bath, tau = (np.array([-40, -15, -0.5, 0.3]), np.array([2, 1.5, 0.4, 0.3])), np.linspace(0, 100, points)
    np.savetxt("d", np.c_[tau, layouts.in_time(*bath, tau, 100)[:, 0]])
    result = hybfit.fit(hybfit.read("d", kind="tau"), nbath=4)
    exact = delta_of(*bath, result.omega)
    true = np.linalg.norm(result.bath(1j * result.omega) - exact) / np.linalg.norm(exact)
    assert true < allowed
    if true > 1e-5:
        (message,) = [warning.message for warning in result.warnings if warning.code == "transform-error"]
        assert true / 3 < float(re.search(r"about ([\d.e-]+)", message)[1]) < 10 * true


def test_the_columns_of_a_large_matrix_may_be_transformed_a_few_at_a_time(monkeypatch):
    bath, tau = random_bath(1, 3, 3, True), np.linspace(0, 10, 401)
    monkeypatch.setattr(transform, "VALUES_AT_ONCE", 1000)
    data = as_data(tau, layouts.in_time(*bath, tau, 10), kind="tau")
    close(data.delta, delta_of(*bath, data.omega), 1e-7)
