"""Baths in other codes' files: read where hybfit has a reader, and else named as baths."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BETHE, ROOT, close, random_bath

import hybfit
from hybfit.io.baths import bath_advice
from hybfit.io.source import opened

Z = np.array([0.3j, 1 + 2j])
BATH = hybfit.Bath([-1.0, 0.5], [0.5, 0.4], [[-1.5]])
HEADER = " &FCI NORB=3,NELEC=3,MS2=1,\n  ORBSYM=1,1,1,\n  ISYM=1,\n &END\n"
ANDPAR = """ =====
 one band
 =====
NSITE    3 IWMAX****
 20.0d0, -12.0, 12.0, 0.01
c sizes
 3, 0, 0.d0, 80,  1.d-13
c flags
 Eps(k)
 -1.0d0
  0.5
 tpar(k)
  0.5
  4.0D-1
"""


def integrals(one_body, interacting, value_last=False, zeros=False):
    rows = [(3.0, a + 1, a + 1, a + 1, a + 1) for a in interacting]
    rows += [(0.0, 1, 2, 3, 1)] if zeros else []
    elements = np.ndindex(one_body.shape) if zeros else np.argwhere(np.tril(one_body))
    rows += [(one_body[a, b], a + 1, b + 1, 0, 0) for a, b in elements]
    layout = "{1} {2} {3} {4} {0:.16e}\n" if value_last else "{0:.16e} {1} {2} {3} {4}\n"
    return "".join(layout.format(*row) for row in rows)


def advice(name):
    with opened(name) as source:
        return bath_advice(source)


@pytest.mark.parametrize("header", ["", HEADER, "&fci norb=3, nelec=3 /\n"])
@pytest.mark.parametrize("value_last", [False, True])
@pytest.mark.parametrize("zeros", [False, True])
def test_a_fcidump_in_each_dialect(cli, header, value_last, zeros):
    Path("model").write_text(header + integrals(BATH.hamiltonian(), [0], value_last, zeros))
    outcome = cli("convert model -o b.json")
    close(hybfit.read_bath("b.json").hamiltonian(), BATH.hamiltonian())
    assert "FCIDUMP" in outcome.err and "warning" not in outcome.err


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    sites=st.integers(3, 8),
    orbitals=st.integers(1, 3),
    U=st.sampled_from([None, 3]),
)
@pytest.mark.filterwarnings("error")
def test_the_own_fcidump_is_read_back(seed, sites, orbitals, U):
    level = random_bath(seed + 1, orbitals, orbitals)[1]
    bath = hybfit.Bath(*random_bath(seed, sites, orbitals), level + level.T)
    hybfit.write(bath, "FCIDUMP", U=U)
    close(hybfit.read_bath("FCIDUMP").hamiltonian(), bath.hamiltonian(), 1e-14)


def test_the_interaction_shows_an_impurity_in_the_middle_of_a_chain():
    chain = np.diag([-1, -0.3, -1.5, 0.2, 0.9]) + np.diag([0.3, 0.5, 0.4, 0.2], -1)
    Path("FCIDUMP").write_text(integrals(chain, [2]))
    green = np.linalg.inv(Z[:, None, None] * np.eye(5) - chain - np.tril(chain, -1).T)[:, 2, 2]
    close(hybfit.read_bath("FCIDUMP")(Z).ravel(), Z - 1 / green)


def test_a_chain_without_interaction_gets_a_warning_that_norb_settles(cli):
    Path("FCIDUMP").write_text(integrals(np.diag([-1.5, 0, 0.5]) + np.diag([0.5, 0.4], -1), []))
    assert "[convention-assumed]" in cli("convert FCIDUMP").err
    outcome = cli("convert FCIDUMP --norb 1 --format json")
    assert (len(outcome.json["energies"]), outcome.json["warnings"]) == (2, [])


def test_a_new_level_replaces_that_of_a_fcidump(cli):
    found = cli("convert", ROOT / "tests/released/e6bd303/FCIDUMP", "--level -2 --format json").json
    assert found["offset"]["real"] == [[-2]]
    close(found["energies"], [-1, 0.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + integrals(BATH.hamiltonian(), [0, 1, 2]), "--norb"),
        (HEADER + integrals(BATH.hamiltonian()[:2, :2], [0]), "truncated"),
        (HEADER.replace("NORB=3", "NORB=2") + integrals(BATH.hamiltonian(), [0]), "NORB=2"),
        (HEADER.replace("ISYM", "IUHF") + integrals(BATH.hamiltonian(), [0]), "unrestricted"),
        (HEADER + integrals(BATH.hamiltonian(), [0]) + "0.7 1 2 0 0\n", "twice"),
        (HEADER + "1.0 1 1 0 0\n1.0 99999999 1 0 0\n", "limit"),
        (ANDPAR.replace("  4.0D-1\n", ""), "tpar(k)"),
        (ANDPAR.replace("  4.0D-1\n", " 1.0 #chemical potential\n"), "tpar(k)"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_file_that_holds_no_whole_bath_is_refused(refusal, text, cause):
    Path("model").write_text(text)
    assert cause in refusal("convert model")


@pytest.mark.parametrize("end", ["", " 0.3\n", " 0.3   #chemical potential\n"])
def test_hubb_andpar(end):
    Path("hubb.andpar").write_text(ANDPAR + end)
    bath = hybfit.read_bath("hubb.andpar")
    assert (bath.energies.tolist(), bath.couplings.tolist(), bath.offset) == ([-1, 0.5], [[0.5], [0.4]], None)


def test_a_foreign_bath_is_named_with_the_layout_that_works(refusal):
    with h5py.File("groups.h5", "w") as file:
        file["Bath/Epsk_0/values"], file["Bath/Vk_0/values"] = BATH.energies, BATH.couplings
    np.savez("b.npz", eps=BATH.energies, V=BATH.couplings)
    Path("b.json").write_text(json.dumps({"e_bath": [-1, 0.5], "t_bath": [0.5, 0.4]}))
    Path("keys.in").write_text("beta = 20\neps = -1.0 0.5\nV = 0.5 0.4\n")
    Path("sections.dat").write_text("# eps\n-1 -1\n0.5 0.5\n# V\n0.5 0.5\n0.4 0.4\n")
    for name in "groups.h5", "b.npz", "b.json", "keys.in", "sections.dat":
        message = refusal("convert", name)
        assert "seems to hold a bath" in message and "# epsilon V_1" in message
        assert advice(name) in message


def test_only_a_file_that_says_so_is_called_a_bath():
    for name in "b.dat", "b.json", "b.h5", "b.restart", "FCIDUMP":
        hybfit.write(BATH, name)
        assert "hybfit eval" in advice(name)
    np.savetxt("unnamed.dat", [[0.1, 0.2, -0.3]])
    assert advice("unnamed.dat") is advice(BETHE) is advice(ROOT / "sample_data/delta.h5") is None


def test_quiet_prints_no_advice(cli):
    hybfit.write(BATH, "b.json")
    assert cli("convert b.json --level -2 --U 4 -o FCIDUMP -q").err == ""
