"""RSPt's pairs of files."""

import os

import numpy as np
import pytest
from support import (
    close,
    codes,
    delta_of,
    diagonal,
    random_bath,
)

import hybfit

REAL = np.linspace(-10, 10, 1001)
LEVELS = np.array([-1.0, 0.5])
DOWN, UP = (delta_of(LEVELS + shift, [0.5, 0.4], 0.1 - 1j * REAL)[:, 0, 0] for shift in (-0.6, 0))


def write_pair(header, *functions, parts=("real", "imag")):
    for part in parts:
        np.savetxt(f"{part}-hyb-Ni.dat", np.c_[REAL, getattr(np.array(functions).T, part)], header=header)


def assert_both_spins(data):
    exact = [delta_of(LEVELS + shift, [0.5, 0.4], data.omega)[:, 0, 0] for shift in (-0.6, 0)]
    close(data.delta, diagonal(np.transpose(exact)), 1e-4)
    assert not data.warnings


@pytest.mark.parametrize("part", ["real", "imag"])
@pytest.mark.parametrize(
    ("header", "sums"),
    [
        ("Energy  orbitals\nindexmap\n2 0\n0 3", []),
        ("Energy  Total  Down  Up  orbitals\nindexmap\n5 0\n0 6", [DOWN + UP, DOWN, UP]),
        ("Energy  Total  Spin dn  Spin up  Orbitals", [DOWN + UP, DOWN, UP]),
    ],
)
def test_either_file_gives_both_spins_with_down_first(part, header, sums):
    write_pair(header, *sums, DOWN, UP)
    data = hybfit.read(f"{part}-hyb-Ni.dat", kind="real", eta=0.1)
    assert_both_spins(data)
    assert (data.format, data.spins) == ("RSPt", ("down", "up"))


def test_the_files_say_that_they_are_on_the_real_axis():
    write_pair("Energy  orbitals\nindexmap\n2 0\n0 3", DOWN, UP)
    assert codes(hybfit.read("imag-hyb-Ni.dat")) == {"broadening-unknown"}


def test_a_complex_matrix_needs_both_files():
    bath = random_bath(1, 3, 2, True)
    elements = delta_of(*bath, 0.1 - 1j * REAL).reshape(-1, 4).T
    write_pair("Energy  orbitals\nindexmap\n2 4\n5 3", *elements[[0, 3, 1, 2]])
    data = hybfit.read("imag-hyb-Ni.dat", eta=0.1)
    close(data.delta, delta_of(*bath, data.omega), 1e-3)
    os.remove("real-hyb-Ni.dat")
    with pytest.raises(hybfit.InputError, match="Put real-hyb-Ni"):
        hybfit.read("imag-hyb-Ni.dat", eta=0.1)


def test_the_imaginary_part_alone_will_do_and_the_real_part_alone_will_not():
    write_pair("Energy  orbitals\nindexmap\n2 0\n0 3", DOWN, UP)
    os.rename("imag-hyb-Ni.dat", "renamed.dat")
    assert_both_spins(hybfit.read("renamed.dat", eta=0.1))
    with pytest.raises(hybfit.InputError, match="Put imag-hyb-Ni"):
        hybfit.read("real-hyb-Ni.dat", eta=0.1)


def test_columns_are_picked_from_both_files():
    write_pair("Energy  Total  orbitals\nindexmap\n3 0\n0 4", DOWN + UP, DOWN, UP)
    assert_both_spins(hybfit.read("real-hyb-Ni.dat", eta=0.1, columns="1,3,4"))


def test_files_of_different_runs():
    write_pair("Energy  orbitals", DOWN, UP)
    write_pair("Energy  orbitals", DOWN, parts=["real"])
    with pytest.raises(hybfit.InputError, match="not of one run"):
        hybfit.read("imag-hyb-Ni.dat", eta=0.1)


def test_the_other_file_is_not_overwritten(refusal):
    write_pair("Energy  orbitals", DOWN, UP)
    assert "input file" in refusal("fit imag-hyb-Ni.dat --eta 0.1 --nbath 4 -o real-hyb-Ni.dat")
