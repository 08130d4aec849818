"""U(iν) from text, arrays and TRIQS, which must never pass for a Δ."""

from dataclasses import dataclass

import h5py
import layouts
import numpy as np
import pytest
from support import close, delta_of, matsubara, save
from triqs_stand_ins import Gf

import hybfit
from hybfit.io.in_memory import as_data

BETA = 20.0
NU = 2 * np.pi / BETA * np.arange(120)
BOTH = np.append(-NU[:0:-1], NU)
MODES, COUPLINGS = np.array([1.0, 0.5]), np.array([[0.5, 0.2], [0.4, -0.3]])
CONSTANT = np.array([[4.0, 2.0], [2.0, 3.0]])


def screened(nu, orbitals=2):
    kernel = 2 * MODES / (nu[:, None] ** 2 + MODES**2)
    return (CONSTANT - np.einsum("nl,la,lb->nab", kernel, COUPLINGS, COUPLINGS))[:, :orbitals, :orbitals]


def assert_screened(data, nu=NU, orbitals=2):
    assert data.statistics == "boson" and not data.warnings
    close(data.omega, nu)
    close(data.delta, screened(nu, orbitals))


@pytest.mark.parametrize("orbitals", [1, 2])
@pytest.mark.parametrize("in_pairs", [False, True])
@pytest.mark.parametrize("axis", ["own", "without 0", "both signs", "numbered", "counted", "none"])
def test_text(axis, in_pairs, orbitals):
    nu = {"without 0": NU[1:], "both signs": BOTH}.get(axis, NU)
    values = screened(nu, orbitals).reshape(len(nu), -1)
    values = values.astype(complex).view(float) if in_pairs else values
    first = {"numbered": [np.arange(120), nu], "counted": [np.arange(120)], "none": []}.get(axis, [nu])
    np.savetxt("table", np.column_stack([*first, values]))
    beta = BETA if axis in ("counted", "none") else None
    assert_screened(hybfit.read("table", statistics="boson", beta=beta), nu[nu >= 0], orbitals)
    with pytest.raises(hybfit.InputError, match=r"bosonic function.*statistics='boson'.*offset=True"):
        hybfit.read("table", beta=beta)


def test_a_named_axis_may_come_last():
    np.savetxt("table", np.column_stack([screened(NU)[:, 0, 0], NU]), delimiter=",", header="U,nu")
    assert_screened(hybfit.read("table", statistics="boson"), orbitals=1)


def test_arrays_in_files_and_in_memory():
    np.savez("arrays.npz", nu=NU, U=screened(NU))
    assert_screened(hybfit.read("arrays.npz", statistics="boson"))
    with h5py.File("arrays.h5", "w") as file:
        file["U"] = screened(BOTH).transpose(1, 2, 0)
    assert_screened(hybfit.read("arrays.h5", statistics="boson", beta=BETA))
    assert_screened(as_data(BOTH, screened(BOTH), statistics="boson"))
    with pytest.raises(hybfit.InputError, match="bosonic function"):
        as_data(NU, screened(NU))


@dataclass
class MeshImFreq:
    beta: float
    statistic: str = "Boson"

    def values(self):
        return 1j * BOTH


def test_a_mesh_of_triqs_states_its_statistics():
    assert_screened(as_data(Gf(MeshImFreq(BETA), screened(BOTH)), None))
    with h5py.File("archive", "w") as file:
        layouts.gf(file, "D0_iw", screened(BOTH) + 0j, "MeshImFreq", beta=BETA, statistic="B")
    assert_screened(hybfit.read("archive"))
    with pytest.raises(hybfit.InputError, match="fermionic"):
        hybfit.read("archive", dataset="D0_iw", statistics="fermion")
    omega = np.append(-matsubara(BETA, 50)[::-1], matsubara(BETA, 50))
    with h5py.File("archive", "a") as file:
        layouts.gf(file, "Delta_iw", delta_of([0.5], [0.4], omega), "MeshImFreq", beta=BETA, statistic="F")
    assert hybfit.read("archive").dataset == "Delta_iw"
    assert_screened(hybfit.read("archive", statistics="boson"))


@pytest.mark.parametrize(
    ("constant", "options"), [(0, "--statistics boson --offset"), (4, "--statistics boson")]
)
def test_check_names_the_options(cli, refusal, constant, options):
    nu = 2 * np.pi / BETA * np.r_[np.arange(12), np.geomspace(13, 4000, 36).round()]
    np.savetxt("table", np.column_stack([nu, screened(nu)[:, 0, 0] - constant]))
    assert refusal("check table").endswith(f"bosonic function U(iν), not like Δ. Use {options}.\n")
    found = cli("check table --statistics boson --format json").json
    assert found["statistics"] == "boson" and found["command"] == f"hybfit fit table {options} --nbath 4"


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (-screened(NU)[:, 0, 0], {}, "wrong sign.*negate=True"),
        (np.cos(NU), {}, "no bosonic modes follow"),
        (delta_of([0.5], [0.4], NU), {}, "no bosonic modes follow|neither"),
        (screened(NU)[:, 0, 0], {"spins": "both"}, "couples to both spins"),
        (screened(NU)[:, 0, 0], {"beta": 21.0}, "not 2πn/β"),
        (screened(NU)[:, 0, 0], {"kind": "tau"}, "Matsubara frequencies only"),
    ],
)
def test_what_is_no_interaction_is_refused(values, options, words):
    with pytest.raises(hybfit.InputError, match=words):
        hybfit.read(save("table", NU, values), statistics="boson", **options)


@pytest.mark.parametrize("files", ["table", "table table"])
def test_a_fit_does_not_make_two_spins_of_an_interaction(refusal, files):
    np.savetxt("table", np.column_stack([NU, screened(NU)[:, 0, 0]]))
    message = refusal(f"fit {files} --statistics boson --offset --nbath 2 --spins both")
    assert "a bosonic mode couples to both spins at once" in message


def test_a_count_from_one_may_or_may_not_start_at_zero():
    np.savetxt("table", np.column_stack([np.arange(1, 120), screened(NU[1:])[:, 0, 0]]))
    data = hybfit.read("table", statistics="boson", beta=BETA)
    close(data.omega, NU[1:])
    assert [warning.code for warning in data.warnings] == ["convention-assumed"]
