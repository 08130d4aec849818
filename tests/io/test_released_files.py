"""Files that the first release wrote open whole, and today's hold all that they did."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, close

import hybfit

RELEASED = ROOT / "tests/released"


@pytest.mark.parametrize("name", ["bath.dat", "bath.json", "bath.h5", "bath.chain.json", "bath.chain.h5"])
def test_a_bath(name):
    bath = hybfit.read_bath(RELEASED / name)
    close(bath.energies, [-1, -0.8, 0.5, 0.7])
    close(np.abs(bath.couplings), [[0, 0.5], [0.5, 0], [0, 0.4], [0.4, 0]])
    close(bath.offset, np.diag([0.25, -0.5]))
    assert (bath.orbitals, bath.spins) == (("down", "up"), ("down", "up"))


@pytest.mark.parametrize("name", ["bath.dat", "bath.json", "bath.h5"])
def test_its_report(cli, name):
    found = cli("convert", RELEASED / name, "--format json").json
    assert (found["status"], found["settings"]["npoles"], found["settings"]["source"]) == (
        "converged",
        2,
        "delta.dat",
    )
    assert 0 < found["relative_error"] < 1e-12


def test_an_edipack_file():
    close(hybfit.read_bath(RELEASED / "bath.restart").energies, [-1, 0.5, -0.8, 0.7])


def assert_holds(new, old):
    if isinstance(old, dict):
        for key in old.keys() - {"hybfit", "warnings"}:
            assert_holds(new[key], old[key])
        assert {warning["code"] for warning in old.get("warnings", ())} <= {
            w["code"] for w in new.get("warnings", ())
        }
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-4, abs=1e-7) if isinstance(old, float) else old)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("bath.json", "fit delta.dat --npoles 2 --offset"),
        ("bath.chain.json", "fit delta.dat --npoles 2 --offset"),
        ("scan.json", "scan delta.dat --npoles 1 --offset --starts 4"),
        ("sweep.json", "sweep delta.dat --npoles 1,2 --offset"),
        ("check.json", "check delta.dat"),
    ],
)
def test_the_same_command_gives_every_key_and_value(cli, name, command):
    shutil.copy(RELEASED / "delta.dat", ".")
    cli(command, "-o", name)
    assert_holds(json.loads(Path(name).read_text()), json.loads((RELEASED / name).read_text()))


@pytest.mark.parametrize(("name", "U"), [("insulator", 12), ("metal", 4)])
def test_a_checkpoint_resumes(cli, name, U):
    shutil.copy(RELEASED / f"{name}.checkpoint", "c")
    old = json.loads(Path("c").read_text())["history"]
    found = cli(f"dmft --cluster 1x1 --U {U} --nbath 3 --nk 16 --checkpoint c --resume --format json").json[
        "dmft"
    ]
    assert found["converged"]
    assert_holds(found["history"][:2], old)
