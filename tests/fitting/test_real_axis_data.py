"""Which real-axis fits are refused, and what a fit of real-axis data reports."""

import numpy as np
import pytest
from spectra import ETA, MESHES, bands, on_line
from support import SAMPLES, matsubara, semicircle

import hybfit

OMEGA = MESHES["even"]
DELTA = on_line(*bands((-2, 0.8, 0.3), (2, 0.8, 0.3)), OMEGA)


@pytest.mark.parametrize("option", [{"axis": "real"}, {"axis": "both"}, {"broadening": 0.1}], ids=str)
def test_imaginary_axis_data_are_not_continued(option):
    omega = matsubara(20, 50)
    with pytest.raises(hybfit.InputError, match="analytic continuation"):
        hybfit.fit(omega, semicircle(omega), nbath=3, **option)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"axis": "real", "broadening": 0.1}, "analytic continuation"),
        ({"axis": "both", "eta": 0}, "needs a broadening"),
        ({"window": "-3:0"}, "on the imaginary axis"),
        ({"axis": "real", "window": "8:9"}, "leaves 0 of the real frequencies"),
        ({"axis": "real", "window": "-3:0", "symmetry": "ph"}, "symmetric about 0"),
        ({"axis": "real", "window": "-3:0", "ansatz": "replica"}, "cannot be confined"),
        ({"axis": "both", "weight": "1/w"}, "counts with its spacing"),
    ],
    ids=str,
)
def test_what_cannot_work_is_refused_with_the_reason(options, reason):
    with pytest.raises(hybfit.InputError, match=reason):
        hybfit.fit(OMEGA, DELTA, **{"kind": "real", "eta": ETA, "nbath": 4} | options)


@pytest.mark.slow
def test_a_spectrum_of_corners_is_fitted_between_them():
    corners = np.array([-1, -1e-9, 1e-9, 1])
    result = hybfit.fit(corners, np.full(4, -0.1j), kind="real", axis="real", broadening=0.2, nbath=10)
    z = np.linspace(-1, 1, 77) + 0.2j
    exact = 0.1 / np.pi * np.log((z + 1) / (z - 1))
    assert np.abs(result.bath(z)[:, 0, 0] - exact).max() < 0.02 * np.abs(exact).max()


@pytest.mark.slow
def test_without_a_broadening_there_is_no_error_on_the_line():
    omega = np.linspace(-2, 2, 401)
    delta = semicircle(1e-12 - 1j * omega)
    result = hybfit.fit(omega, delta, kind="real", nbath=10)
    assert result.real_axis_error is None
    assert result.valid_time > 3
    assert 0 < hybfit.fit(omega, delta, kind="real", nbath=10, broadening=0.3).real_axis_error < 0.5


@pytest.mark.slow
def test_the_errors_on_both_axes_are_stored(cli):
    stored = cli("fit", SAMPLES / "oxide_real_axis.dat", "--nbath 6 --axis both --format json").json
    assert stored["relative_error"] == stored["real_axis_error"] > stored["imaginary_axis_error"]
    assert stored["valid_time"] >= 0
