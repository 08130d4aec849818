"""The archives of w2dynamics, built here from a known Δ."""

import h5py
import numpy as np
import pytest
from support import close, diagonal, matsubara, semicircle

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
