"""The fewest sites that meet a tolerance."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import delta_of, matsubara, random_bath, sample, with_noise

import hybfit

OMEGA = matsubara(20, 100)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 6), st.booleans())
def test_an_exact_bath_is_recovered_with_no_more_sites(seed, sites, orbitals, complex_):
    result = hybfit.fit(OMEGA, delta_of(*random_bath(seed, sites, orbitals, complex_), OMEGA), tol=1e-8)
    assert result.relative_error <= 1e-8
    assert result.bath.nbath <= sites
    assert result.status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize("tol", [3e-2, 2e-3])
def test_a_tolerance_takes_the_fewest_sites(tol):
    omega, delta = sample("doped_2x2_beta100")
    result = hybfit.fit(omega, delta, tol=tol)
    assert result.relative_error <= tol < hybfit.fit(omega, delta, nbath=result.bath.nbath - 1).relative_error


@pytest.mark.parametrize("orbitals", [1, 3])
def test_noise_is_named_and_not_fitted(orbitals):
    delta = with_noise(delta_of(*random_bath(3, 3 * orbitals, orbitals), OMEGA), 1e-3)
    result = hybfit.fit(OMEGA, delta, tol=1e-7)
    assert result.status == "tolerance-missed"
    assert result.noise == pytest.approx(1e-3, rel=0.15)
    assert result.bath.nbath <= 3 * orbitals


@pytest.mark.parametrize(
    ("name", "tol"), [("delta", 1e-3), ("t2g_soc_beta40", 1e-3), ("doped_2x2_beta100", 1e-4)]
)
def test_a_tolerance_can_take_the_fewest_poles(name, tol):
    omega, delta = sample(name)
    result = hybfit.fit(omega, delta, tol=tol, fewest="poles")
    assert result.status == "converged"
    assert (
        result.relative_error
        <= tol
        < hybfit.fit(omega, delta, npoles=len(result.bath.poles) - 1).relative_error
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["doped_2x2_beta100", "t2g_soc_beta40"])
def test_the_fewest_poles_reach_ten_digits(name):
    result = hybfit.fit(*sample(name), tol=1e-10, fewest="poles")
    assert (result.status, result.relative_error <= 1e-10) == ("converged", True)


@pytest.mark.parametrize("orbitals", [1, 3])
@pytest.mark.parametrize("options", [{}, {"offset": True}, {"weight": "1/w"}], ids=str)
def test_the_fewest_poles_end_at_the_noise(orbitals, options):
    delta = with_noise(delta_of(*random_bath(3, 4, orbitals), OMEGA), 1e-3)
    result = hybfit.fit(OMEGA, delta, tol=1e-7, fewest="poles", **options)
    assert result.status == "tolerance-missed"
    assert result.noise == pytest.approx(1e-3, rel=0.15)
    assert len(result.bath.poles) <= 4
