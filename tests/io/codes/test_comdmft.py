"""ComDMFT's matrices, which are stored column by column."""

import numpy as np
import pytest
from support import (
    close,
    delta_of,
    diagonal,
    matsubara,
    random_bath,
    save,
    semicircle,
)

import hybfit

OMEGA = matsubara(10, 60)


@pytest.mark.parametrize("sizes", [(2,), (5,), (3, 3), (2, 1, 3)])
def test_each_impurity_is_found_and_turned(sizes):
    matrices = [delta_of(*random_bath(seed, 8, size, True), OMEGA) for seed, size in enumerate(sizes)]
    elements = np.hstack([matrix.swapaxes(1, 2).reshape(60, -1) for matrix in matrices])
    data = hybfit.read(save("delta_mat.dat", OMEGA, elements, fmt="%19.12f"))
    assert (data.format, len(data.orbitals)) == ("ComDMFT", sum(sizes))
    close(data.delta[:, -sizes[-1] :, -sizes[-1] :], matrices[-1])
    if len(sizes) > 1:
        close(hybfit.read("delta_mat.dat", block=0).delta, matrices[0])


def test_an_option_or_a_header_outranks_the_name():
    delta = delta_of(*random_bath(0, 4, 2, True), OMEGA)
    close(hybfit.read(save("delta_mat.dat", OMEGA, delta), axes="w,row,col").delta, delta)
    header = "omega, then Re and Im of each element of the 2x2 matrix, row by row"
    close(hybfit.read(save("delta_mat.dat", OMEGA, delta, header=header)).delta, delta)


def test_the_copy_of_an_iteration_and_the_real_axis_are_turned_too():
    bath, real = random_bath(0, 4, 3, True), np.linspace(-10, 10, 801)
    data = hybfit.read(save("delta_mat_1_12.dat", OMEGA, delta_of(*bath, OMEGA).swapaxes(1, 2)))
    close(data.delta, delta_of(*bath, OMEGA))
    assert not data.warnings
    data = hybfit.read(save("delta_mat.dat", real, delta_of(*bath, 0.2 - 1j * real).swapaxes(1, 2)), eta=0.2)
    close(data.delta, delta_of(*bath, data.omega), 1e-4)


def test_four_impurities_of_one_orbital_are_no_matrix():
    bands = np.column_stack([semicircle(OMEGA, 0.1, width) for width in (2, 1, 0.8, 2)])
    close(hybfit.read(save("delta_mat.dat", OMEGA, bands)).delta, diagonal(bands))
    equal = np.tile(bands[:, :1], 4)
    with pytest.raises(hybfit.InputError, match="as many impurities of one orbital") as caught:
        hybfit.read(save("delta_mat.dat", OMEGA, equal))
    close(hybfit.read("delta_mat.dat", **caught.value.choices[1]).delta, diagonal(equal))
