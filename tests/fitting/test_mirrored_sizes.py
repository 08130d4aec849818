"""Under particle-hole symmetry, sites come in pairs or sit at zero. That must not trap a search."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from support import delta_of, matsubara, random_bath, semicircle, with_noise

import hybfit


def gapped(omega):
    return semicircle(omega, 2) + semicircle(omega, -2)


def mirrored(seed, omega):
    energies, couplings = random_bath(seed, 5, 2)
    return delta_of(np.r_[energies, -energies], np.vstack([couplings, couplings * [1, -1]]), omega)


def test_one_site_sits_at_zero_however_little_it_gains():
    omega = np.geomspace(1e-3, 30, 50)
    delta = gapped(omega)
    result = hybfit.fit(omega, delta, nbath=1, symmetry="ph")
    # At the energy zero, the best V² follows from linear least squares.
    weight = -(delta.imag / omega).sum() / (1 / omega**2).sum()
    assert result.bath.energies == pytest.approx([0])
    assert abs(result.bath.couplings[0, 0]) ** 2 == pytest.approx(weight)


def test_a_site_at_zero_makes_room_for_a_pair():
    omega = matsubara(5, 12)
    delta = gapped(omega)
    # Noise hides the fourth site from the starts.
    delta = with_noise(delta, 7e-3, 82)
    result = hybfit.fit(omega, delta, nbath=4, symmetry="ph")

    def misfit(x):
        return delta.imag + sum(2 * v**2 * omega / (omega**2 + e**2) for e, v in x.reshape(2, 2))

    imaginary = least_squares(misfit, [1.5, 0.7, 2.5, 0.7]).fun
    two_pairs = np.linalg.norm(delta.real + 1j * imaginary) / np.linalg.norm(delta)
    assert result.relative_error <= 1.01 * two_pairs


@pytest.mark.parametrize("seed", [154, 412, 7])
@pytest.mark.parametrize("omega", [np.geomspace(1e-3, 30, 50), np.linspace(0, 30, 40)], ids=["low", "zero"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_tolerance_takes_the_fewest_sites(seed, omega):
    delta = mirrored(seed, omega)
    options = {"symmetry": "ph", "weight": "1/w" if omega[0] else "1"}
    for size in (4, 8):
        sized = hybfit.fit(omega, delta, nbath=size, **options)
        assert hybfit.fit(omega, delta, tol=1.5 * sized.relative_error, **options).bath.nbath <= size
