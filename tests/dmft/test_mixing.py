"""Anderson's method on linear maps, whose fixed points are known, and in the loop."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close

from hybfit.dmft import Hubbard, iterate
from hybfit.dmft.convergence import DEPTH, LoopStep, anderson

SOLUTION = np.array([0.3, -0.7, 1.5])


def after_mixing(matrix, iterations):
    """Re Δ, Im Δ and μ, for a loop that multiplies their distance from SOLUTION by `matrix`."""
    point, steps = np.zeros(3), []
    for _ in range(iterations):
        change = SOLUTION + matrix @ (point - SOLUTION) - point
        delta, delta_change = (np.full((1, 1, 1), complex(*vector[:2])) for vector in (point, change))
        steps.append(LoopStep(delta, point[2], delta_change, change[2]))
        delta, mu = anderson(steps[-DEPTH:]) or (delta + delta_change, point[2] + change[2])
        point = np.array([delta.item().real, delta.item().imag, mu])
    return point


@settings(max_examples=25)
@given(st.lists(st.floats(-1.5, 0.85), min_size=3, max_size=3))
def test_slow_and_oscillating_modes_converge_together(rates):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    close(after_mixing(rotation * rates @ rotation.T, 20), SOLUTION, 1e-6)


def test_an_unstable_solution_is_not_approached():
    assert np.linalg.norm(after_mixing(1.2 * np.eye(3), 6) - SOLUTION) > np.linalg.norm(SOLUTION)


def test_a_fast_loop_is_left_alone():
    close(after_mixing(0.2 * np.eye(3), 4), (1 - 0.2**4) * SOLUTION, 1e-14)


def test_a_given_mixing_is_linear_in_delta_and_leaves_mu_alone():
    model = Hubbard((1, 1), U=4, lattice="bethe")
    _, before, state = iterate(model, nbath=3, density=0.8, mixing=0.4, iterations=3)
    z = 1j * state.omega
    at_new_mu = Hubbard((1, 1), U=4, mu=state.restart.mu, lattice="bethe")
    close(state.delta, 0.6 * before.delta + 0.4 * at_new_mu.hybridization(z, state.self_energy(z)), 1e-6)


@pytest.mark.slow
def test_a_doped_loop_ends_sooner_and_at_the_same_solution():
    model = Hubbard((1, 1), U=8, nk=32)
    *_, plain = iterate(model, nbath=5, density=0.9, mixing=1)
    *_, mixed = iterate(model, nbath=5, density=0.9)
    assert (plain.converged, mixed.converged) == (True, True)
    assert len(mixed.history) <= len(plain.history) / 2
    close(mixed.delta, plain.delta, 1e-3)
    close(mixed.model.mu, plain.model.mu, 1e-3)
