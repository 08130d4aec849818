"""Loops whose ground state jumps between particle numbers."""

import re

import pytest

from hybfit.dmft import ExactSolver, Hubbard, Impurity, iterate
from hybfit.dmft.convergence import keeps_flipping, number_to_hold

DOPED_DIMER = "dmft --lattice chain --cluster 1x2 --nk 64 --U 4 --density 0.7 --nbath 4 --format json"


def history(electrons, changes, **more):
    return [
        {"electrons": number, "change": change, "nbath": 4} | more
        for number, change in zip(electrons, changes, strict=True)
    ]


def test_a_number_is_held_after_a_setback_until_the_loop_has_settled():
    thrown_back = history([6, 6, 4, 6], [0.2, 0.1, 0.6, 0.4])
    assert number_to_hold(thrown_back[:3], 1e-4) is None
    assert number_to_hold(thrown_back, 1e-4) == 6
    assert number_to_hold(thrown_back + history([6], [1e-2], held=True), 1e-4) == 6
    assert number_to_hold(thrown_back + history([6], [5e-4], held=True), 1e-4) is None


def test_flips_that_do_no_harm_are_ignored():
    falling = history([4, 6] * 10, [0.5**index for index in range(20)])
    assert number_to_hold(falling, 1e-9) is None
    assert not keeps_flipping(falling)


def test_baths_of_different_sizes_are_not_compared():
    resized = history([6, 6], [0.2, 0.1]) + history([6], [0.1], nbath=5) + history([8, 6], [0.6, 0.4])
    assert number_to_hold(resized, 1e-4) is None


@pytest.mark.slow
def test_a_loop_that_has_held_a_number_ends_in_the_true_ground_state():
    *_, state = iterate(Hubbard((1, 2), U=8, nk=64, lattice="chain"), nbath=4, density=0.9)
    assert state.converged
    assert any(entry.get("held") for entry in state.history)
    free = ExactSolver().solve(Impurity(state.impurity.hopping, 8, state.impurity.bath))
    assert state.solution.energy == pytest.approx(free.energy, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("mixing", ["", "--mixing 0.7"])
def test_a_loop_that_keeps_flipping_stops_early_with_a_remedy_that_works(cli, mixing):
    stopped = cli(DOPED_DIMER, mixing, status=3).json
    assert stopped["dmft"]["iterations"] <= 30
    assert not stopped["dmft"]["converged"]
    [message] = [warning["message"] for warning in stopped["warnings"] if warning["code"] == "sector-flip"]
    remedy = re.search(r"--wmin [\d.]+", message)[0]
    assert cli(DOPED_DIMER, mixing, remedy).json["dmft"]["converged"]
