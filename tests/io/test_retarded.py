"""The checks of real-axis data: their broadening, their sign, and Re against Im."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, codes, delta_of, random_bath, save, semicircle, with_noise

import hybfit
from hybfit.io.in_memory import as_data
from hybfit.io.real_axis import estimated_broadening

REAL = np.linspace(-10, 10, 1001)


def levels(z, shift=0.0):
    return 0.25 / (z + 1 - shift) + 0.16 / (z - 0.5 - shift)


def band(z, centre=0.0, width=1.0):
    return semicircle(-1j * z, centre, width)


def oxide(z):
    return 10 * band(z, -6.2, 0.8) + 3 * band(z, -4.5, 1.2) + 0.6 * band(z, 0.1, 0.9) + 0.4 * band(z, 5, 2.5)


@pytest.mark.slow
@pytest.mark.parametrize("with_real_part", [True, False])
def test_a_broadening_that_nobody_stated_is_estimated(with_real_part):
    omega = np.linspace(-14, 12, 1301)
    values = oxide(omega + 0.2j)
    if with_real_part:
        save("oxide.dat", omega, values)
    else:
        np.savetxt("oxide.dat", np.c_[omega, values.imag])
    (warning,) = hybfit.read("oxide.dat", kind="real").warnings
    assert warning.code == "broadening-unknown"
    assert warning.remedies[0].options == {"eta": pytest.approx(0.2, rel=0.06)}
    assert not hybfit.read("oxide.dat", kind="real", eta=0.2).warnings
    assert not hybfit.read("oxide.dat", kind="real", eta=0).warnings


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([0.03, 0.1, 0.4]))
def test_the_estimate_holds_for_any_bath(seed, eta):
    values = delta_of(*random_bath(seed, 6, 2, True), eta - 1j * REAL)
    data = as_data(REAL, values + 0.7 * np.eye(2), kind="real", eta=eta, grid=[1.0])
    assert estimated_broadening(data.real_axis) == pytest.approx(eta, rel=0.1)
    assert not data.warnings


@pytest.mark.parametrize(
    "values",
    [
        band(REAL + 1e-9j, 0, 4),
        band(REAL + 1e-9j, 0, 12),
        -1j * np.exp(-(REAL**2) / 8),
        0.3 - 0.1j + 0 * REAL,
    ],
    ids=["semicircle", "cut off", "Gaussian", "wide band"],
)
def test_a_spectrum_without_broadening_gets_no_warning(values):
    assert not as_data(REAL, values, kind="real", grid=[1.0]).warnings


@pytest.mark.slow
def test_two_spectra_are_not_taken_for_re_and_im():
    np.savetxt("two_spectra.dat", np.c_[REAL, levels(REAL + 0.1j, -0.6).imag, levels(REAL + 0.1j).imag])
    data = hybfit.read("two_spectra.dat", kind="real", eta=0.1)
    close(data.delta[:, 0, 0], levels(1j * data.omega, -0.6), 1e-5)
    close(data.delta[:, 1, 1], levels(1j * data.omega), 1e-5)
    with pytest.raises(hybfit.InputError, match="Kramers-Kronig"):
        as_data(REAL, np.loadtxt("two_spectra.dat")[:, 1:] @ [1, 1j], kind="real", eta=0.1)


def test_two_equal_spectra_are_not_either():
    with pytest.raises(hybfit.InputError, match="Kramers-Kronig"):
        as_data(REAL, (1 + 1j) * band(REAL + 0.05j, 0, 3).imag, kind="real", eta=0.05)


def test_a_real_part_that_is_somewhat_off_is_a_warning():
    values = levels(REAL + 0.1j)
    assert codes(as_data(REAL, values - 0.2 * values.real, kind="real", eta=0.1)) == {"kramers-kronig"}


@pytest.mark.parametrize(
    ("omega", "values"),
    [
        (REAL, levels(REAL + 0.1j) + 30 / (REAL + 0.1j - 10.5)),
        (REAL[::40], levels(REAL[::40] + 0.1j)),
        (REAL, with_noise(levels(REAL + 0.1j), 0.01)),
    ],
    ids=["weight beyond the window", "a mesh that misses the peaks", "noise"],
)
def test_a_true_real_part_passes(omega, values):
    assert not as_data(omega, values, kind="real", eta=0.1).warnings


@pytest.mark.slow
@pytest.mark.parametrize(("right", "wrong"), [("conjugate", "negate"), ("negate", "conjugate")])
def test_the_real_part_tells_a_conjugate_from_a_negative(right, wrong):
    values = levels(REAL + 0.1j)
    save("d", REAL, values.conj() if right == "conjugate" else -values)
    for options in ({}, {wrong: True}):
        with pytest.raises(hybfit.InputError) as caught:
            hybfit.read("d", eta=0.1, **options)
        assert [remedy.options for remedy in caught.value.remedies] == [{right: True}]
    assert not hybfit.read("d", eta=0.1, **{right: True}).warnings
