import layouts
import numpy as np
import pytest
from support import close, matsubara

import hybfit


@pytest.fixture
def omega():
    return matsubara(20, 100)


@pytest.fixture
def written(cli, omega):
    """Fits Δ into the file `out`, and gives the advised input and the bath's Δ, to which `out` reads back."""

    def run(delta, options):
        np.savez("d.npz", omega=omega, delta=delta)
        advice = cli("fit d.npz -o out -o b.json", options).err
        fitted = hybfit.read_bath("b.json")(1j * omega)
        close(hybfit.read_bath("out")(1j * omega), fitted)
        return layouts.edipack_input(advice), fitted

    return run
