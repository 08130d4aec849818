"""A table of Δ is never read as a bath, and a bath without a header still is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TABLES, close, columns, delta_of, matsubara, random_bath

import hybfit

BATH = ([-1.0, 0.5], [0.5, 0.4])
OMEGA, REAL, TAU = matsubara(20, 64), np.linspace(-3, 3, 61), np.linspace(0, 20, 41)
BOTH_SIGNS = np.concatenate([-OMEGA[::-1], OMEGA])
UNEVEN = np.sinh(REAL)


def on_imaginary_axis(omega, bath=BATH):
    return columns(omega, delta_of(*bath, omega))


FUNCTIONS = {
    "Matsubara": on_imaginary_axis(OMEGA),
    "few rows": on_imaginary_axis(OMEGA[:10]),
    "conjugated": on_imaginary_axis(OMEGA) * [1, 1, -1],
    "conjugated, both signs": on_imaginary_axis(BOTH_SIGNS) * [1, 1, -1],
    "falling": on_imaginary_axis(BOTH_SIGNS)[::-1],
    "linear": on_imaginary_axis(np.linspace(0, 40, 20)),
    "logarithmic matrix": on_imaginary_axis(np.geomspace(0.1, 40, 20), random_bath(0, 4, 2, True)),
    "with an index": np.column_stack([np.ones(64), on_imaginary_axis(OMEGA)]),
    "without frequencies": on_imaginary_axis(OMEGA)[:, 1:],
    "real axis": columns(REAL, hybfit.Bath(*BATH)(REAL + 0.1j)),
    "uneven real axis": columns(UNEVEN, hybfit.Bath(*BATH)(UNEVEN + 0.1j)),
    "imaginary time": np.column_stack([TAU, -0.25 * np.exp(-TAU) - 0.16 * np.exp(0.5 * (TAU - 20))]),
}
BAND = np.linspace(-1, 1, 42)[1:-1]
SEMICIRCLE = 0.1 * (1 - BAND**2) ** 0.25
BATHS = {
    "semicircle": np.column_stack([BAND, SEMICIRCLE]),
    "antibonding": np.column_stack([BAND, SEMICIRCLE, -SEMICIRCLE]),
    "flat band": np.column_stack([BAND, np.full(40, -0.1)]),
    "midpoints": np.column_stack([np.arange(-1.95, 2, 0.1), SEMICIRCLE, SEMICIRCLE**2]),
    "empty midpoints": np.column_stack([np.arange(0.05, 4, 0.1), SEMICIRCLE]),
    "negative": np.column_stack([np.arange(4), [-0.1, -0.2, -0.3, -0.2]]),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_refused(refusal, name):
    np.savetxt("d.dat", FUNCTIONS[name], "%.8e")
    assert "not a bath" in refusal("convert d.dat")


@pytest.mark.parametrize("header", ["omega Re Im", "iw_n, ReDelta, ImDelta", "freq real imag"])
def test_the_header_is_enough(refusal, header):
    np.savetxt("d.dat", on_imaginary_axis(OMEGA[:3]), header=header)
    assert "not a bath" in refusal("convert d.dat")


def test_the_line_that_the_refusal_names_makes_it_a_bath():
    np.savetxt("b.dat", FUNCTIONS["Matsubara"], header="epsilon V_1 V_2")
    assert hybfit.read_bath("b.dat").nbath == 64


@pytest.mark.parametrize("name", BATHS)
def test_a_discretised_band_is_a_bath(name):
    np.savetxt("b.dat", BATHS[name])
    close(hybfit.read_bath("b.dat").couplings, BATHS[name][:, 1:])


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), sites=st.integers(1, 60), orbitals=st.integers(1, 8))
def test_a_random_bath_is_a_bath(seed, sites, orbitals):
    np.savetxt("b.dat", np.column_stack(random_bath(seed, sites, orbitals)))
    assert hybfit.read_bath("b.dat").nbath == sites


def test_the_tables_of_the_paper_are_baths_without_their_headers():
    for path in TABLES.glob("*.dat"):
        np.savetxt("b.dat", np.loadtxt(path))
        assert hybfit.read_bath("b.dat").nbath == len(np.loadtxt(path))
