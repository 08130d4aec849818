"""A level that is given for a stored bath counts once, and the advice on it is true."""

from pathlib import Path

import numpy as np
import pytest
from support import close, delta_of, joined, matsubara, save

import hybfit

BATH = ([-1.0, 0.5], [0.5, 0.4])
OMEGA = matsubara(20, 64)
DELTA = delta_of(*BATH, OMEGA).ravel()


@pytest.fixture(autouse=True)
def _data(_own_directory):
    save("delta", OMEGA, DELTA)
    save("shifted", OMEGA, DELTA + 0.25)
    save("weiss", OMEGA, 1 / (1j * OMEGA + 1.5 - DELTA))


@pytest.mark.parametrize("stored", ["b.json", "b.h5", "b.dat"])
@pytest.mark.parametrize(
    ("fitted", "offset", "advice"),
    [
        ("delta", -2, ""),
        ("delta --level 1", -2, "replaced"),
        ("shifted --offset", -1.75, "added to the constant"),
        ("shifted --offset --level 1", -1.75, "replaced"),
        ("weiss --kind weiss", -2, "replaced"),
        ("weiss --kind weiss --level -1 --offset", -2, "replaced"),
    ],
)
def test_the_offset_is_the_level_plus_any_fitted_constant(cli, fitted, offset, advice, stored):
    cli("fit", fitted, "--nbath 2 -o", stored)
    outcome = cli("convert", stored, "--level -2 -o c.json -o FCIDUMP")
    close(hybfit.read_bath("c.json").offset, [[offset]], 1e-7)
    assert advice in outcome.err and "add no levels" in outcome.err
    close(joined(cli("convert c.json --level -3 --format json").json["offset"]), [[offset - 1]], 1e-7)


def test_an_offset_of_unknown_origin_is_kept_and_said_so():
    bath = hybfit.Bath([1.0], [[0.5, 0.3]], np.eye(2))
    level = np.array([[1, 0.5j], [-0.5j, 2]])
    (advice,) = hybfit.write(bath, "b.json", level=level)
    assert "counts twice" in advice
    close(hybfit.read_bath("b.json").offset, level + np.eye(2))


def test_the_holes_of_a_nambu_bath_get_the_opposite_level():
    hybfit.write(hybfit.Bath([-1.0, 1.0], np.eye(2), space="nambu"), "b.json", level=-2)
    close(hybfit.read_bath("b.json").offset, np.diag([-2, 2]))


def test_a_level_that_cannot_be_told_from_the_constant_is_not_replaced(cli, refusal):
    Path("level.txt").write_text("1.0\n")
    cli("fit shifted --offset --level level.txt --nbath 2 -o b.json")
    assert "earlier level" in refusal("convert b.json --level 2")


def test_a_table_remembers_a_level_that_is_too_long_for_its_header(cli):
    hybfit.write(hybfit.Bath([1.0], [np.ones(12)]), "b.dat", level=np.arange(12) / 7)
    assert "add no levels" in cli("convert b.dat -o FCIDUMP").err


def test_the_file_of_the_level_is_not_written_over(refusal):
    hybfit.write(hybfit.Bath(*BATH), "b.json")
    Path("level.txt").write_text("1.0\n")
    assert "input file" in refusal("convert b.json --level level.txt -o level.txt")
    with pytest.raises(hybfit.InputError, match="input file"):
        hybfit.write(hybfit.Bath(*BATH), "level.txt", level="level.txt")
