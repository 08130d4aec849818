"""Sparse nodes stand for all the Matsubara frequencies."""

import h5py
import layouts
import numpy as np
import pytest
from support import close, matsubara, semicircle

import hybfit

BETA = 100.0
# As in a DLR mesh, the two signs do not have the same nodes.
NUMBERS = np.array([-300, -90, -32, -14, -7, -4, -2, -1, 0, 1, 2, 4, 9, 20, 52, 160])
NODES = (2 * NUMBERS + 1) * np.pi / BETA


def test_a_fit_on_the_nodes_is_the_fit_on_the_whole_grid():
    with h5py.File("archive", "w") as file:
        layouts.gf(file, "Delta", semicircle(NODES), "MeshDLRImFreq", beta=BETA, dlr_if__if=NUMBERS)
    sparse = hybfit.fit(hybfit.read("archive"), nbath=5)
    omega = matsubara(BETA, 1000)
    exact = semicircle(omega)
    best = hybfit.fit(omega, exact, nbath=5).relative_error
    on_grid = np.linalg.norm(sparse.bath(1j * omega)[:, 0, 0] - exact) / np.linalg.norm(exact)
    assert on_grid < 1.01 * best
    assert sparse.relative_error == pytest.approx(on_grid, rel=0.05)


def test_the_coefficients_of_a_weiss_field_are_inverted_on_their_nodes():
    levels = np.sinh(np.linspace(-6, 6, len(NODES)))
    weiss = 1 / (1j * NODES - 0.2 - semicircle(NODES))
    coefficients = np.linalg.solve(1 / (1j * NODES[:, None] - levels / BETA), weiss)
    with h5py.File("archive", "w") as file:
        layouts.gf(file, "G0", coefficients, "MeshDLR", beta=BETA, dlr_freq=levels, dlr_if__if=NUMBERS)
    data = hybfit.read("archive", kind="weiss")
    close(data.delta[:, 0, 0], 0.2 + semicircle(data.omega), 1e-8)
    assert data.multiplicity.min() == 1
