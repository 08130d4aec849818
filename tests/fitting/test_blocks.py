"""Blocks, the offset and symmetries."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import close, codes, delta_of, diagonal, matsubara, random_bath, sample, semicircle, with_noise

import hybfit

OMEGA = matsubara(20, 100)
BANDS = np.column_stack([semicircle(OMEGA, 0.3), semicircle(OMEGA, -1, 2), semicircle(OMEGA, 0.3)])


def test_each_block_gets_poles_of_its_own_unless_they_are_shared():
    apart, shared = (hybfit.fit(OMEGA, BANDS, npoles=3, shared_poles=flag) for flag in (False, True))
    assert (len(apart.bath.poles), len(shared.bath.poles)) == (6, 3)
    assert apart.error < shared.error
    for orbital in range(3):
        alone = hybfit.fit(OMEGA, BANDS[:, orbital], npoles=3).bath
        close(apart.bath(1j * OMEGA)[:, orbital, orbital], alone(1j * OMEGA)[:, 0, 0], 1e-7)


@pytest.mark.parametrize("total", [5, 8, 10])
def test_sites_are_shared_out_where_they_help_most(total):
    def cost(orbital, sites):
        return hybfit.fit(OMEGA, BANDS[:, orbital], nbath=sites).error ** 2

    best = min(2 * cost(0, sites) + cost(1, total - 2 * sites) for sites in range(1, (total + 1) // 2))
    result = hybfit.fit(OMEGA, BANDS, nbath=total)
    counts = (result.bath.couplings != 0).sum(axis=0)
    assert counts[0] == counts[2]
    assert result.error == pytest.approx(best**0.5, rel=1e-4)


def test_interleaved_blocks_keep_the_order_of_the_orbitals():
    (first, v), (second, w) = random_bath(1, 3, 2), random_bath(2, 3, 2, True)
    delta = delta_of(np.append(first, second), block_diag(v, w, np.zeros((0, 1)))[:, [0, 2, 4, 1, 3]], OMEGA)
    bath = hybfit.fit(OMEGA, delta, npoles=3).bath
    close(bath(1j * OMEGA), delta)
    assert not bath.couplings[:, 2].any()


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"npoles": 4}, {"nbath": 4}, {"tol": 1e-8}], ids=str)
def test_a_constant_is_recovered_or_warned_of(size):
    constant = np.array([[0.7, 0.1 - 0.2j], [0.1 + 0.2j, -1.2]])
    delta = delta_of(*random_bath(5, 4, 2, True), OMEGA) + constant
    result = hybfit.fit(OMEGA, delta, offset=True, **size)
    close(result.bath.offset, constant, 1e-7)
    assert (result.bath.nbath, codes(result)) == (4, set())
    assert "offset" in codes(hybfit.fit(OMEGA, delta, **size))


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"npoles": 4}, {"npoles": 3}, {"nbath": 12}, {"tol": 2e-2}], ids=str)
def test_particle_hole_symmetry_is_exact_when_imposed(size):
    omega, delta = sample("hubbard_3x3")
    result = hybfit.fit(omega, with_noise(delta, 1e-5), symmetry="ph", real=True, **size)
    signs, fitted = np.array([1, -1] * 4 + [1]), result.bath(1j * omega)
    close(fitted, -np.outer(signs, signs) * fitted.conj(), 1e-10)
    assert result.symmetries["particle-hole"]


@pytest.mark.parametrize(
    "text", ["2 4 1 3\n", "0 1 0 0\n0 0 0 1\n1 0 0 0\n0 0 1 0\n"], ids=["permutation", "matrix"]
)
@pytest.mark.parametrize("size", [{"npoles": 3}, {"nbath": 7}], ids=str)
def test_generators_from_a_file(text, size):
    omega, delta = sample("doped_2x2_beta100")
    Path("c4.txt").write_text(text)
    result = hybfit.fit(omega, with_noise(delta, 1e-3), symmetry="c4.txt", **size)
    fitted, order = result.bath(1j * omega), [1, 3, 0, 2]
    close(fitted[:, order][:, :, order], fitted, 1e-10)
    assert result.relative_error < 0.3


def test_data_without_the_symmetry_are_told_by_how_much():
    delta = semicircle(OMEGA, 0.5)
    share = np.linalg.norm(delta.real) / np.linalg.norm(delta)
    with pytest.raises(hybfit.InputError, match=f"miss particle-hole symmetry by {share:.2g}"):
        hybfit.fit(OMEGA, delta, npoles=4, symmetry="ph")
    assert codes(hybfit.fit(OMEGA, semicircle(OMEGA, 0.01), npoles=4, symmetry="ph")) == {"symmetry-missing"}


def test_symmetries_emerge_by_themselves():
    kept = hybfit.fit(*sample("delta"), npoles=4).symmetries
    assert kept == {"particle-hole": True, "time reversal": True, "orbital permutations": True}
    assert hybfit.fit(*sample("delta"), npoles=3).symmetries == kept | {"particle-hole": False}


def test_a_diagonal_may_be_given_as_a_matrix():
    assert hybfit.fit(OMEGA, BANDS, nbath=6).error == hybfit.fit(OMEGA, diagonal(BANDS), nbath=6).error
