"""Generators as users type them."""

import numpy as np
import pytest
from support import close

import hybfit
from hybfit.symmetry.operations import as_generator


def test_a_signed_permutation_sends_an_orbital_to_its_image():
    close(as_generator(np.array([2, -1, 3])), [[0, -1, 0], [1, 0, 0], [0, 0, 1]], 0)


def test_a_rotation_with_four_digits_is_closed():
    rotation = as_generator(np.array([[-0.5, -0.866], [0.866, -0.5]]))
    close(np.linalg.matrix_power(rotation, 3), np.eye(2), 1e-14)


@pytest.mark.parametrize(
    ("given", "cause"), [([1, 1], "once"), ([[1, 0, 0], [0, 1, 0]], "square"), ([[1, 0], [0, 2]], "unitary")]
)
def test_other_input_is_refused(given, cause):
    with pytest.raises(hybfit.InputError, match=cause) as refusal:
        as_generator(np.array(given))
    assert refusal.value.code == "invalid-option"
