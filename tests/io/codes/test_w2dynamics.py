"""The archives of w2dynamics, built here from a known Δ."""

import h5py
import layouts
import numpy as np
import pytest
from support import close, delta_of, diagonal, matsubara, random_bath, semicircle

import hybfit

OMEGA = matsubara(10.0, 60)
BOTH = np.append(-OMEGA[::-1], OMEGA)
BANDS = np.column_stack([semicircle(OMEGA, centre) for centre in (-0.4, 0.1, 0.5, 0.9)])


def test_w2dynamics():
    fiw = np.vstack([BANDS[::-1], BANDS.conj()]).T.reshape(2, 2, -1)
    with h5py.File("run", "w") as file:
        file[".axes/iw"] = BOTH
        file["dmft-001/ineq-001/fiw/value"], file["dmft-002/ineq-001/fiw/value"] = 2 * fiw, fiw
        file["dmft-last"] = h5py.SoftLink("/dmft-002")
    close(hybfit.read("run").delta, diagonal(BANDS[:, [0, 2, 1, 3]]))
    with h5py.File("run", "a") as file:
        file["dmft-002/ineq-002/fiw/value"] = 3 * fiw
    with pytest.raises(hybfit.InputError, match=r"(?s)ineq-001.*ineq-002"):
        hybfit.read("run")
    close(hybfit.read("run", dataset="dmft-last/ineq-002", block="up").delta, 3 * diagonal(BANDS[:, 1::2]))


@pytest.mark.parametrize("group", ["dmft-last", "stat-001"])
def test_w2dynamics_keeps_its_off_diagonal_and_has_down_first(group):
    down, up = random_bath(1, 4, 2), random_bath(2, 4, 2, True)
    layouts.w2dynamics("run", OMEGA, lambda w: delta_of(*down, w), lambda w: delta_of(*up, w), group)
    with h5py.File("run", "a") as file:
        file["stat-last/ineq-001/giw/value"] = np.ones((2, 2, 120), complex)
    assert hybfit.read("run").spins == ("down", "down", "up", "up")
    close(hybfit.read("run", block="up").delta, delta_of(*up, OMEGA))
