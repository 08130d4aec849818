"""Names and titles are held against the data before a file is refused as another quantity."""

import numpy as np
import pytest
from support import (
    close,
    matsubara,
    save,
    semicircle,
    with_noise,
)

import hybfit

OMEGA = matsubara(20, 300)
DELTA = semicircle(OMEGA, 0.3)
GREEN = 1 / (1j * OMEGA - DELTA)


def test_a_unit_weight_that_is_named_as_delta_is_no_doubt():
    bethe = semicircle(OMEGA, 0, 2)
    assert hybfit.read(save("unnamed", OMEGA, bethe)).warnings
    assert not hybfit.read("unnamed", kind="delta").warnings
    assert not hybfit.read(save("Delta.dat", OMEGA, bethe)).warnings
    assert not hybfit.read(save("titled", OMEGA, bethe, header="hybridization function")).warnings


@pytest.mark.parametrize("name", ["G0.dat", "G_loc.dat", "Weiss.dat", "impG0_l11.dat", "run_G0.dat", "gloc"])
def test_a_greens_function_by_name_and_weight_asks_for_the_kind(name):
    with pytest.raises(hybfit.InputError, match="kind='weiss'"):
        hybfit.read(save(name, OMEGA, GREEN))
    close(hybfit.read(name, kind="delta").delta[:, 0, 0], GREEN)


@pytest.mark.parametrize("name", ["G0.dat", "G_loc.dat", "Weiss.dat"])
def test_such_a_name_does_not_refuse_data_without_unit_weight(name):
    data = hybfit.read(save(name, OMEGA, DELTA))
    close(data.delta[:, 0, 0], DELTA)
    assert [decision.source for decision in data.reading if decision.what == "kind"] == ["inferred"]


@pytest.mark.parametrize(
    "values",
    [2 * GREEN, with_noise(GREEN, 0.02), GREEN[:4], GREEN[:12], np.c_[GREEN, 0 * GREEN]],
    ids=["trace", "noisy", "four frequencies", "no tail", "an empty orbital"],
)
def test_such_a_name_refuses_whatever_may_be_a_greens_function(values):
    with pytest.raises(hybfit.InputError, match="kind="):
        hybfit.read(save("G.dat", OMEGA[: len(values)], values))


@pytest.mark.parametrize("constant", [0, 2])
@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("Sigma.dat", ""),
        ("impSigma_l11_s1_iw.dat", ""),
        ("self_energy.dat", ""),
        ("result.dat", "Sigma"),
        ("result.dat", "Impurity self-energy"),
        ("result.dat", "w ReΣ ImΣ"),
    ],
)
def test_a_self_energy_has_the_form_of_delta_so_its_name_decides(name, header, constant):
    save(name, OMEGA, constant + DELTA, header=header, encoding="utf-8")
    with pytest.raises(hybfit.InputError, match=r"self-energy.*kind='delta'"):
        hybfit.read(name)
    close(hybfit.read(name, kind="delta").delta[:, 0, 0], constant + DELTA)


@pytest.mark.parametrize(("name", "header"), [("bethe_sigma.dat", ""), ("d", "The self-energy of run 7")])
def test_a_passing_mention_of_sigma_needs_a_constant(name, header):
    assert not hybfit.read(save(name, OMEGA, DELTA, header=header)).warnings
    with pytest.raises(hybfit.InputError, match="self-energy"):
        hybfit.read(save(name, OMEGA, 2 + DELTA, header=header))


@pytest.mark.parametrize(
    "name",
    [
        "selfconsistent_delta.dat",
        "self-consistent.dat",
        "signal.dat",
        "sigma_bond.dat",
        "sigma_delta.dat",
        "delta_sigma.dat",
        "GW_hyb.dat",
        "G0W0.dat",
        "gfactor.dat",
        "glassy.dat",
        "g0.5_run.dat",
        "greenockite.dat",
    ],
)
def test_ordinary_file_names_refuse_nothing(name):
    assert not hybfit.read(save(name, OMEGA, DELTA)).warnings
