"""The FCIDUMP's spins, interaction and NELEC. tests/integration has it run by PySCF and block2."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import BETHE, delta_of, matsubara, save

import hybfit

BETA = 12.0
OMEGA = matsubara(BETA, 50)
UP = ([-1.0, 0.5], [0.5, 0.4])
DOWN = ([-0.8, 0.7], [0.5, 0.4])


def spin_file(names, *baths):
    return save(
        "d", OMEGA, np.hstack([delta_of(*bath, OMEGA)[:, 0] for bath in baths]), header=f"orbitals: {names}"
    )


def test_fcidump_holds_equal_spins_once_and_refuses_others(cli, refusal):
    assert "NORB=3," in cli("fit", spin_file("up down", UP, UP), "--npoles 2 --format fcidump").out
    assert "spin-restricted" in refusal("fit", spin_file("down up", DOWN, UP), "--npoles 2 --format fcidump")


def test_a_level_at_zero_is_half_filled(cli):
    assert "NELEC=4,MS2=0" in cli("fit", BETHE, "--nbath 3 --format fcidump").out


def written(bath, **options):
    """The integrals by their indices, NELEC and the advice."""
    advice = " ".join(hybfit.write(bath, "FCIDUMP", **options))
    integrals = {tuple(map(int, row[1:])): row[0] for row in np.loadtxt("FCIDUMP", skiprows=4)}
    return integrals, int(re.search(r"NELEC=(\d+)", Path("FCIDUMP").read_text())[1]), advice


def test_the_interaction_is_on_the_impurity_alone():
    integrals, _, _ = written(hybfit.Bath([1.0], [[0.5, 0.3]]), U=4, J=0.5)
    two_body = {indices: value for indices, value in integrals.items() if indices[2]}
    assert two_body == {(1, 1, 1, 1): 4, (2, 2, 2, 2): 4, (2, 2, 1, 1): 3, (2, 1, 2, 1): 0.5}


def test_equal_spins_get_the_interaction_of_one_spatial_orbital():
    integrals, electrons, _ = written(hybfit.Bath([0.0], [0.5]), spins="both", level=-2, U=4)
    assert integrals == {(1, 1, 1, 1): 4, (1, 1, 0, 0): -2, (2, 1, 0, 0): 0.5, (0, 0, 0, 0): 0}
    assert electrons == 2


@pytest.mark.parametrize(("level", "electrons"), [(-3, 4), (3, 2), (0.25 / -1 + 0.16 / 0.5, 3)])
@pytest.mark.parametrize("interaction", [{}, {"U": 0}])
def test_nelec_is_exact_with_known_levels_and_no_interaction(level, electrons, interaction):
    """The last level cancels Δ(0), which puts a state at zero."""
    _, found, advice = written(hybfit.Bath(*UP), level=level, **interaction)
    assert found == electrons
    assert "is exact" in advice and "estimate" not in advice


@pytest.mark.parametrize("options", [{}, {"U": 0}, {"U": 4}, {"U": 4, "level": -2}])
def test_nelec_is_else_called_an_estimate(options):
    _, _, advice = written(hybfit.Bath(*UP), **options)
    assert "is an estimate" in advice and "exact" not in advice


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--U 4 -o b.json", "no output has a place"),
        ("--U 0 --format h0", "--format fcidump"),
        ("--J 0.5 -o FCIDUMP", "--U"),
        ("--U nan -o FCIDUMP", "finite"),
    ],
)
@pytest.mark.parametrize("command", ["fit d --nbath 2", "convert stored.json"])
def test_an_interaction_that_would_be_lost_is_refused(refusal, command, options, cause):
    spin_file("a", UP)
    hybfit.write(hybfit.Bath(*UP), "stored.json")
    assert cause in refusal(command, options)
    assert sorted(path.name for path in Path().iterdir()) == ["d", "stored.json"]


@pytest.mark.parametrize("space", ["spin-orbital", "nambu"])
def test_an_interaction_needs_spatial_orbitals(space):
    with pytest.raises(hybfit.InputError, match="spatial orbitals") as caught:
        hybfit.write(hybfit.Bath([1.0], [[0.5, 0.3]], space=space), "FCIDUMP", U=4)
    assert caught.value.code == "unsupported-bath"
