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


def test_names_that_a_bath_could_have_do_not_outweigh_the_numbers(refusal):
    np.savetxt("d.dat", FUNCTIONS["real axis"][:, ::2], header="energy hybridization")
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


ENERGIES, COUPLINGS = np.array(BATH)
LONGER = np.array([-2.1, -0.9, -0.2, 0.3, 1.1, 2.4]), np.array([0.3, 0.5, 0.2, 0.25, 0.45, 0.35])


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        ("e1 v1 e2 v2", " "),
        ("e_xy v_xy e_xz v_xz", " "),
        ("eps_1,V_1,eps_2,V_2", ","),
        ("1:Ek(eV)\t2:Vk(eV)\t3:Ek(eV)\t4:Vk(eV)", "\t"),
    ],
)
def test_each_orbital_may_have_its_own_pair_of_columns(cli, header, delimiter):
    table = np.column_stack([ENERGIES, COUPLINGS, ENERGIES + 0.25, COUPLINGS])
    np.savetxt("pairs.in", table, header=header, delimiter=delimiter)
    outcome = cli("convert pairs.in --format json")
    close(outcome.json["energies"], [-1, 0.5, -0.75, 0.75])
    close(outcome.json["couplings"]["real"], [[0.5, 0], [0.4, 0], [0, 0.5], [0, 0.4]])
    assert "each orbital's own sites" in outcome.err


def test_the_names_of_pairs_give_the_spins():
    np.savetxt("b", [[-1, 0.5, -0.8, 0.4]], header="eps_dn V_dn eps_up V_up")
    assert hybfit.read_bath("b").spins == ("down", "up")


def test_named_parts_are_one_complex_coupling():
    np.savetxt("b", [[-1, 0.5, 0.1, 0.2, -0.3]], header="energy Re(V1) Im(V1) Re(V2) Im(V2)")
    close(hybfit.read_bath("b").couplings, [[0.5 + 0.1j, 0.2 - 0.3j]])


@pytest.mark.parametrize(
    "header",
    [
        "",
        "eps V",
        "Ek Vk",
        "my bath",
        "bath energies",
        "energy dxy",
        "e = 0.1\nV = 2",
        "ε_l V_l",
        "iteration 12",
        "spin up",
        "energy e_g",
    ],
)
def test_a_header_that_does_not_contradict_leaves_it_a_bath(cli, header):
    np.savetxt("b", np.column_stack(BATH), header=header, encoding="utf-8")
    outcome = cli("convert b --format json")
    assert (outcome.json["energies"], outcome.json["couplings"]["real"]) == ([-1, 0.5], [[0.5], [0.4]])
    assert "coupling to each orbital" in outcome.err


OTHER_LAYOUTS = {
    "V eps": [COUPLINGS, ENERGIES],
    "eps V^2": [ENERGIES, COUPLINGS**2],
    "eps V2": [ENERGIES, COUPLINGS**2],
    "pole weight": [ENERGIES, COUPLINGS**2],
    "k eps V": [[1, 2], ENERGIES, COUPLINGS],
    "e1 e2 v1 v2": [ENERGIES, ENERGIES + 0.25, COUPLINGS, COUPLINGS],
    "eps Delta V": [ENERGIES, [0.1, 0.2], COUPLINGS],
    "iteration error": [[1, 2], [0.1, 0.01]],
}


@pytest.mark.parametrize("header", OTHER_LAYOUTS)
def test_a_header_that_names_other_columns_is_refused(refusal, header):
    np.savetxt("b", np.column_stack(OTHER_LAYOUTS[header]), header=header)
    message = refusal("convert b")
    assert header in message and "# epsilon V_1" in message


UNNAMED = {
    "couplings first": np.column_stack(BATH[::-1]),
    "an index first": np.column_stack([[1, 2], *BATH]),
    "an orbital first": np.column_stack([[0, 0, 0, 1, 1, 1], *LONGER]),
    "an orbital last": np.column_stack([*LONGER, [1, 1, 1, 2, 2, 2]]),
    "pairs": np.column_stack([*BATH, ENERGIES + 0.25, COUPLINGS]),
    "unequal pairs": np.column_stack([*BATH, [0.7, -1.3], [0.3, 0.2]]),
    "energies side by side": np.column_stack([LONGER[0], 1.2 * LONGER[0], LONGER[1], LONGER[1]]),
    "rows": np.array(LONGER),
    "a Hamiltonian": hybfit.Bath(*BATH).hamiltonian(),
    "a log": np.column_stack([np.arange(1, 6), 0.1 ** np.arange(5)]),
    "a positive function of time": np.column_stack([TAU, 0.25 * np.exp(-TAU)]),
    "a bosonic function": np.column_stack([2 * OMEGA[0] * np.arange(1, 65), 4 - 1 / (1 + OMEGA**2)]),
}


@pytest.mark.parametrize("name", UNNAMED)
def test_numbers_that_look_like_something_else_are_refused(refusal, name):
    np.savetxt("b", UNNAMED[name])
    assert "# epsilon V_1" in refusal("convert b")


def test_the_own_h0_file_is_not_taken_for_a_table(refusal):
    hybfit.write(hybfit.Bath(*BATH), "h0.in", spins="both")
    assert "indices" in refusal("convert h0.in")


def test_pairs_with_a_missing_column_are_refused(refusal):
    np.savetxt("b", [[-1.25, 0.5, -1.5], [0.5, 0.4, 0.25]], header="e1 v1 e2 v2")
    assert "e1 v1 e2 v2" in refusal("convert b")
