"""Blocks that are equal, or nearly so, and constraints that lose part of the data."""

import numpy as np
import pytest
from support import (
    close,
    codes,
    delta_of,
    diagonal,
    matsubara,
    random_bath,
    semicircle,
    superconductor,
    with_noise,
)

import hybfit

OMEGA = matsubara(40, 200)
EQUAL = diagonal(np.tile(semicircle(OMEGA, 0.1)[:, None], 3))


def sizes(result):
    return [block.nbath for block in result.blocks]


@pytest.mark.parametrize("size", [{"nbath": 8}, {"tol": 0.05}], ids=str)
@pytest.mark.parametrize("noise", [1e-10, 1e-7, 1e-3])
@pytest.mark.parametrize("is_warm", [False, True])
def test_noise_leaves_equal_orbitals_equal(size, noise, is_warm):
    clean = hybfit.fit(OMEGA, EQUAL, **size)
    noisy = with_noise(np.einsum("nii->ni", EQUAL), noise)
    result = hybfit.fit(OMEGA, noisy, init=clean if is_warm else None, **size)
    assert sizes(result) == sizes(clean) == [clean.bath.nbath // 3] * 3
    close(result.bath(1j * OMEGA), clean.bath(1j * OMEGA), 1e-6 + 3 * noise)


def test_small_noise_between_the_orbitals_joins_none():
    assert sizes(hybfit.fit(OMEGA, with_noise(EQUAL, 1e-8), nbath=8)) == [2, 2, 2]


def test_a_start_with_unequal_shares_gives_equal_orbitals_equal_baths():
    start = hybfit.Bath(np.linspace(-1, 1, 8), 0.3 * np.eye(3)[np.arange(8) % 3])
    noisy = EQUAL * (1 + 1e-7 * np.arange(3))
    assert sizes(hybfit.fit(OMEGA, noisy, nbath=8, init=start)) == [2, 2, 2]


def test_a_small_true_difference_keeps_the_sizes_and_reaches_the_bath():
    """A loop must be able to grow magnetic order from such a seed."""
    factors = 1 + 1e-6 * np.arange(3)
    result = hybfit.fit(OMEGA, EQUAL * factors, nbath=8)
    weights = (result.bath.couplings**2).sum(axis=0)
    assert sizes(result) == [2, 2, 2]
    close(weights / weights[0], factors, 2e-7)


def test_sites_that_equal_orbitals_leave_over_are_named():
    [warning] = [each for each in hybfit.fit(OMEGA, EQUAL, nbath=14).warnings if each.code == "idle-sites"]
    assert "nbath=12" in warning.message and "nbath=15" in warning.message
    assert "idle-sites" not in codes(hybfit.fit(OMEGA, EQUAL, nbath=15))


def test_a_level_without_the_nambu_symmetry_is_refused():
    delta = superconductor(0, 3, 1, OMEGA)

    def fit(level):
        weiss = np.linalg.inv(1j * OMEGA[:, None, None] * np.eye(2) - np.diag(level) - delta)
        return hybfit.fit(OMEGA, weiss, kind="weiss", symmetry="nambu", nbath=6)

    with pytest.raises(hybfit.InputError, match="level"):
        fit([-0.3, -0.3])
    assert fit([-0.3, 0.3]).relative_error < 1e-8


def test_a_diagonal_fit_names_what_it_drops():
    delta = delta_of(*random_bath(0, 6, 2), OMEGA)
    assert "off-diagonal-dropped" in codes(hybfit.fit(OMEGA, delta, tol=0.01, diagonal=True, per_block=True))
    assert "off-diagonal-dropped" not in codes(
        hybfit.fit(OMEGA, with_noise(EQUAL, 1e-3), nbath=9, diagonal=True)
    )


def test_a_symmetry_is_not_missed_by_noise_alone():
    noisy = with_noise(semicircle(OMEGA), 1e-2)
    assert "symmetry-missing" not in codes(hybfit.fit(OMEGA, noisy, nbath=5, symmetry="ph"))
    assert "symmetry-missing" in codes(hybfit.fit(OMEGA, semicircle(OMEGA, 0.01), nbath=5, symmetry="ph"))


@pytest.mark.parametrize(("constant", "is_named"), [(3e-5, False), (3e-2, True)])
def test_only_a_constant_that_matters_is_worth_the_offset(constant, is_named):
    assert ("offset" in codes(hybfit.fit(OMEGA, semicircle(OMEGA) + constant, nbath=7))) == is_named


def test_a_hopping_in_the_level_joins_blocks_for_the_self_energy():
    result = hybfit.fit(OMEGA, EQUAL[:, :2, :2], level=[[0, 1], [1, 0]], nbath=2, cost="self-energy")
    assert len(result.blocks) == 1
