"""The estimate of the number of electrons, beside exact diagonalisation."""

import numpy as np
import pytest
from kanamori import lowest_energies
from support import close, random_bath

import hybfit
from hybfit.io.codes.fcidump import Kanamori, mean_field_electrons


def test_the_mean_field_is_that_of_the_integrals():
    interaction, tensor = Kanamori(4.0, 0.7), np.zeros((3, 3, 3, 3))
    for value, (p, q, r, s) in interaction.integrals(3):
        for first in ((p, q), (q, p)):
            for second in ((r, s), (s, r)):
                tensor[first + second] = tensor[second + first] = value
    densities = np.random.default_rng(0).normal(size=(2, 3, 3))
    densities += densities.swapaxes(1, 2)
    hartree = np.einsum("pqrs,rs->pq", tensor, densities.sum(axis=0))
    close(interaction.mean_field(densities), hartree - np.einsum("prsq,trs->tpq", tensor, densities))


@pytest.mark.parametrize("level", [1.0, -0.5, -2.5, -5.0, -8.0, -11.0, -15.0, -20.0])
def test_an_atom_is_exact(level):
    one_body = level * np.eye(3)
    assert (
        mean_field_electrons(one_body, 3, Kanamori(4, 0.6)) == lowest_energies(one_body, 3, 4, 0.6).argmin()
    )


@pytest.mark.parametrize("U", [-3, 1, 8])
def test_a_symmetric_model_is_half_filled(U):
    one_body = hybfit.Bath([-0.6, 0, 0.6], [0.3, 0.2, 0.3], [[-U / 2]]).hamiltonian()
    assert mean_field_electrons(one_body, 1, Kanamori(U, 0)) == 4


@pytest.mark.slow
def test_random_models_are_mostly_right_and_never_far_off():
    random, misses = np.random.default_rng(0), []
    for seed in range(30):
        orbitals, U = 1 + seed % 2, random.uniform(1, 8)
        levels = np.diag(random.uniform(-2 * orbitals + 0.5, 0.5) * U + random.normal(0, 0.3, orbitals))
        one_body = hybfit.Bath(*random_bath(seed, 3, orbitals), levels).hamiltonian()
        exact = lowest_energies(one_body, orbitals, U, U / 6).argmin()
        misses.append(abs(mean_field_electrons(one_body, orbitals, Kanamori(U, U / 6)) - exact))
    assert max(misses) <= 1 and sum(misses) <= 3
