"""The grid that each phase gets."""

import json
from pathlib import Path

import numpy as np
import pytest
from dmft.models import free_density
from support import close

import hybfit
from hybfit.dmft import Hubbard, iterate


@pytest.mark.parametrize("nbath", [5, 6, 7])
@pytest.mark.parametrize("mu", [-3.8, -2.5, -1, -0.3, 0.1, 1.7])
@pytest.mark.slow
def test_a_metal_gets_a_grid_that_resolves_it(nbath, mu):
    *_, state = iterate(Hubbard((1, 1), U=0, mu=mu), nbath=nbath)
    assert state.converged
    assert state.solution.density == pytest.approx(free_density(mu), abs=0.02)
    assert state.lattice_density == pytest.approx(free_density(mu), abs=0.005)


@pytest.mark.slow
def test_an_insulator_keeps_the_papers_grid():
    *_, state = iterate(Hubbard((1, 1), U=16), nbath=4)
    close(state.omega, np.linspace(0, 40, 50))


def test_a_coarse_grid_in_a_metal_is_warned_of_and_saved_without_zero(cli):
    cli("dmft --cluster 1x1 --U 0 --mu -1 --nbath 7 --grid linear:0:40:50 -o b.json")
    assert "density-mismatch" in [
        warning["code"] for warning in json.loads(Path("b.json").read_text())["warnings"]
    ]
    close(hybfit.read("b.delta.dat").omega, np.linspace(0, 40, 50)[1:])


@pytest.mark.parametrize("U", [2, 16])
@pytest.mark.slow
@pytest.mark.parametrize("weight", ["1/w", "weiss"])
def test_a_weight_that_is_infinite_at_zero_works_in_either_phase(cli, U, weight):
    assert cli(f"dmft --cluster 1x1 --nbath 4 --U {U} --weight {weight} --format json").json["dmft"][
        "converged"
    ]
