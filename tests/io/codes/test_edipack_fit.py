"""The functions that EDIpack writes."""

import numpy as np
import pytest
from support import (
    close,
    diagonal,
    matsubara,
    save,
    semicircle,
)

import hybfit

BETA = 10.0
OMEGA = matsubara(BETA, 60)
BANDS = np.column_stack([semicircle(OMEGA, centre) for centre in (-0.4, 0.1, 0.5, 0.9)])


def test_an_edipack_weiss_field():
    field = 1 / (1j * OMEGA - 0.4 - BANDS[:, 0])
    path = save("WeissG0_l1_s1_iw.dat", OMEGA, 1j * field.conj())
    close(hybfit.read(path, imag_first=True, kind="weiss").delta[:, 0, 0], BANDS[:, 0] + 0.4)
    for options, cause in (({"imag_first": True}, "kind='weiss'"), ({"kind": "weiss"}, "imag_first")):
        with pytest.raises(hybfit.InputError, match=cause):
            hybfit.read(path, **options)


def test_its_name_alone_does_not_make_two_orbitals_a_fit():
    data = hybfit.read(save("fit_delta_two.ed", OMEGA, BANDS[:, [0, 3]]))
    close(data.delta, diagonal(BANDS[:, [0, 3]]))


def test_a_poor_fit_is_left_out_of_a_file_with_its_name():
    band = BANDS[:, 0]
    np.savetxt("fit_delta_l1_s1.ed", np.c_[OMEGA, band.imag, 1.4 * band.imag, band.real, 0 * OMEGA])
    data = hybfit.read("fit_delta_l1_s1.ed")
    close(data.delta[:, 0, 0], band)
    assert not data.warnings
