"""The impurity's level, in each form that a user may have it."""

from pathlib import Path

import numpy as np
import pytest
from support import close, matsubara, superconductor

import hybfit
from hybfit.io.level import read_level

MATRIX = np.array([[-1, 0.2 + 0.1j], [0.2 - 0.1j, 0.5]])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (-1, -np.eye(2)),
        ("-1", -np.eye(2)),
        ("-1, 0.5", np.diag([-1, 0.5])),
        ([-1, 0.5], np.diag([-1, 0.5])),
        (MATRIX, MATRIX),
    ],
)
def test_numbers_and_arrays(given, expected):
    close(read_level(given, 2), expected)


@pytest.mark.parametrize("text", ["-1 0.2+0.1j\n0.2-0.1j 0.5\n", "# h\n-1,0,0.2,0.1\r\n0.2,-0.1,0.5,0\r\n"])
def test_a_file_with_complex_numbers_or_with_pairs(text):
    Path("h.txt").write_text(text)
    close(read_level("h.txt", 2), MATRIX)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([1, 2, 3], "2 orbitals"),
        ([[0, 1], [0, 0]], "Hermitian"),
        (1j, "Hermitian"),
        ("nan", "NaN"),
        ("absent", "absent"),
    ],
)
def test_a_bad_level_is_refused(given, cause):
    with pytest.raises(hybfit.InputError, match=cause):
        read_level(given, 2)


def test_holes_get_the_opposite_level():
    omega = matsubara(20, 60)
    result = hybfit.fit(omega, superconductor(0, 2, 1, omega), nbath=4, symmetry="nambu", level=-1)
    close(result.bath.offset, np.diag([-1.0, 1.0]))
    close(read_level(MATRIX, 4, is_nambu=True)[2:, 2:], -MATRIX.T)
