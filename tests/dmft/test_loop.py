"""The loop, on problems that are small enough to be quick."""

from pathlib import Path

import numpy as np
import pytest
from dmft.models import SMALL, FreeSolver
from support import close

import hybfit
from hybfit.caller import current_caller
from hybfit.dmft import Hubbard, iterate


@pytest.mark.parametrize(
    ("U", "least", "most"), [(4, 0.5, np.inf), (16, 0, 0.01)], ids=["metal", "insulator"]
)
@pytest.mark.slow
def test_the_mott_transition(cli, U, least, most):
    outcome = cli(f"dmft --cluster 1x1 --nbath 5 --U {U} --spectrum a.dat --format json").json["dmft"]
    *_, energy, weight = np.loadtxt("a.dat", unpack=True)
    assert least < weight[np.abs(energy) < 0.5].max() < most
    assert outcome["converged"]
    assert outcome["density"] == pytest.approx(1, abs=1e-5)


def test_a_converged_bath_is_a_good_start(cli):
    cli(SMALL, "-o b.json")
    assert cli(SMALL, "--init b.json --convergence 0.05 --format json").json["dmft"]["iterations"] == 1


@pytest.mark.slow
def test_the_chain_has_the_double_occupancy_of_lieb_and_wu(cli):
    found = cli("dmft --lattice chain --cluster 1x4 --U 4 --npoles 2 --format json").json["dmft"]
    close(found["double_occupancy"], 0.1002, 0.005)


def test_the_users_code_between_two_iterations_is_no_part_of_the_call():
    for _ in iterate(Hubbard((1, 1), U=4, nk=16), nbath=3, iterations=2):
        assert current_caller().offered is None


def test_a_fit_a_bath_and_its_file_are_the_same_start():
    model = Hubbard((1, 1), U=4, nk=16)
    *_, state = iterate(model, nbath=3)
    hybfit.write(state.fit, "bath.json")
    for init in (state.fit, state.fit.bath, "bath.json", Path("bath.json")):
        first = next(iterate(model, nbath=3, init=init))
        close(first.impurity.bath.energies, state.fit.bath.energies, 1e-6)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({}, "missing-option", "`nbath`"),
        ({"nbath": 3, "mixing": 2}, "invalid-option", "`mixing`"),
        ({"nbath": 3, "iterations": 0}, "invalid-option", "`iterations`"),
        ({"nbath": 3, "impurity_solver": "nrg"}, "invalid-option", "exact, asci or dmrg"),
        (
            {"nbath": 3, "impurity_solver": "exact", "determinants": 99},
            "conflicting-options",
            "`determinants`",
        ),
        ({"nbath": 3, "solver": FreeSolver(), "determinants": 99}, "conflicting-options", "`solver`"),
        ({"nbath": 40, "impurity_solver": "exact"}, "limit-exceeded", "impurity_solver='asci'"),
        ({"nbath": 3, "wieght": "1/w"}, "invalid-option", "wieght"),
    ],
)
def test_errors_in_python_have_a_code_and_name_keywords(options, code, words):
    with pytest.raises(hybfit.InputError, match=words) as refusal:
        next(iterate(Hubbard((1, 1), U=4, nk=16), **options))
    assert refusal.value.code == code
    assert "--" not in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize(("U", "nrg"), [(2, 0.1669), (4, 0.0860)])
def test_the_bethe_lattice_has_the_double_occupancy_of_nrg(cli, U, nrg):
    """The values are for T = 0.001 D, from the tables of egementunca/gDMFT."""
    found = cli(f"dmft --lattice bethe --cluster 1x1 --U {U} --nbath 7 --format json").json
    assert found["warnings"] == []
    close(found["dmft"]["double_occupancy"], nrg, 0.002)


def test_the_weiss_weight_is_that_of_the_impurity_and_leaves_no_offset():
    model = Hubbard((1, 1), U=3, lattice="bethe")
    *_, state = iterate(model, nbath=3, density=0.8, weight="weiss")
    assert state.converged
    assert state.fit.bath.offset is None
    close(state.fit.delta, state.delta)
    weiss_field = 1 / (1j * state.omega + state.model.mu - state.delta[:, 0, 0])
    by_hand = hybfit.fit(state.omega, state.delta, nbath=3, weight=np.abs(weiss_field) ** 4, kind="delta")
    close(np.sort(state.fit.bath.energies), by_hand.bath.energies, 1e-3)
