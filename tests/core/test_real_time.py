"""The valid time, against Δ(t) summed from the dense bath that has made the data."""

import numpy as np
import pytest
from spectra import ETA, MESHES, bands, on_line
from support import random_bath

import hybfit
from hybfit.core.blockwise import Blockwise
from hybfit.core.real_time import valid_time
from hybfit.core.samples import RealAxisSamples

TIMES = np.linspace(0, 60, 6001)


def gauss_bath(sites):
    """The Gauss rule of a semicircle of half width 2 about 0.5, which holds for a time that grows with it."""
    angles = np.linspace(0, np.pi, sites + 2)[1:-1]
    return hybfit.Bath(0.5 + 2 * np.cos(angles), np.sin(angles) * (2 / (sites + 1)) ** 0.5)


def first_deviation(bath):
    def in_time(energies, couplings):
        return np.exp(-1j * np.outer(TIMES, energies)) @ couplings[:, 0] ** 2

    deviation = np.abs(in_time(bath.energies, bath.couplings) - in_time(*bands((0.5, 2, 1))))
    return TIMES[(deviation > 0.05).argmax()]


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("sites", [2, 8, 20])
def test_the_time_is_that_of_the_true_function(sites, mesh):
    omega = MESHES[mesh]
    data = RealAxisSamples(omega, Blockwise.whole(on_line(*bands((0.5, 2, 1)), omega)), ETA)
    assert valid_time(gauss_bath(sites), data) == pytest.approx(first_deviation(gauss_bath(sites)), rel=0.03)


def test_a_spectrum_without_broadening_has_a_time_too():
    omega = np.linspace(-3, 3, 1201)
    spectrum = np.sqrt(np.maximum(4 - (omega - 0.5) ** 2, 0)) / 2
    data = RealAxisSamples(omega, Blockwise.from_diagonal(-1j * spectrum[:, None]), 0.0)
    assert valid_time(gauss_bath(8), data) == pytest.approx(first_deviation(gauss_bath(8)), rel=0.01)


def test_missing_weight_shows_at_once_and_an_exact_bath_holds_while_the_data_can_tell():
    energies, couplings = random_bath(1, 4, 2, True)
    omega = MESHES["even"]
    data = RealAxisSamples(omega, Blockwise.whole(on_line(energies, couplings, omega)), ETA)
    assert valid_time(hybfit.Bath(energies, 0.9 * couplings), data) == 0
    assert 10 / ETA < valid_time(hybfit.Bath(energies, couplings), data) < np.inf
