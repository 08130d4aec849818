"""--nbath, --tol, --polish and warm starts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PAPER_GRID, close, delta_of, matsubara, random_bath, sample, semicircle, with_noise

import hybfit
from hybfit.fitting.sites import normal

OMEGA = matsubara(20, 100)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 6), st.booleans())
def test_an_exact_bath_is_recovered_with_no_more_sites(seed, sites, orbitals, complex_):
    result = hybfit.fit(OMEGA, delta_of(*random_bath(seed, sites, orbitals, complex_), OMEGA), tol=1e-8)
    assert result.relative_error <= 1e-8
    assert result.bath.nbath <= sites
    assert result.status == "converged"


@pytest.mark.parametrize("name", ["delta", "t2g_soc_beta40"])
def test_the_error_never_rises_with_the_sites(name):
    fits = [hybfit.fit(*sample(name), nbath=count) for count in range(1, 14)]
    assert all(fit.bath.nbath <= count for count, fit in enumerate(fits, 1))
    errors = np.array([fit.error for fit in fits])
    assert (errors[1:] <= errors[:-1] * (1 + 1e-9)).all()


@pytest.mark.parametrize("npoles", [1, 2, 3, 4])
def test_freer_fits_of_as_many_sites_are_never_worse(npoles):
    omega, delta = sample("doped_2x2_beta100")
    plain, polished = (hybfit.fit(omega, delta, npoles=npoles, polish=each) for each in (False, True))
    free = hybfit.fit(omega, delta, nbath=plain.bath.nbath)
    assert polished.bath.nbath <= plain.bath.nbath
    assert free.error <= polished.error * (1 + 1e-4)
    assert polished.error < plain.error


@pytest.mark.parametrize("name", ["doped_2x2_beta100", "t2g_soc_beta40"])
def test_a_site_fit_is_a_stationary_point(name):
    omega, delta = sample(name)
    bath = hybfit.fit(omega, delta, nbath=8).bath
    random = np.random.default_rng(0)

    def cost(energies, couplings):
        return np.linalg.norm(delta_of(bath.energies + energies, bath.couplings + couplings, omega) - delta)

    for _ in range(20):
        steps = 1e-4 * random.normal(size=8), 1e-4 * random.normal(size=(*bath.couplings.shape, 2)) @ [1, 1j]
        assert cost(*steps) > cost(0, 0)


def test_the_matrix_free_path_of_large_baths(monkeypatch):
    omega, delta = sample("t2g_soc_beta40")
    expected = hybfit.fit(omega, delta, npoles=3, polish=True).error
    monkeypatch.setattr(normal, "DENSE_LIMIT", 0)
    assert hybfit.fit(omega, delta, npoles=3, polish=True).error == pytest.approx(expected, rel=0.01)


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
    "size", [{"npoles": 4}, {"nbath": 12}, {"npoles": 3, "polish": True}, {"tol": 1e-2}], ids=str
)
@pytest.mark.parametrize("name", ["doped_2x2_beta100", "t2g_soc_beta40"])
def test_a_warm_start_keeps_minimum_order_and_signs(name, size):
    omega, delta = sample(name)
    cold = hybfit.fit(omega, delta, **size).bath
    signs = np.random.default_rng(0).choice([-1, 1], (cold.nbath, 1))
    start = hybfit.Bath(cold.energies[::-1], (signs * cold.couplings)[::-1])
    changed = delta + 1e-4 * semicircle(omega, 0.5)[:, None, None] * np.eye(delta.shape[1])
    warm = hybfit.fit(omega, changed, init=start, **size).bath
    close(warm.energies, start.energies, 0.02)
    close(warm.couplings, start.couplings, 0.02)


def test_a_warm_start_stays_in_the_mirror_image():
    omega, delta = sample("delta")
    poles = hybfit.fit(omega, delta, npoles=3).bath.poles
    close(hybfit.fit(omega, delta, npoles=3, init=-poles).bath.poles, -poles[::-1], 1e-2)


@pytest.mark.parametrize("nbath", [3, 7])
def test_a_start_of_another_size_is_adapted(nbath):
    delta = semicircle(OMEGA, 0.2)
    warm = hybfit.fit(OMEGA, delta, nbath=nbath, init=hybfit.fit(OMEGA, delta, nbath=5))
    assert warm.bath.nbath == nbath
    assert warm.error == pytest.approx(hybfit.fit(OMEGA, delta, nbath=nbath).error, rel=0.05)


@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize(
    ("seed", "sites", "orbitals", "complex_"), [(0, 7, 1, False), (1, 12, 2, False), (2, 11, 2, True)]
)
def test_an_exact_bath_is_recovered_from_a_grid_coarser_than_its_levels(
    seed, sites, orbitals, complex_, offset
):
    energies, couplings = random_bath(seed, sites, orbitals, complex_)
    delta = delta_of(energies / 2, couplings, PAPER_GRID) + 0.3 * offset * np.eye(orbitals)
    result = hybfit.fit(PAPER_GRID, delta, nbath=sites, offset=offset)
    assert result.relative_error < 1e-10
    assert result.status == "converged"


def test_a_large_exact_bath_is_recovered():
    random = np.random.default_rng(2)
    energies, couplings = random.uniform(-4, 4, 60), random.normal(size=(60, 20))
    result = hybfit.fit(OMEGA, delta_of(energies, couplings, OMEGA), nbath=60)
    np.testing.assert_allclose(result.bath.energies, np.sort(energies), atol=1e-8)
