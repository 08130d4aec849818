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
