"""The global search over free sites."""

import numpy as np
import pytest
from support import (
    PAPER_GRID,
    delta_of,
    matsubara,
    random_bath,
    sample,
    with_noise,
)

import hybfit
from hybfit.fitting.search import Search

OMEGA = matsubara(20, 100)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["delta", "t2g_soc_beta40"])
def test_the_error_never_rises_with_the_sites(name):
    fits = [hybfit.fit(*sample(name), nbath=count) for count in range(1, 14)]
    assert all(fit.bath.nbath <= count for count, fit in enumerate(fits, 1))
    errors = np.array([fit.error for fit in fits])
    assert (errors[1:] <= errors[:-1] * (1 + 1e-9)).all()


@pytest.mark.slow
@pytest.mark.parametrize("npoles", [1, 2, 3, 4])
def test_freer_fits_of_as_many_sites_are_never_worse(npoles):
    omega, delta = sample("doped_2x2_beta100")
    plain, polished = (hybfit.fit(omega, delta, npoles=npoles, polish=polish) for polish in (False, True))
    free = hybfit.fit(omega, delta, nbath=plain.bath.nbath)
    assert polished.bath.nbath <= plain.bath.nbath
    assert free.error <= polished.error * (1 + 1e-4)
    assert polished.error < plain.error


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "nbath", "known"),
    [("hubbard_4x4", 45, 9.265e-3), ("hubbard_4x4", 56, 5.136e-4), ("hubbard_3x3", 57, 6.201e-6)],
)
def test_large_baths_of_insulators_reach_the_lowest_errors_known(name, nbath, known):
    # In these, a projection easily leaves a spurious level in the gap.
    assert hybfit.fit(*sample(name), nbath=nbath).relative_error < 1.01 * known


@pytest.mark.slow
def test_more_sites_than_the_digits_resolve_still_reach_the_noise():
    omega, delta = sample("hubbard_4x4")
    assert hybfit.fit(omega, delta, nbath=100).error < hybfit.fit(omega, delta, nbath=80).error


def test_the_search_ends_at_the_noise(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("the search went on")

    monkeypatch.setattr(Search, "_neighbours", refuse)
    delta = with_noise(delta_of(*random_bath(3, 6, 3, True), OMEGA), 1e-3)
    assert hybfit.fit(OMEGA, delta, nbath=12).relative_error == pytest.approx(1e-3, rel=0.05)


def doped_plaquette(omega):
    """Δ of a 2 × 2 cluster of the square lattice with t′ = −0.3 t, for a Σ with one pole."""
    k = (np.arange(24) + 0.5) * np.pi / 24
    positions = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    momenta = np.array([(x, y) for x in k for y in k])[:, None] + np.pi * positions
    x, y = np.moveaxis(np.cos(momenta), -1, 0)
    bands = -2 * (x + y) + 1.2 * x * y
    phases = np.exp(1j * momenta @ positions.T).reshape(-1, 4) / 48
    zeta = 1j * omega - 0.8 - 2 / (1j * omega + 0.32)
    green = np.einsum("ka,kb,nk->nab", phases, phases.conj(), 1 / (zeta[:, None] - bands.ravel()))
    hopping = np.einsum("ka,kb,k->ab", phases, phases.conj(), bands.ravel())
    return zeta[:, None, None] * np.eye(4) - hopping - np.linalg.inv(green)


# The errors are those of commit d0888af, whose search was much longer.
@pytest.mark.parametrize(("nbath", "known"), [(22, 1.6531e-5), (23, 1.4540e-05)])
def test_a_move_finds_the_minimum_that_agreeing_starts_miss(nbath, known):
    omega = matsubara(50, 200)
    assert hybfit.fit(omega, doped_plaquette(omega), nbath=nbath).error == pytest.approx(known, rel=2e-3)


def test_a_mirror_does_not_put_a_level_into_the_gap():
    # Commit d0888af reached this error. A projection of both sides of the gap together ends 20 % above it.
    assert hybfit.fit(*sample("hubbard_3x3"), nbath=28, symmetry="ph").error < 1.01 * 3.258e-4


# The errors are those of commit d0888af. In each case all projections agree on a worse minimum.
@pytest.mark.parametrize(
    ("seed", "levels", "orbitals", "beta", "points", "nbath", "known"),
    [
        (107, 6, 3, 30, 30, 3, 0.08969),
        (114, 6, 2, 30, 30, 3, 0.04647),
        (152, 6, 2, 30, 30, 1, 0.68064),
        (130, 12, 2, 100, 60, 3, 0.20949),
    ],
)
def test_a_coarse_fit_of_few_levels_keeps_the_right_ones(seed, levels, orbitals, beta, points, nbath, known):
    random = np.random.default_rng(seed)
    energies, couplings = random.uniform(-2, 2, levels), random.normal(size=(levels, orbitals))
    omega = matsubara(beta, points)
    result = hybfit.fit(omega, delta_of(energies, couplings, omega), nbath=nbath)
    assert result.relative_error == pytest.approx(known, rel=1e-3)


@pytest.mark.slow
def test_replicas_keep_a_symmetry_that_the_best_free_sites_break():
    # Three replicas with particle-hole symmetry reach this error. Grouping the best 12 free sites gives
    # 0.085.
    assert hybfit.fit(*sample("delta"), nbath=12, ansatz="replica").relative_error < 1.01 * 0.033434
