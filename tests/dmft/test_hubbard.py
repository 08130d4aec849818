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


def test_the_bethe_lattice_has_a_semicircle_and_delta_equal_to_g():
    model = Hubbard((1, 1), U=0, mu=0.4, lattice="bethe")
    z, self_energy = np.array([0.3j, -2j, 1 + 0.5j, -3 + 0.1j]), np.full((4, 1, 1), 0.7)
    angles = np.pi * np.arange(1, 2000) / 2000
    expected = (np.sin(angles) ** 2 / (z[:, None] - 0.3 - 2 * np.cos(angles))).sum(axis=1) / 1000
    close(model.local_green(z, self_energy)[:, 0, 0], expected)
    close(model.hybridization(z, self_energy)[:, 0, 0], expected)


def test_a_cluster_may_be_written_as_on_the_command_line():
    assert Hubbard("2x3", U=8) == Hubbard((2, 3), U=8.0, mu=4, nk=32)
