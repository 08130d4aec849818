"""The weight ‖G₀‖⁴, against fits of one block with that weight written out."""

import numpy as np
import pytest
from support import close, matsubara, semicircle

import hybfit

OMEGA = matsubara(50, 100)
DELTA = semicircle(OMEGA, 0.2)


def weiss_field(level):
    return 1 / (1j * OMEGA - level - DELTA)


@pytest.mark.parametrize("offset", [False, True])
def test_equal_blocks_with_different_levels_are_different_problems(offset):
    levels = [0.1, -1.5]
    options = {"nbath": 2, "offset": offset, "per_block": True}
    bath = hybfit.fit(OMEGA, np.column_stack([DELTA, DELTA]), level=levels, weight="weiss", **options).bath
    for orbital, level in enumerate(levels):
        alone = hybfit.fit(OMEGA, DELTA, weight=np.abs(weiss_field(level)) ** 4, **options).bath
        close(bath(1j * OMEGA)[:, orbital, orbital] - level, alone(1j * OMEGA)[:, 0, 0], 1e-5)


def test_the_weiss_weight_comes_closer_to_the_weiss_field():
    def distance(weight):
        bath = hybfit.fit(OMEGA, weiss_field(0.1), kind="weiss", nbath=3, weight=weight).bath
        return np.linalg.norm(1 / (1j * OMEGA - bath(1j * OMEGA)[:, 0, 0]) - weiss_field(0.1))

    assert distance("weiss") < 0.7 * distance("1")


def test_the_weiss_weight_needs_a_level():
    with pytest.raises(hybfit.InputError, match="needs G₀") as refusal:
        hybfit.fit(OMEGA, DELTA, nbath=2, weight="weiss")
    assert "level" in refusal.value.remedies[0].options


def test_the_weiss_weight_is_refused_at_a_pole_of_the_weiss_field():
    omega = np.linspace(0, 10, 40)
    insulator = 0.5 / (1j * omega - 1) + 0.5 / (1j * omega + 1)
    with pytest.raises(hybfit.InputError, match="wmin"):
        hybfit.fit(omega, insulator, nbath=2, weight="weiss", level=0)
