"""A bath of bosons is stored and evaluated as such, and nothing takes it for fermions."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import BETHE, SAMPLES, close

import hybfit
from hybfit.io.write import FORMATS

MODES, G, BARE = np.array([0.5, 1.0]), np.array([[0.4, 0.1], [0.5, -0.3]]), np.array([[4.0, 1], [1, 3]])
BATH = hybfit.Bath(MODES, G, BARE, statistics="boson")


def interaction(nu):
    return BARE - np.einsum("nl,la,lb->nab", 2 * MODES / (nu[:, None] ** 2 + MODES**2), G, G)


def test_it_gives_the_retarded_interaction_anywhere():
    nu, z = np.array([0, 0.3, 50]), 0.7 + 0.1j
    close(BATH(1j * nu), interaction(nu))
    close(BATH(z), BARE + np.einsum("l,la,lb->ab", 1 / (z - MODES) - 1 / (z + MODES), G, G))
    with pytest.raises(hybfit.InputError, match=r"pole at ±0\.5"):
        BATH(-0.5)


@pytest.mark.parametrize(
    ("energies", "couplings", "cause"), [([0.0], [1], "above 0"), ([-1], [1], "above 0"), ([1], [1j], "real")]
)
def test_a_mode_must_be_physical(energies, couplings, cause):
    with pytest.raises(hybfit.InputError, match=cause):
        hybfit.Bath(energies, couplings, statistics="boson")


@pytest.mark.parametrize("name", ["b.dat", "b.json", "b.h5"])
@pytest.mark.parametrize("modes", [2, 0])
def test_it_is_read_back(cli, name, modes):
    bath = hybfit.Bath(MODES[:modes], G[:modes], BARE, statistics="boson")
    hybfit.write(bath, name)
    back = hybfit.read_bath(name)
    assert back.statistics == "boson"
    close(back(0.2j), bath(0.2j))
    stored = cli("convert", name, "--format json").json
    assert (stored["format"], stored["version"]) == ("hybfit-boson-bath", 1)


def test_a_table_names_its_format_and_keeps_a_soft_mode():
    hybfit.write(hybfit.Bath([2e-6, 1], [1e-3, 1], statistics="boson"), "b.dat")
    assert "hybfit-boson-bath" in Path("b.dat").read_text()
    assert hybfit.read_bath("b.dat").energies[0] == 2e-6
    with pytest.raises(hybfit.InputError, match="rounds the frequency of a mode to 0"):
        hybfit.write(hybfit.read_bath("b.dat"), "c.dat", digits=4)


def test_a_later_version_is_refused(refusal):
    hybfit.write(BATH, "b.dat")
    Path("b.dat").write_text(Path("b.dat").read_text().replace("version: 1", "version: 2"))
    assert "version 2" in refusal("convert b.dat")


@pytest.mark.parametrize("form", [form for form in FORMATS if form not in ("table", "latex", "json", "h5")])
def test_a_format_for_fermions_is_refused(refusal, form):
    hybfit.write(BATH, "b.json")
    assert "bosons" in refusal("convert b.json -o out --format", form)
    assert not Path("out").exists()


def test_what_has_no_meaning_is_refused(refusal):
    hybfit.write(hybfit.Bath(MODES, G[:, 0], statistics="boson"), "b.json")
    assert json.loads(Path("b.json").read_text())["energies"] == [0.5, 1]
    for command in (
        ["convert b.json --level 1"],
        ["convert b.json --spins both"],
        ["fit", BETHE, "--nbath 2 --init b.json"],
    ):
        assert "bosons" in refusal(*command)
    with pytest.raises(hybfit.InputError, match="bosons"):
        BATH.hamiltonian()


@pytest.mark.parametrize("name", ["u.dat", "u.h5"])
def test_eval_gives_bosonic_data_against_which_the_bath_is_exact(cli, name):
    hybfit.write(BATH, "b.json")
    cli("eval b.json --grid matsubara:10:20 -o", name)
    data = hybfit.read(name)
    assert data.statistics == "boson"
    close(data.omega, 2 * np.pi * np.arange(32) / 10)
    close(data.delta, interaction(data.omega))
    (row,) = cli("compare", name, "b.json --format json").json["baths"]
    assert row["relative_error"] < 1e-12 and row["self_energy_error"] is None


def test_compare_refuses_a_bath_of_the_other_statistics(cli, refusal):
    hybfit.write(hybfit.Bath(MODES, G[:, 0], statistics="boson"), "b.json")
    hybfit.write(hybfit.Bath(MODES, G[:, 0]), "f.json")
    cli("eval b.json --grid matsubara:10:20 -o u.dat")
    assert "bath of fermions" in refusal("compare u.dat f.json")
    assert "bath of bosons" in refusal("compare", BETHE, "b.json")


def test_the_sample_follows_its_description():
    """At ν = 0 the mean over the transitions is near that of their centre, 9 eV."""
    bath = hybfit.fit(hybfit.read(SAMPLES / "screened_beta10.dat"), nbath=3, offset=True).bath
    close(bath.offset, [[15]], 1e-3)
    close(bath(0).real, [[15 / (1 + 15 * 0.8 * 2 / 9)]], 0.2)
