"""Real-axis data, taken to other points of the upper half plane."""

import numpy as np
import pytest

from hybfit.core.arrays import imaginary_part
from hybfit.core.spectrum import evaluate
from hybfit.io.in_memory import as_data

ENERGIES = np.array([-1.0, 0.5, 1.5])
COUPLINGS = np.array([[0.5, 0.3j], [0.4, -0.2], [0.1, 0.6]])
CONSTANT = np.array([[0.3, 0.1j], [-0.1j, -0.2]])
EVEN = np.linspace(-8, 8, 401)
UNEVEN = np.sinh(np.linspace(-2.8, 2.8, 1201))


def exact(z):
    return np.einsum("la,lb,zl->zab", COUPLINGS, COUPLINGS.conj(), 1 / (z[:, None] - ENERGIES))


@pytest.mark.parametrize("mesh", [EVEN, UNEVEN], ids=["even", "uneven"])
def test_any_point_above_the_line_keeps_the_constant_and_the_tails(mesh):
    data = as_data(mesh, exact(mesh + 0.2j) + CONSTANT, kind="real", eta=0.2).real_axis
    z = np.array([0.2j, -1 + 0.2j, 0.4 + 0.3j, 12 + 1j, 50j])
    assert evaluate(data, z).dense() == pytest.approx(exact(z) + CONSTANT, abs=3e-4)
    assert evaluate(data, mesh + 0.5j).dense() == pytest.approx(exact(mesh + 0.5j) + CONSTANT, abs=1e-4)
    with pytest.raises(ValueError, match="say nothing"):
        evaluate(data, np.array([0.1j]))


def test_a_bare_spectrum_gets_its_real_part_in_rising_order_and_for_both_spins():
    spectrum = 1j * imaginary_part(exact(EVEN + 0.2j))
    data = as_data(EVEN[::-1], spectrum[::-1], kind="real", eta=0.2, spins="both").real_axis
    assert data.only_spectrum
    assert data.omega == pytest.approx(EVEN)
    assert data.values.dense()[:, 2:, 2:] == pytest.approx(exact(EVEN + 0.2j), abs=3e-4)
