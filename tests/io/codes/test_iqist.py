"""iQIST's rows of index, ω, Re and Im."""

from pathlib import Path

import layouts
import numpy as np
import pytest
from support import (
    close,
    columns,
    diagonal,
    matsubara,
    semicircle,
)

import hybfit

BETA = 10.0
OMEGA = matsubara(BETA, 60)
BANDS = np.column_stack([semicircle(OMEGA, centre) for centre in (-0.4, 0.1, 0.5, 0.9)])
DELTA, OTHER = BANDS.T[:2]


@pytest.mark.parametrize("second", ["spin", "zeros", "error bars"])
def test_iqist(second):
    others = {"spin": BANDS[:, 2:], "zeros": np.zeros((60, 2)), "error bars": np.full((60, 2), 1e-3 + 2e-3j)}
    with open("solver.hyb.in", "w") as file:
        for index in range(2):
            rows = columns(OMEGA, np.column_stack([BANDS[:, index], others[second][:, index]]))
            np.savetxt(file, rows, f"{index + 1:6d}" + "%20.12f" * 5, footer="\n", comments="")
    close(hybfit.read("solver.hyb.in").delta, diagonal(BANDS if second == "spin" else BANDS[:, :2]))


def test_iqist_has_the_spins_as_halves():
    layouts.iqist("solver.hyb.in", OMEGA, np.c_[DELTA, OTHER])
    assert hybfit.read("solver.hyb.in").spins == ("up", "down")
    close(hybfit.read("solver.hyb.in", block="up").delta[:, 0, 0], DELTA)
    assert hybfit.read("solver.hyb.in", spins="down-up").spins == ("down", "up")


@pytest.mark.parametrize("orbitals", [2, 3, 6])
@pytest.mark.parametrize("constant", [0, 1])
def test_a_constant_real_part_is_no_index(orbitals, constant):
    half_filled = constant + 1j * (0.25 / (1j * OMEGA[:, None] - [-1, 1])).sum(axis=1).imag
    values = np.tile(half_filled[:, None], orbitals)
    np.savetxt("half_filled.in", values.view(float))
    data = hybfit.read("half_filled.in", beta=BETA)
    close(data.delta, diagonal(values))
    assert (data.format, data.warnings) == ("text", ())


def test_a_truncated_file():
    layouts.iqist("solver.hyb.in", OMEGA, BANDS)
    lines = Path("solver.hyb.in").read_text().splitlines(keepends=True)
    Path("solver.hyb.in").write_text("".join(lines[:-10]))
    with pytest.raises(hybfit.InputError, match="truncated"):
        hybfit.read("solver.hyb.in")
