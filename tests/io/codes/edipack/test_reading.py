"""Restart files as EDIpack itself writes them."""

from pathlib import Path

import numpy as np
import pytest
from edipack_models import SIGMA_X, SIGMA_Z, UNIT, StandIn
from support import close

import hybfit
from hybfit.io.codes.edipack.reading import read_restart
from hybfit.io.source import opened


def save_replicas(ed, array):
    """EDIpack's own file, which states neither its mode nor its spins."""
    rows, count = array[1:].reshape(ed.Nbath, -1), ed.basis.shape[-1]
    width = rows.shape[1] - count
    names = ["#V_i"] if ed.bath_type == "replica" else ["#", *(f"V_i{i + 1}" for i in range(width))]
    lines = [" ".join([*names, *(f"Lambda_i{i + 1}" for i in range(count))]), f"{count:3d}"]
    lines += [" ".join(f"{value:21.12E}" for value in row) for row in rows]
    for matrix in np.moveaxis(ed.basis, -1, 0):
        lines += ["", *("  ".join(f"({x.real:5.2f},{x.imag:5.2f})" for x in row) for row in matrix)]
    Path("hamiltonian.restart").write_text("\n".join(lines) + "\n")


def save_input(ed, name="used.inputED.conf"):
    values = {
        "NORB": ed.Norb,
        "NBATH": ed.Nbath,
        "NSPIN": ed.Nspin,
        "BATH_TYPE": ed.bath_type,
        "ED_MODE": ed.mode,
    }
    Path(name).write_text("".join(f" {key}={value}   !Flag: {key}=other\n" for key, value in values.items()))


def read(**options):
    with opened("hamiltonian.restart") as source:
        bath, notices = read_restart(source, **options)
    return bath, [notice.code for notice in notices]


def two_by_two(mode, nspin, *matrices, bath_type="replica"):
    norb = 1 if mode == "superc" else 2 // nspin
    return StandIn(bath_type, mode, nspin, norb, basis=np.stack(matrices, axis=-1))


@pytest.mark.parametrize(("mode", "nspin"), [("normal", 1), ("superc", 1), ("nonsu2", 2)])
@pytest.mark.parametrize("matrices", [[SIGMA_X], [SIGMA_X, SIGMA_Z]], ids=["x", "xz"])
def test_the_mode_comes_from_an_option_or_the_input_and_is_else_called_a_guess(mode, nspin, matrices):
    ed = two_by_two(mode, nspin, *matrices)
    array = ed.random_bath(0)
    save_replicas(ed, array)
    assert read()[1] == ["mode-guessed"]
    by_option = read(ed_mode=mode)
    save_input(ed)
    for bath, warnings in (by_option, read()):
        close(bath(ed.z()), ed.delta(array, ed.z()))
        assert not warnings
        assert (bath.space == "nambu") == (mode == "superc")
        assert bath.spins == (("up", "down") if nspin == 2 else (None, None))


def test_the_input_of_another_bath_has_no_say():
    ed = two_by_two("normal", 1, SIGMA_X, SIGMA_Z)
    save_replicas(ed, ed.random_bath(0))
    save_input(StandIn("replica", Norb=3))
    assert read()[1] == ["mode-guessed"]
    save_input(ed, "inputED.conf")
    assert not read()[1]
    save_input(two_by_two("superc", 1, SIGMA_X), "other.conf")
    assert read()[1] == ["mode-guessed"]


def test_given_spins_rule_out_a_superconductor():
    ed = two_by_two("nonsu2", 2, SIGMA_X, SIGMA_Z)
    save_replicas(ed, ed.random_bath(0))
    bath, warnings = read(spins="up-down")
    close(bath(ed.z()), ed.delta(ed.random_bath(0), ed.z()))
    assert not warnings


def test_the_couplings_of_a_general_bath_show_a_superconductor():
    ed = two_by_two("superc", 1, SIGMA_X, SIGMA_Z, bath_type="general")
    save_replicas(ed, ed.random_bath(0))
    bath, warnings = read()
    close(bath(ed.z()), ed.delta(ed.random_bath(0), ed.z()))
    assert not warnings


def test_a_mode_that_the_file_rules_out_is_refused():
    ed = two_by_two("normal", 1, UNIT, SIGMA_X)
    save_replicas(ed, ed.random_bath(0))
    with pytest.raises(hybfit.InputError, match="ED_MODE=normal or nonsu2"):
        read(ed_mode="superc")


@pytest.mark.parametrize("level", ["Ek_l1_s", "Ek_s"], ids=["normal", "hybrid"])
def test_spin_flips_couple_an_orbital_to_the_level_of_the_other_spin(omega, level):
    header = " ".join(f"#{level}{spin} Vak_l1_s{spin} Vbk_l1_s{spin}" for spin in (1, 2))
    Path("out").write_text(f"{header}\n-0.5 0.4 0.1 0.8 0.3 0.2\n")
    # W[impurity's spin, level's spin], as in EDIpack's get_Whyb_matrix.
    links = np.array([[0.4, 0.1], [0.2, 0.3]])
    expected = np.einsum("ah,nh,bh->nab", links, 1 / (1j * omega[:, None] - [-0.5, 0.8]), links)
    close(hybfit.read_bath("out")(1j * omega), expected)


@pytest.mark.parametrize(
    "header", ["#Ek_l1_s1", "#Ek_l1_s1 Vk_l2_s1", "#Ek_l1_s1 Vk_l0_s1", "#Ek_l1_s1 Ek_l1_s1"]
)
def test_a_header_that_does_not_name_the_columns_is_refused(header):
    Path("out").write_text(f"{header}\n-0.5 0.4\n")
    with pytest.raises(hybfit.InputError, match="one name for each column"):
        hybfit.read_bath("out")
