"""Operations and the projections of their groups, against explicit sums over the group."""

from itertools import permutations

import numpy as np
import pytest
from scipy.stats import unitary_group
from support import PAPER_GRID, close, delta_of, random_bath

from hybfit.symmetry.operations import Group, Operation


@pytest.mark.parametrize("conjugates", [False, True])
@pytest.mark.parametrize("mirrors", [False, True])
def test_an_operation_acts_alike_on_a_bath_and_on_its_function(conjugates, mirrors):
    bath = random_bath(0, 5, 3, complex_=True)
    operation = Operation(unitary_group.rvs(3, random_state=0), conjugates, mirrors)
    delta = delta_of(*bath, PAPER_GRID)
    close(operation.on_function(delta), delta_of(*operation.on_sites(*bath), PAPER_GRID))
    close((operation.inverse() @ operation).on_function(delta), delta)


def test_two_generators_project_as_their_whole_group_does():
    matrix = np.random.default_rng(0).normal(size=(4, 4))
    group = Group([Operation(np.eye(4)[[1, 0, 2, 3]]), Operation(np.eye(4)[[1, 2, 3, 0]])])
    images = [matrix[np.ix_(order, order)] for order in permutations(range(4))]
    close(group.project(matrix), np.mean(images, axis=0))


def test_the_overall_phase_is_taken_out():
    swap = np.array([[0.0, 1], [1, 0]])
    normalised = Operation(np.exp(0.7j) * swap).normalised()
    assert not np.iscomplexobj(normalised.matrix)
    close(normalised.matrix, swap)
