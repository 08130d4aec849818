"""Spectra whose scales lie far apart, against the best errors known and against independent random starts."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares
from support import ROOT, codes, delta_of, matsubara, semicircle, with_noise

import hybfit
from hybfit.api import fitting_call
from hybfit.fitting.fitter import Fitter

GRIDS = {
    "log:1e-5:20:150": (np.geomspace(1e-5, 20, 150), "1"),
    "log:1e-3:50:120": (np.geomspace(1e-3, 50, 120), "1"),
    "matsubara:1000:3000": (matsubara(1000, 3000), "1/w"),
}
ROWS = json.loads((ROOT / "benchmarks/scales.json").read_text())
OMEGA = np.geomspace(1e-4, 30, 70)


def band(omega, weight, centre, half_width):
    return 4 * weight / half_width**2 * semicircle(omega, centre, half_width)


@pytest.mark.slow
@pytest.mark.parametrize("grid", GRIDS)
def test_a_peak_between_far_bands_gets_the_best_bath_known_and_meets_a_tolerance(grid):
    omega, weight = GRIDS[grid]
    weights = 1 / omega if weight == "1/w" else np.ones(len(omega))
    for row in (row for row in ROWS if row["grid"] == grid):
        delta = sum(band(omega, *numbers) for numbers in row["bands"])
        bath = hybfit.fit(omega, delta, nbath=row["nbath"], weight=weight).bath
        error = np.sqrt(weights @ abs(bath(1j * omega)[:, 0, 0] - delta) ** 2 / (weights @ abs(delta) ** 2))
        assert error < 1.02 * row["error"], row
        result = hybfit.fit(omega, delta, tol=1e-2, weight=weight)
        assert (result.status, result.noise) == ("converged", None), row
        assert "tail" not in codes(result), row


def far_apart(random, orbitals):
    """A narrow peak and two far bands, each along a few random directions."""
    width = 10 ** random.uniform(-3, -1.5)
    bands = [(0.3 * width, 0.2 * width * random.normal(), width)]
    bands += [(0.5, sign * random.uniform(2, 6), random.uniform(0.5, 1)) for sign in (-1, 1)]
    delta = 0
    for weight, centre, half_width in bands:
        for direction in random.normal(size=(orbitals, orbitals)):
            function = band(OMEGA, weight, centre, half_width * random.uniform(0.7, 1.3))
            delta = delta + function[:, None, None] * np.outer(direction, direction)
    return delta


def error_from_a_random_start(random, delta, count):
    """Plain least squares in the energies and couplings, from energies on every scale."""
    orbitals = delta.shape[-1]

    def misfit(numbers):
        bath = delta_of(1e-4 * np.sinh(numbers[:count]), numbers[count:].reshape(count, orbitals), OMEGA)
        return (bath - delta).ravel().view(float)

    positions = random.uniform(-11, 11, count)
    couplings = 0.3 * np.sqrt(1e-4 * np.cosh(positions))[:, None] * random.normal(size=(count, orbitals))
    limits = np.append(np.full(count, 20), np.full(couplings.size, np.inf))
    found = least_squares(
        misfit, np.append(positions, couplings), bounds=(-limits, limits), x_scale="jac", max_nfev=40
    )
    return np.linalg.norm(found.fun) / np.linalg.norm(delta)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(3, 7))
def test_independent_random_starts_do_not_beat_the_search(seed, orbitals, count):
    random = np.random.default_rng(seed)
    delta = far_apart(random, orbitals)
    best = min(error_from_a_random_start(random, delta, count) for _ in range(6))
    assert hybfit.fit(OMEGA, delta, nbath=count).relative_error < 1.02 * best


@pytest.mark.parametrize("orbitals", [1, 2])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_plateau_is_not_noise(orbitals, noise):
    delta = with_noise(far_apart(np.random.default_rng(3), orbitals), noise)
    assert hybfit.fit(OMEGA, delta, tol=1e-2).status == "converged"


def test_random_starts_reach_every_scale():

    with fitting_call(OMEGA, far_apart(np.random.default_rng(3), 1), {"starts": 20}, {}) as (data, options):
        [fit] = Fitter(data, options, "nbath").fits
        energies = np.concatenate([start.poles for start in fit._random_starts(5)]) * OMEGA[0]
    assert energies.min() < -2 and energies.max() > 2 and np.abs(energies).min() < 1e-3
