"""Symmetries are found in data that were built to have them, and not in others."""

import numpy as np
from scipy.stats import unitary_group
from support import PAPER_GRID, delta_of, kramers_bath, random_bath, sample, superconductor

from hybfit.symmetry.finding import find_symmetries
from hybfit.symmetry.intertwiners import relation


def test_a_generic_function_has_none():
    assert not find_symmetries(delta_of(*random_bath(0, 9, 4, complex_=True), PAPER_GRID))


def test_those_of_a_half_filled_plaquette():
    found = find_symmetries(sample("delta")[1])
    assert {"particle-hole", "time reversal", "orbital permutations"} <= set(found)


def test_kramers_pairs_in_any_basis():
    rotation = unitary_group.rvs(4, random_state=0)
    delta = rotation @ delta_of(*kramers_bath(0, 5, 2), PAPER_GRID) @ rotation.conj().T
    assert set(find_symmetries(delta)) == {"Kramers"}


def test_the_nambu_form_of_a_superconductor():
    assert "Nambu" in find_symmetries(superconductor(0, 3, 2, PAPER_GRID))


def test_the_rotation_between_two_blocks():
    delta = delta_of(*random_bath(1, 7, 3, complex_=True), PAPER_GRID)
    rotation = unitary_group.rvs(3, random_state=1)
    gap, operation = relation(rotation @ delta @ rotation.conj().T, delta, 1e-6, conjugates=False)
    assert gap < 1e-10
    assert abs(np.vdot(operation.matrix, rotation)) > 3 - 1e-9
