"""Each warning appears when it is true, and only then."""

import re

import numpy as np
import pytest
from support import codes, delta_of, matsubara, random_bath, sample, semicircle

import hybfit

OMEGA = matsubara(20, 200)
DELTA = semicircle(OMEGA, 0.2)


def message(result, code):
    (found,) = [warning.message for warning in result.warnings if warning.code == code]
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("delta", {"npoles": 6}),
        ("delta", {"nbath": 16}),
        ("hubbard_3x3", {"npoles": 4}),
        ("hubbard_4x4", {"npoles": 2}),
        ("doped_2x2_beta100", {"npoles": 6}),
        ("t2g_soc_beta40", {"nbath": 24}),
    ],
    ids=str,
)
def test_clean_data_fitted_well_give_none(name, size):
    assert hybfit.fit(*sample(name), **size).warnings == ()


@pytest.mark.parametrize("wmax", [1.5, 3, None])
def test_a_short_grid_is_not_mistaken_for_a_constant_or_a_tail(wmax):
    assert hybfit.fit(OMEGA, semicircle(OMEGA, 2, 3), npoles=4, wmax=wmax).warnings == ()


def test_acausal_says_how_much_and_where():
    delta = DELTA.copy()
    delta[50] = delta[50].real + 0.02j
    found = message(hybfit.fit(OMEGA, delta, npoles=3), "acausal")
    assert "up to 0.02" in found
    assert f"{OMEGA[50]:.6g}" in found


def test_not_hermitian():
    omega = np.append(-OMEGA, OMEGA)
    assert not hybfit.fit(omega, np.append(DELTA.conj(), DELTA), npoles=3).warnings
    assert codes(hybfit.fit(omega, np.append(1.02 * DELTA.conj(), DELTA), npoles=3)) == {"not-hermitian"}


def test_a_constant_sends_a_pole_away():
    result = hybfit.fit(OMEGA, DELTA + 0.3, npoles=5)
    assert "0.3" in message(result, "offset")
    assert "offset=True" in message(result, "runaway-pole")


def test_the_suggested_wmax_cures_a_tail():
    delta = DELTA - 1e-3j * OMEGA
    wmax = float(re.search(r"wmax=(\S+) ", message(hybfit.fit(OMEGA, delta, npoles=4), "tail"))[1])
    assert "tail" not in codes(hybfit.fit(OMEGA, delta, npoles=4, wmax=wmax))


def test_rank_deficient():
    delta = delta_of(*random_bath(0, 6, 3), OMEGA)
    assert "rank" in message(hybfit.fit(OMEGA, delta, npoles=4), "rank-deficient")


def test_symmetry_broken():
    assert "particle-hole" in message(hybfit.fit(*sample("delta"), npoles=3), "symmetry-broken")


def test_extrapolated():
    assert codes(hybfit.fit(OMEGA, DELTA, npoles=3, grid="log:0.05:10:30")) == {"extrapolated"}


@pytest.mark.parametrize("level", [0, -0.7])
def test_a_slope_in_the_data_does_not_shift_the_offset(level):
    omega = matsubara(1000, 800)
    clean = semicircle(omega)
    result = hybfit.fit(omega, clean + level - 2e-4j * omega, tol=1e-3, offset=True)
    assert result.status == "converged"
    assert "runaway-pole" in codes(result)
    assert abs(result.bath.offset[0, 0] - level) < result.max_error
    assert abs(result.bath(1j * omega[0])[0, 0] - result.bath.offset[0, 0] - clean[0]) < 2 * result.max_error


@pytest.mark.slow
def test_replicas_are_not_advised_a_size_for_each_block():
    bands = np.column_stack([DELTA, 0.02 * semicircle(OMEGA, -1, 2)])
    assert "per_block" in message(hybfit.fit(OMEGA, bands, nbath=2), "orbital-uncoupled")
    # A replica couples to both orbitals alike, so there it is Σ that shows the weak band to be lost.
    replica = hybfit.fit(OMEGA, bands, nbath=2, ansatz="replica")
    assert "poor-self-energy" in codes(replica)
    assert not any("per_block" in warning.message for warning in replica.warnings)
