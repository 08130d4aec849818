"""The model and its lattices."""

import numpy as np
import pytest
from dmft.models import band
from support import close

from hybfit.dmft import Hubbard


@pytest.mark.parametrize("cluster", [(1, 1), (1, 2), (2, 2), (3, 2)])
@pytest.mark.parametrize("nk", [24, 25])
def test_any_tiling_gives_the_green_function_of_the_lattice(cluster, nk):
    model, z = Hubbard(cluster, U=0, mu=0.4, tp=-0.3, nk=nk), np.array([2j])
    delta = model.hybridization(z, np.zeros((1, model.size, model.size)))
    kx, ky = np.meshgrid(*[2 * np.pi * np.arange(64) / 64] * 2)
    steps = model.positions[:, None] - model.positions
    phases = np.exp(1j * np.tensordot(steps, [kx, ky], 1))
    expected = (phases / (z - band(kx, ky, 0.4, -0.3))).mean(axis=(2, 3))
    close(np.linalg.inv(z * np.eye(model.size) - model.hopping - delta[0]), expected, 1e-7)
