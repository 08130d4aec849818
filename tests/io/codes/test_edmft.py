"""eDMFT's distinct functions."""

import numpy as np
from support import (
    codes,
    matsubara,
    save,
    semicircle,
)

import hybfit

BETA = 10.0
OMEGA = matsubara(BETA, 60)
BANDS = np.column_stack([semicircle(OMEGA, centre) for centre in (-0.4, 0.1, 0.5, 0.9)])
DELTA, OTHER = BANDS.T[:2]


def test_edmft_names_its_orbitals():
    names = ("z^2", "x^2-y^2", "xz", "yz")
    data = hybfit.read(save("Delta.inp", OMEGA**1.5, BANDS * [1, 3, 2, 0.1], header=" ".join(names)))
    assert (data.orbitals, data.delta.shape) == (names, (60, 4, 4))


def test_the_distinct_functions_of_edmft_are_warned_of():
    save("Delta.inp", OMEGA, np.c_[DELTA, OTHER])
    np.savetxt("sigind", np.diag([1, 1, 2, 2, 2]), "%d")
    assert codes(hybfit.read("Delta.inp")) == {"shared-entries"}
    assert not hybfit.read("Delta.inp", map="sigind").warnings


def test_a_full_matrix_under_that_name_shares_no_entries():
    data = hybfit.read(save("Delta.inp", OMEGA, np.c_[DELTA, 0 * DELTA, 0 * DELTA, DELTA]))
    assert (len(data.orbitals), data.warnings) == (2, ())


def test_a_name_that_only_starts_alike_is_not_edmft():
    assert not hybfit.read(save("Delta.impurity.dat", OMEGA, np.c_[DELTA, OTHER])).warnings
