"""From the real axis to imaginary frequencies, above all for spectra that are given by their corners."""

import numpy as np
import pytest
from support import close, codes, matsubara, save, semicircle

import hybfit

CORNERS = np.array([1e-9, 0.3, 0.3 + 1e-8, 1])


def spectrum(omega, gamma):
    np.savetxt("d", np.c_[omega, gamma])
    return hybfit.read("d", kind="real")


def box(omega, half_width):
    return -0.2j / np.pi * np.arctan(half_width / omega)


@pytest.mark.parametrize(
    ("omega", "gamma", "half_width"),
    [
        ([-1, 1], [0.1, 0.1], 1),
        ([-1, -1e-9, 1e-9, 1], [0.1, 0.1, 0.1, 0.1], 1),
        (np.r_[-CORNERS[::-1], CORNERS], [0, 0, 0.1, 0.1, 0.1, 0.1, 0, 0], 0.3),
        ([1, 0.3, 0.3, -0.3, -0.3, -1], [0, 0, 0.1, 0.1, 0, 0], 0.3),
        (np.linspace(-1, 1, 200), np.full(200, 0.1), 1),
    ],
    ids=["two rows", "four rows", "steep steps", "true steps, falling", "many rows"],
)
def test_a_flat_band_is_exact(omega, gamma, half_width):
    data = spectrum(omega, gamma)
    close(data.delta[:, 0, 0], box(data.omega, half_width), 1e-8)
    assert data.transform_error is None
    assert [warning.code for warning in data.warnings] == ["convention-assumed"]
    assert "spectrum" in {decision.what for decision in data.reading}


def test_a_triangle_on_an_even_mesh_is_not_rounded_off():
    omega = np.linspace(-2, 2, 17)
    data = spectrum(omega, np.maximum(1 - np.abs(omega), 0))
    w = data.omega
    close(data.delta[:, 0, 0], -1j / np.pi * (2 * np.arctan(1 / w) - w * np.log1p(1 / w**2)), 1e-10)


@pytest.mark.slow
def test_corners_are_fitted_to_a_tolerance_without_a_warning():
    data = spectrum(np.r_[-CORNERS[::-1], CORNERS], [0, 0, -0.1, -0.1, -0.1, -0.1, 0, 0])
    result = hybfit.fit(data, tol=1e-3)
    assert result.relative_error <= 1e-3 and not result.warnings


def test_samples_of_a_smooth_band_are_no_corners():
    omega = np.linspace(-1.5, 1.5, 25)
    data = spectrum(omega, -semicircle(1e-12 - 1j * omega, 0, 2).imag)
    assert "transform-error" in codes(hybfit.fit(data, nbath=6))


def test_one_spin_below_the_other_is_no_list_of_steps():
    omega = np.linspace(-1, 1, 20)
    for points, gamma in (
        (np.tile(omega, 2), np.repeat([1.0, 2], 20)),
        (omega.repeat(2), np.tile([1.0, 2], 20)),
    ):
        with pytest.raises(hybfit.InputError, match="twice with different values"):
            hybfit.fit(points, gamma, kind="real", nbath=2)


def test_a_grid_loses_its_points_under_the_broadening_with_a_warning():
    omega = np.linspace(-8, 8, 401)
    result = hybfit.fit(omega, 0.25 / (omega + 0.25j - 1), eta=0.25, grid="linear:0.1:4:40", nbath=1)
    assert codes(result) == {"frequencies-dropped"}
    close(result.omega[0], 0.3)


def test_a_continuous_spectrum_on_the_real_axis_with_a_constant():
    real = np.linspace(-6, 6, 1200)
    data = hybfit.read(save("d", real, 0.3 + semicircle(-1j * real + 1e-12, 0, 2)), kind="real", beta=20)
    close(data.omega[:50], matsubara(20, 50))
    close(data.delta[:, 0, 0], 0.3 + semicircle(data.omega, 0, 2), 2e-4)


def test_a_spectrum_that_its_window_cuts_off_is_warned_of():
    real = np.linspace(-1.5, 1.5, 600)
    data = hybfit.read(save("d", real, semicircle(-1j * real + 1e-12, 0, 2)), kind="real")
    assert "transform-error" in codes(hybfit.fit(data, npoles=8))
