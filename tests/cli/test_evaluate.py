"""hybfit eval on the real axis, and the fit of what it writes."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import close, columns, random_bath

import hybfit

OMEGA = np.linspace(-9, 9, 361)
GRID = "--grid real:-9:9:361:0.2"


@pytest.fixture
def bath():
    made = hybfit.Bath(*random_bath(3, 4, 2, True), orbitals=("a", "b"))
    hybfit.write(made, "b.json")
    return made


def test_both_formats_hold_the_retarded_delta(cli, bath):
    cli("eval b.json", GRID, "-o d.dat -o d.h5")
    expected = np.einsum(
        "nl,la,lb->nab", 1 / (OMEGA[:, None] + 0.2j - bath.energies), bath.couplings, bath.couplings.conj()
    )
    close(np.loadtxt("d.dat"), columns(OMEGA, expected))
    assert {"# kind: real", "# eta: 0.2"} <= set(Path("d.dat").read_text().splitlines())
    with h5py.File("d.h5") as file:
        close(file["delta"][()], expected)
        assert (file["kind"][()], file["eta"][()]) == (b"real", 0.2)


@pytest.mark.parametrize("name", ["d.dat", "d.h5"])
@pytest.mark.slow
def test_a_fit_needs_no_option_to_read_it(cli, bath, name):
    cli("eval b.json", GRID, "-o", name)
    found = cli("fit", name, "--nbath 4 --format json").json
    close(found["energies"], bath.energies, 1e-2)
    assert found["orbitals"] == ["a", "b"]
    assert found["real_axis_error"] < 1e-2


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ("real:-1:1:11", "real:FIRST:LAST:POINTS:ETA"),
        ("real:-1:1:11:nan", "real:FIRST:LAST:POINTS:ETA"),
        ("real:1:-1:11:0.1", "below the last"),
        ("real:-1:1:11:0", "positive"),
        ("real:-1:1:2.5:0.1", "whole number"),
        ("real:-1:1:1e9:0.1", "limit"),
    ],
)
def test_a_bad_grid_is_refused(refusal, bath, grid, cause):
    assert cause in refusal("eval b.json --grid", grid)


def test_a_fit_takes_no_real_grid(cli, refusal, bath):
    cli("eval b.json", GRID, "-o d.dat")
    assert "--window" in refusal("fit d.dat --nbath 2", GRID)


@pytest.mark.slow
def test_the_errors_on_both_axes_belong_to_the_bath_as_written(cli, bath):
    cli("eval b.json", GRID, "-o d.dat")
    cli("fit d.dat --axis both --nbath 3 --digits 1 -o c.dat -o c.json -o c.h5")
    keys = ("real_axis_error", "imaginary_axis_error", "valid_time")
    reports = {name: cli("convert", name, "--format json").json for name in ("c.dat", "c.json", "c.h5")}
    exact = bath(OMEGA + 0.2j)
    for name, report in reports.items():
        misfit = hybfit.read_bath(name)(OMEGA + 0.2j) - exact
        assert report["real_axis_error"] == pytest.approx(
            np.linalg.norm(misfit) / np.linalg.norm(exact), 1e-6
        )
        assert all(isinstance(report[key], float) for key in keys)
    assert reports["c.dat"]["real_axis_error"] > 1.001 * reports["c.json"]["real_axis_error"]
    cli("convert c.json --digits 1 -o rounded.dat")
    assert [cli("convert rounded.dat --format json").json[key] for key in keys] == [None, None, None]


@pytest.mark.slow
def test_a_sweep_has_the_errors_on_both_axes(cli, bath):
    cli("eval b.json", GRID, "-o d.dat")
    cli("sweep d.dat --nbath 2,3 -o s.json -o s.csv -o s.dat")
    results = json.loads(Path("s.json").read_text())["results"]
    table = np.genfromtxt("s.csv", delimiter=",", names=True)
    for key in ("real_axis_error", "imaginary_axis_error", "valid_time"):
        assert table[key].tolist() == [result[key] for result in results]
        assert key in Path("s.dat").read_text()
