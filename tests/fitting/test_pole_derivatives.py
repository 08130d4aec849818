"""The derivatives by the poles, against finite differences."""

import numpy as np
import pytest
from pole_cases import CROWDED, nine_sites
from support import close

from hybfit.fitting.central_path import central_model
from hybfit.fitting.poles import PolePoint
from hybfit.fitting.sdp import LeastSquares, follow_path, newton_step, solve_residues

STEP = 1e-4


def shifted(poles, shift):
    return np.sinh(np.arcsinh(poles) + shift)


def centred(problem, poles, barrier):
    """The point of the central path, to rounding."""
    fixed = LeastSquares(problem, poles)
    at = follow_path(fixed, 0.5)
    for _ in range(12):
        at, _ = newton_step(fixed, at.point, barrier)
    return at


def assert_derivatives(solve, cost_of, model_of, count):
    model = model_of(solve(0))
    pairs = [(solve(step), solve(-step)) for step in STEP * np.eye(count)]
    slopes = [(cost_of(up) - cost_of(down)) / (4 * STEP) for up, down in pairs]
    bends = [(model_of(up).gradient - model_of(down).gradient) / (2 * STEP) for up, down in pairs]
    close(model.gradient, slopes, 1e-4 * np.abs(model.gradient).max())
    close(model.hessian, bends, 1e-3 * np.abs(model.hessian).max())


@pytest.mark.parametrize("complex_", [False, True])
def test_gradient_and_hessian_without_constraints(complex_):
    _, problem = nine_sites(2, complex_)
    poles = np.array([-2.0, 2.0])
    assert np.linalg.eigvalsh(LeastSquares(problem, poles).unconstrained).min() > 0
    assert_derivatives(
        lambda shift: PolePoint(LeastSquares(problem, shifted(poles, shift))),
        lambda at: at.cost,
        PolePoint.quadratic,
        2,
    )


@pytest.mark.slow
@pytest.mark.parametrize("complex_", [False, True])
def test_gradient_and_hessian_on_the_central_path(complex_):
    _, problem = nine_sites(3, complex_)
    barrier = 1e-3 * solve_residues(problem, CROWDED).cost
    assert_derivatives(
        lambda shift: centred(problem, shifted(CROWDED, shift), barrier),
        lambda at: at.merit(barrier),
        central_model,
        len(CROWDED),
    )


def test_the_drift_is_the_change_of_the_gradient_with_the_barrier():
    _, problem = nine_sites(3, True)
    barrier = 1e-3 * solve_residues(problem, CROWDED).cost
    lower, middle, higher = (
        central_model(centred(problem, CROWDED, factor * barrier)) for factor in (0.999, 1, 1.001)
    )
    difference = (higher.gradient - lower.gradient) / (0.002 * barrier)
    close(middle.drift, difference, 1e-4 * np.abs(difference).max())
