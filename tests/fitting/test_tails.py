"""Δ above the line, against the dense bath that has made the data."""

import numpy as np
import pytest
from spectra import ETA, bands, on_line
from support import delta_of, with_noise

from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import RealAxisData
from hybfit.fitting.real_axis import ContinuedSpectrum

BATH = bands((-3, 1, 1.0), (2.5, 1, 0.4))
IMAGINARY = np.geomspace(2 * ETA, 50, 100)


def continued(omega, noise=0.0):
    delta = with_noise(on_line(*BATH, omega), noise) + 0.5
    return ContinuedSpectrum(RealAxisData(omega, Blockwise.whole(delta), ETA))


@pytest.mark.parametrize(("noise", "allowed"), [(0, 1e-5), (1e-5, 2e-4)])
def test_tails_are_found_where_the_mesh_ends_close_to_the_bands(noise, allowed):
    exact = delta_of(*BATH, IMAGINARY)
    found = continued(np.linspace(-5, 5, 501), noise).at_imaginary(IMAGINARY).dense() - 0.5
    assert np.linalg.norm(found - exact) < allowed * np.linalg.norm(exact)


def test_no_tails_are_claimed_where_the_mesh_cuts_a_band():
    assert not continued(np.linspace(-3, 5, 401)).has_own_tails
