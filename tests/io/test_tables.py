"""Plain tables on each axis."""

import layouts
import numpy as np
import pytest
from support import (
    close,
    columns,
    delta_of,
    diagonal,
    matsubara,
    random_bath,
    save,
    semicircle,
)

import hybfit

BETA = 10.0
OMEGA = matsubara(BETA, 30)
DELTA = delta_of(*random_bath(0, 5, 2, True), OMEGA)
REAL = np.linspace(-10, 10, 1001)
LEVELS = np.array([-1.0, 0.5])


def on_real_axis(shift=0.0, eta=0.1):
    return delta_of(LEVELS + shift, [0.5, 0.4], eta - 1j * REAL)[:, 0, 0]


def assert_orbitals(data, shifts):
    exact = np.column_stack([delta_of(LEVELS + shift, [0.5, 0.4], data.omega)[:, 0, 0] for shift in shifts])
    close(data.delta, diagonal(exact), 1e-4)


def test_conventions():
    band = semicircle(OMEGA, 0.3)
    close(hybfit.read(save("d", OMEGA, DELTA.conj()), conjugate=True).delta, DELTA)
    swapped = save("d", OMEGA, 1j * band.conj())
    close(hybfit.read(swapped, imag_first=True).delta[:, 0, 0], band)
    with pytest.raises(hybfit.InputError, match="imag_first=True"):
        hybfit.read(swapped)


def test_frequencies_from_elsewhere():
    np.savetxt("omega", OMEGA)
    np.savetxt("d", columns(OMEGA, DELTA)[:, 1:])
    for options in ({"beta": 10}, {"omega": "omega"}):
        data = hybfit.read("d", **options)
        close(data.omega, OMEGA)
        close(data.delta, DELTA)
    with pytest.raises(hybfit.InputError, match="beta=12"):
        hybfit.read(save("d", OMEGA, DELTA), beta=12)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("power", [1, 1.3], ids=["even", "uneven"])
def test_delta_of_tau_in_text(complex_, power):
    bath, tau = random_bath(3, 4, 2, complex_), BETA * np.linspace(0, 1, 4001) ** power
    values = layouts.in_time(*bath, tau, BETA).reshape(-1, 4)
    np.savetxt("d", columns(tau, values) if complex_ else np.column_stack([tau, values]))
    data = hybfit.read("d", kind="tau")
    close(data.delta, delta_of(*bath, data.omega), 1e-8)


def test_delta_of_tau_without_its_times():
    bath, tau = random_bath(3, 4, 2), np.linspace(0, BETA, 1001)
    np.savetxt("d", layouts.in_time(*bath, tau, BETA).reshape(-1, 4))
    np.savetxt("tau", tau)
    for options in ({"beta": BETA}, {"omega": "tau"}):
        data = hybfit.read("d", kind="tau", **options)
        close(data.delta, delta_of(*bath, data.omega), 1e-7)


@pytest.mark.parametrize("shifts", [(-0.6, 0), (-0.6, 0, 0.3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_spectra_side_by_side_are_orbitals(shifts, sign):
    np.savetxt("spectra", np.column_stack([REAL, *(sign * on_real_axis(shift).imag for shift in shifts)]))
    assert_orbitals(hybfit.read("spectra", kind="real", eta=0.1), shifts)


def test_a_real_part_of_one_sign_is_no_spectrum():
    save("d", REAL, on_real_axis() - 5)
    for options in ({}, {"axes": "w,orbital"}):
        data = hybfit.read("d", kind="real", eta=0.1, **options)
        close(data.delta + 5, delta_of(LEVELS, [0.5, 0.4], data.omega), 1e-3)


def test_spectra_that_fill_their_window_need_to_be_named():
    window = np.linspace(-1, 1, 201)
    np.savetxt("d", np.c_[window, -0.1 - 0 * window, -0.2 - 0.1 * window])
    assert len(hybfit.read("d", kind="real", axes="w,orbital").orbitals) == 2
    np.savetxt("d", np.c_[window, -0.1 - 0 * window, -0.2 - 0.1 * window], header="w Im_a Im_b")
    assert len(hybfit.read("d", kind="real").orbitals) == 2


@pytest.mark.parametrize(
    ("header", "options"), [("kind: real\neta: 0.1", {}), ("U = 4, eta = 0.1, T = 0", {"kind": "real"})]
)
def test_the_header_gives_the_broadening(header, options):
    data = hybfit.read(save("d", REAL, on_real_axis(), header=header), **options)
    assert_orbitals(data, [0])
    assert not data.warnings


def test_a_header_that_names_im_first_is_believed_only_as_far_as_the_data_allow():
    band = semicircle(OMEGA, 0.3)
    title = "on the imaginary axis, for real hoppings"
    close(hybfit.read(save("d", OMEGA, band, header=title)).delta[:, 0, 0], band)
    with pytest.raises(hybfit.InputError, match="imag_first=True"):
        hybfit.read(save("d", OMEGA[:3], 1j * band[:3].conj(), header="x, then Im and Re"))
