"""A bath's one-body matrix and its blocks."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, random_bath

import hybfit
from hybfit.core.replicas import Replicas


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), sites=st.integers(0, 6), orbitals=st.integers(1, 3))
def test_the_hamiltonian_has_the_weiss_field_of_the_bath(seed, sites, orbitals):
    level = random_bath(seed + 1, orbitals, orbitals, True)[1]
    bath = hybfit.Bath(*random_bath(seed, sites, orbitals, True), level + level.conj().T)
    one_body, z = bath.hamiltonian(), 0.3 + 0.7j
    close(one_body, one_body.conj().T, 0)
    green = np.linalg.inv(z * np.eye(orbitals + sites) - one_body)
    close(np.linalg.inv(green[:orbitals, :orbitals]), z * np.eye(orbitals) - bath(z))


def blocks_of(*arguments):
    return [(block.orbitals.tolist(), block.sites.tolist()) for block in hybfit.Bath(*arguments).blocks]


def test_sites_join_orbitals_into_blocks():
    couplings = [[0, 1, 0, 0], [1, 0, 1j, 0], [0, 0, 0, 0], [1e-17, 1, 0, 0]]
    assert blocks_of([1, 2, 3, 4], couplings) == [([0, 2], [1]), ([1], [0, 3]), ([3], [])]


def test_the_offset_joins_blocks_too():
    assert blocks_of([1, 2], np.eye(2), [[1, 1e-17], [1e-17, 1]]) == [([0], [0]), ([1], [1])]
    assert blocks_of([1, 2], np.eye(2), [[1, 0.1], [0.1, 1]]) == [([0, 1], [0, 1])]


@pytest.mark.parametrize(
    ("arguments", "orbitals"), [({}, 1), ({"offset": np.eye(2)}, 2), ({"orbitals": ("a", "b", "c")}, 3)]
)
def test_empty_lists_make_a_bath_without_sites(arguments, orbitals):
    bath = hybfit.Bath([], [], **arguments)
    assert bath([1j, 2j]).shape == (2, orbitals, orbitals)
    assert (bath.nbath, bath.residues.shape, len(bath.blocks)) == (0, (0, orbitals, orbitals), orbitals)


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda bath: pickle.loads(pickle.dumps(bath))])
def test_a_copy_is_read_only_too(copied):
    replicas = Replicas([[[1.0]]], [[-1.0]], [[0.5]])
    original = hybfit.Bath([-1.0], [0.5], [[2.0]], ("d_up",), replicas=replicas)
    assert original.blocks
    bath = copied(original)
    arrays = [bath.energies, bath.couplings, bath.offset, *bath.blocks[0], *vars(bath.replicas).values()]
    assert not any(array.flags.writeable for array in arrays)
    assert bath.spins == ("up",)
    close(bath(1j), original(1j), 0)
