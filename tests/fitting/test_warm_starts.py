"""Fits from a start of the user's: it stays in its minimum after a small change, and never traps the fit."""

import numpy as np
import pytest
from support import (
    close,
    delta_of,
    diagonal,
    matsubara,
    sample,
    semicircle,
)

import hybfit
from hybfit.fitting.search import Search

OMEGA = matsubara(20, 100)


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


@pytest.mark.slow
@pytest.mark.parametrize("nbath", [3, 7])
def test_a_start_of_another_size_is_adapted(nbath):
    delta = semicircle(OMEGA, 0.2)
    warm = hybfit.fit(OMEGA, delta, nbath=nbath, init=hybfit.fit(OMEGA, delta, nbath=5))
    assert warm.bath.nbath == nbath
    assert warm.error == pytest.approx(hybfit.fit(OMEGA, delta, nbath=nbath).error, rel=0.05)


def evenly_spaced(count, orbitals, coupling):
    """A solver's default bath."""
    return hybfit.Bath(np.linspace(-2, 2, count), np.full((count, orbitals), coupling))


def poor_starts(omega, delta, count):
    orbitals = delta.shape[1]
    fewer = hybfit.fit(omega, delta, nbath=count - 2).bath
    energies = np.append(fewer.energies, [-1, 1])
    # Two degenerate halves of one site are a stationary point with an idle site.
    one_fewer = hybfit.fit(omega, delta, nbath=count - 1).bath
    halved = one_fewer.couplings.copy()
    halved[0] /= 2**0.5
    shifted = delta_of(3 * fewer.energies + 1, fewer.couplings[:, ::-1], omega)
    return {
        "equal couplings": evenly_spaced(count, orbitals, 0.3),
        "no couplings": evenly_spaced(count, orbitals, 0.0),
        "uncoupled levels": hybfit.Bath(energies, np.vstack([fewer.couplings, np.zeros((2, orbitals))])),
        "a doubled site": hybfit.Bath(
            np.append(one_fewer.energies, one_fewer.energies[0]), np.vstack([halved, halved[0]])
        ),
        "one energy": hybfit.Bath(np.zeros(count), np.full((count, orbitals), 0.3)),
        "another function": hybfit.fit(omega, shifted, nbath=count).bath,
    }


def two_bands():
    return OMEGA, diagonal(np.column_stack([semicircle(OMEGA, 0.3), 0.05 * semicircle(OMEGA, -1, 0.3)]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "size", "sites"),
    [
        ((OMEGA, semicircle(OMEGA, 0.2)[:, None, None]), {"nbath": 5}, 5),
        (two_bands(), {"nbath": 6}, 6),
        (two_bands(), {"tol": 2e-2}, 6),
        (sample("doped_2x2_beta100"), {"nbath": 8}, 8),
        (sample("doped_2x2_beta100"), {"npoles": 3}, 12),
        (sample("delta"), {"npoles": 2, "polish": True}, 8),
    ],
    ids=["one band", "two bands", "tolerance", "cluster", "poles", "polished"],
)
def test_a_poor_start_ends_at_most_a_tenth_above_none(data, size, sites):
    cold = hybfit.fit(*data, **size)
    for name, start in poor_starts(*data, sites).items():
        warm = hybfit.fit(*data, init=start, **size)
        if "tol" in size:
            assert warm.bath.nbath <= cold.bath.nbath, name
            assert warm.relative_error <= size["tol"], name
        else:
            assert 0.9 * warm.error <= cold.error, name


def test_energies_alone_do_not_trap_free_sites():
    cold = hybfit.fit(*two_bands(), nbath=6)
    assert hybfit.fit(*two_bands(), nbath=6, init=[5, 6, 7]).error <= cold.error * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_bath_of_the_search_takes_the_order_and_signs_of_a_poor_start(seed):
    random = np.random.default_rng(seed)
    # Each orbital has three levels far above its band, in a random order and with random signs.
    order = random.permutation(6)
    energies = np.array([3.0, 4, 5, 3, 4, 5])[order]
    couplings = (np.repeat(np.eye(2), 3, axis=0) * random.choice([-1e-3, 1e-3], (6, 1)))[order]
    delta = diagonal(np.column_stack([semicircle(OMEGA, 0.3), semicircle(OMEGA, -0.4)]))
    bath = hybfit.fit(OMEGA, delta, nbath=6, init=hybfit.Bath(energies, couplings)).bath
    np.testing.assert_array_equal(np.sign(bath.couplings), np.sign(couplings))
    for orbital in range(2):
        own = couplings[:, orbital] != 0
        np.testing.assert_array_equal(np.argsort(bath.energies[own]), np.argsort(energies[own]))


@pytest.mark.parametrize(
    "size", [{"nbath": 12}, {"npoles": 4}, {"npoles": 3, "polish": True}, {"tol": 0.1}], ids=str
)
def test_a_local_fit_searches_nothing(size, monkeypatch):
    omega, delta = sample("doped_2x2_beta100")
    start = hybfit.fit(omega, delta, **size).bath

    def refuse(*arguments):
        raise AssertionError("the search has run")

    monkeypatch.setattr(Search, "at", refuse)
    warm = hybfit.fit(omega, 1.01 * delta, init=start, local=True, **size).bath
    close(warm.energies, start.energies, 1e-2)


def test_after_a_small_change_a_start_stays_in_a_higher_minimum():
    # One site can follow either of two levels, of which the lower is a little stronger.
    delta = delta_of(np.array([-3, 3]), [1.02, 1], OMEGA)
    higher = hybfit.fit(OMEGA, delta, npoles=1, init=[3])
    assert higher.error > 1.01 * hybfit.fit(OMEGA, delta, nbath=1).error
    warm = hybfit.fit(OMEGA, 1.001 * delta, nbath=1, init=higher.bath)
    close(warm.bath.energies, higher.bath.energies, 1e-3)


def test_a_polished_fit_of_poles_does_not_trap_free_sites():
    omega, delta = sample("hubbard_3x3")
    start = hybfit.fit(omega, delta, npoles=3, polish=True)
    cold, warm, local = (
        hybfit.fit(omega, delta, nbath=24, **options)
        for options in ({}, {"init": start}, {"init": start, "local": True})
    )
    assert 0.9 * warm.error <= cold.error < 0.5 * local.error


@pytest.mark.parametrize("size", ["nbath", "npoles"])
def test_the_bath_of_an_insulator_does_not_hide_a_new_peak(size):
    omega = matsubara(200, 400)
    bands = 1.6 * (semicircle(omega, -2.5) + semicircle(omega, 2.5))
    peak = 1 / (1j * omega - 0.05)
    delta = bands + 0.02 * np.linalg.norm(bands) / np.linalg.norm(peak) * peak
    start = hybfit.fit(omega, bands, **{size: 3})
    assert (
        0.9 * hybfit.fit(omega, delta, init=start, **{size: 3}).error
        <= hybfit.fit(omega, delta, **{size: 3}).error
    )


@pytest.mark.parametrize(("stronger", "stays"), [(1.03, True), (1.15, False)])
def test_a_start_is_left_for_an_error_that_is_lower_by_a_tenth(stronger, stays):
    delta = diagonal(np.column_stack([stronger / (1j * OMEGA + 3), 1 / (1j * OMEGA - 3)]))
    start = hybfit.Bath([3.0], [[0, 1.0]])
    assert (hybfit.fit(OMEGA, delta, nbath=1, init=start).bath.energies[0] > 0) == stays
    assert hybfit.fit(OMEGA, delta, nbath=1, init=start, local=True).bath.energies[0] > 0
