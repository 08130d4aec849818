"""Which quantity a file holds, on which axis, and what its columns are."""

import inspect
import json
import os
import re
import subprocess
from pathlib import Path

import h5py
import layouts
import numpy as np
import pytest
from support import COMMAND, close, delta_of, matsubara, random_bath, save, semicircle

import hybfit
from hybfit.options.reading import ReadOptions

BETA, ENERGIES, COUPLINGS = 20.0, np.array([-1.0, 0.5]), np.array([0.5, 0.4])
OMEGA = matsubara(BETA, 300)
BOTH = np.append(-OMEGA[::-1], OMEGA)
STEPS, REAL = np.arange(401), np.linspace(-6, 6, 1200)
TAU = STEPS * BETA / 400


def at(z, energies=ENERGIES):
    return (COUPLINGS**2 / (z[:, None] - energies)).sum(1)


def in_time(tau):
    return layouts.in_time(ENERGIES, COUPLINGS, tau, BETA)[:, 0, 0]


DELTA, OTHER, TIMES = at(1j * OMEGA), at(1j * OMEGA, ENERGIES + 0.2), in_time(TAU)
GREEN = 1 / (1j * OMEGA - DELTA)
HALF = np.append(0, np.geomspace(2e-5, BETA / 2, 60))
UNEVEN, BARS = np.append(HALF, BETA - HALF[-2::-1]), np.full(300, 1e-4)


def table(*values, **options):
    return lambda name: np.savetxt(name, np.column_stack(values), **options)


def function(omega, values, **options):
    return lambda name: save(name, omega, values, **options)


def archive(build):
    def write(name):
        with h5py.File(name, "w") as file:
            build(file)

    return write


def stored_solver(file):
    file["S/block_names"] = np.array([b"up", b"dn"])
    blocks = dict.fromkeys(("up", "dn"), TIMES[:, None, None])
    layouts.block_gf(file["S"], "Delta_tau", blocks, "MeshImTime", beta=BETA)
    layouts.block_gf(file["S"], "F_tau", blocks, "MeshImTime", beta=BETA)


def block2(file):
    file["Delta/block_names1"] = file["Delta/block_names2"] = np.array([b"up", b"dn"])
    for name in ("up_up", "up_dn", "dn_up", "dn_dn"):
        values = at(1j * BOTH) * (name[:2] == name[3:])
        layouts.gf(file["Delta"], name, values[:, None, None], "MeshImFreq", beta=BETA)


def dlr(mesh):
    """A basis that has the bath's own levels among others."""
    levels = BETA * np.array([-4, -2, -1, -0.3, 0.1, 0.5, 1.5, 4])
    index, times = (
        np.array([-60, -8, -3, -1, 0, 1, 5, 14]),
        np.array([0.002, 0.02, 0.08, 0.3, -0.3, -0.1, -0.03, -0.004]),
    )
    values = {
        "MeshDLRImFreq": at(1j * np.pi * (2 * index + 1) / BETA),
        "MeshDLRImTime": in_time(BETA * (times % 1)),
        "MeshDLR": np.array([0, 0, 0.25, 0, 0, 0.16, 0, 0]),
    }[mesh]
    members = {"beta": BETA, "statistic": "F", "dlr_freq": levels, "dlr_if__if": index, "dlr_it__it": times}
    return archive(lambda file: layouts.gf(file, "Delta", values[:, None, None], mesh, **members))


FILES = {
    "alps_segment": table(STEPS, TIMES, TIMES, fmt=["%d", "%.14e", "%.14e"]),
    "alps_matrix": lambda name: layouts.alps_matrix(name, TIMES[:, None, None] * np.eye(2)),
    "alps_hdf5": archive(lambda file: file.create_dataset("Delta", data=np.tile(TIMES, 2))),
    "two_flavours": table(TAU, TIMES, TIMES),
    "steps_from_1": table(STEPS + 1, TIMES),
    "positive": table(TAU, -TIMES),
    "reflected": table(TAU, -TIMES[::-1]),
    "tau_with_errors": table(TAU, TIMES, np.full(401, 1e-4)),
    "rounded": table(UNEVEN, in_time(UNEVEN), fmt="%.6g"),
    "counted": table(np.arange(1, 301), DELTA.real, DELTA.imag, header="n Re Im"),
    "counted_from_0": table(np.arange(300), DELTA.real, DELTA.imag),
    "error_bars": table(OMEGA, DELTA.real, DELTA.imag, BARS, BARS, header="w Re Im errRe errIm"),
    "bars_between": table(OMEGA, DELTA.real, BARS, DELTA.imag, BARS),
    "one_bar": table(OMEGA, DELTA.real, DELTA.imag, BARS),
    "fit_delta_orb1_s1.ed": table(OMEGA, DELTA.imag, 1.01 * DELTA.imag, DELTA.real, 1.01 * DELTA.real),
    "renamed_fit": table(OMEGA, DELTA.imag, 1.01 * DELTA.imag, DELTA.real, 1.01 * DELTA.real),
    "impG0_l11_s1_iw.ed": table(OMEGA, GREEN.imag, GREEN.real),
    "unnamed": function(OMEGA, GREEN),
    "minus": function(OMEGA, -DELTA),
    "clean": function(OMEGA, DELTA),
    "inverse": function(OMEGA, 1j * OMEGA + 1 - DELTA),
    "real_axis": function(REAL, at(REAL + 0.05j)),
    "advanced": function(REAL, at(REAL - 0.05j)),
    "spectral": table(REAL, -at(REAL + 0.05j).imag),
    "loop": archive(
        lambda file: layouts.gf(file, "G-0", 1 / (1j * BOTH - at(1j * BOTH)), "MeshImFreq", beta=BETA)
    ),
    "stored_solver": archive(stored_solver),
    "block2": archive(block2),
    "dlr_frequencies": dlr("MeshDLRImFreq"),
    "dlr_times": dlr("MeshDLRImTime"),
    "dlr_coefficients": dlr("MeshDLR"),
    "refreq": archive(
        lambda file: layouts.gf(file, "Delta_w", at(REAL + 0.05j), "MeshReFreq", min=-6, max=6)
    ),
    "refreq_points": archive(
        lambda file: layouts.gf(file, "Delta_w", at(REAL + 0.05j), "MeshReFreqPts", points=REAL)
    ),
}


def made(command):
    name = command.split()[0]
    FILES[name](name)
    return command


@pytest.mark.parametrize(
    ("command", "copies"),
    [
        ("alps_segment --kind tau --beta 20", 2),
        ("alps_matrix --kind tau --beta 20", 2),
        ("alps_hdf5 --kind tau --beta 20", 2),
        ("two_flavours --kind tau", 2),
        ("steps_from_1 --kind tau --beta 20 --no-binned", 1),
        ("positive --kind tau --negate", 1),
        ("reflected --kind tau --conjugate", 1),
        ("rounded --kind tau", 1),
        ("counted --beta 20", 1),
        ("counted_from_0 --beta 20", 1),
        ("error_bars", 1),
        ("fit_delta_orb1_s1.ed", 1),
        ("fit_delta_orb1_s1.ed --columns 1,4,2", 1),
        ("impG0_l11_s1_iw.ed --imag-first --kind weiss", 1),
        ("minus --negate", 1),
        ("inverse --kind inverse-weiss", 1),
        ("real_axis --kind real --eta 0.05", 1),
        ("real_axis --eta 0.05 --beta 20", 1),
        ("real_axis --kind real --eta 0.05 --grid log:0.1:20:40", 1),
        ("advanced --kind real --eta 0.05 --conjugate", 1),
        ("spectral --kind real --eta 0.05 --negate", 1),
        ("stored_solver", 2),
        ("block2", 2),
        ("dlr_frequencies", 1),
        ("dlr_times", 1),
        ("dlr_coefficients", 1),
        ("refreq --eta 0.05", 1),
        ("refreq_points --kind real --eta 0.05", 1),
    ],
)
def test_the_bath_comes_back_without_a_warning(cli, command, copies):
    bath = cli("fit", made(command), "--npoles 2 --format json").json
    close(bath["energies"], ENERGIES.repeat(copies), 2e-5)
    close(bath["couplings"]["real"], np.kron(COUPLINGS[:, None], np.eye(copies)), 2e-5)
    assert bath["warnings"] == []
    if "weiss" in command:
        close(bath["offset"]["real"], [[-1.0 * ("inverse" in command)]], 1e-7)


@pytest.mark.parametrize(
    ("command", "dropped"),
    [
        ("tau_with_errors --kind tau", "Column 3 "),
        ("bars_between", "Columns 3, 5 "),
        ("one_bar", "Column 4 "),
        ("renamed_fit", "Columns 3, 5 "),
    ],
)
def test_columns_that_are_left_out_on_a_guess_are_named(cli, command, dropped):
    bath = cli("fit", made(command), "--npoles 2 --format json").json
    close(bath["energies"], ENERGIES, 2e-5)
    close(bath["couplings"]["real"], COUPLINGS[:, None], 2e-5)
    (warning,) = bath["warnings"]
    assert warning["code"] == "columns-dropped" and warning["message"].startswith(dropped)
    picked = re.search(r"--columns \S+", warning["message"])[0]
    confirmed = cli("fit", command, picked, "--npoles 2 --format json").json
    assert (confirmed["energies"], confirmed["warnings"]) == (bath["energies"], [])


@pytest.mark.parametrize(
    ("command", "named", "unnamed"),
    [
        ("alps_segment", ["--kind tau", "--beta"], []),
        ("alps_segment --beta 20", ["--kind tau"], ["--beta"]),
        ("alps_matrix --kind tau", ["--beta"], ["--kind"]),
        ("two_flavours", ["--kind tau"], []),
        ("positive --kind tau", ["--negate", "--conjugate"], []),
        ("two_flavours --kind tau --negate", ["leave out --negate"], []),
        ("counted", ["--beta"], []),
        ("impG0_l11_s1_iw.ed --imag-first", ["--kind weiss"], []),
        ("loop", ["--kind"], []),
        ("inverse", ["--kind inverse-weiss"], ["--conjugate", "--imag-first"]),
        ("inverse --conjugate", ["out --conjugate", "--kind inverse-weiss"], ["--negate"]),
        ("inverse --kind weiss", ["--kind inverse-weiss"], ["--conjugate"]),
        ("minus", ["--negate", "--conjugate"], ["--imag-first"]),
        ("clean --conjugate", ["out --conjugate"], ["use"]),
        ("clean --kind weiss", ["out --kind weiss"], []),
        ("clean --kind real", ["leave out --kind real"], []),
        ("clean --kind tau", ["leave out --kind tau"], []),
        ("clean --columns 1,2,4", ["column 4"], []),
        ("clean --spins up-down", ["even number"], []),
        ("real_axis", ["--kind real"], ["--conjugate"]),
        ("spectral", ["--kind real"], []),
        ("advanced --kind real", ["--conjugate"], []),
        ("stored_solver --spins down-up", ["named as up"], []),
    ],
)
def test_a_refusal_names_the_likely_reading_and_no_other(refusal, command, named, unnamed):
    message = refusal("fit", made(command), "--npoles 2").lower()
    assert [words for words in named + unnamed if words in message] == named


@pytest.mark.parametrize(
    ("command", "code", "option"),
    [
        ("alps_segment --kind tau", "counted-axis", "--beta"),
        ("counted_from_0", "counted-axis", "--beta"),
        ("unnamed", "looks-like-green", "--kind weiss"),
    ],
)
def test_a_doubt_is_a_warning(cli, command, code, option):
    warnings = cli("fit", made(command), "--npoles 2 --format json").json["warnings"]
    assert option in {warning["code"]: warning["message"] for warning in warnings}[code]


@pytest.mark.parametrize("kind", ["real", "tau", "inverse-weiss"])
def test_a_complex_matrix_in_each_kind(kind):
    bath = random_bath(4, 4, 2, True)
    points, values = {
        "real": (2 * REAL, delta_of(*bath, 0.1 - 2j * REAL)),
        "tau": (TAU, layouts.in_time(*bath, TAU, BETA)),
        "inverse-weiss": (OMEGA, 1j * OMEGA[:, None, None] * np.eye(2) - delta_of(*bath, OMEGA)),
    }[kind]
    data = hybfit.read(save("d", points, values), kind=kind, eta=0.1 if kind == "real" else None)
    close(data.delta, delta_of(*bath, data.omega), 1e-5 * np.abs(data.delta).max())


def test_each_block_has_its_error_and_a_weak_orbital_a_warning(cli):
    bands = np.c_[semicircle(OMEGA, 0, 2), 1e-3 * semicircle(OMEGA, 0.3, 2)]
    outcome = cli("fit", save("d", OMEGA, bands), "--tol 1e-2 -o b.json --format json")
    found, bath = json.loads(Path("b.json").read_text()), hybfit.read_bath("b.json")
    error = np.linalg.norm(bath(1j * OMEGA)[:, 0, 0] - bands[:, 0]) / np.linalg.norm(bands[:, 0])
    assert [
        {key: block[key] for key in ("orbitals", "nbath", "relative_error")} for block in found["blocks"]
    ] == [
        {"orbitals": ["0"], "nbath": bath.nbath, "relative_error": pytest.approx(error)},
        {"orbitals": ["1"], "nbath": 0, "relative_error": 1},
    ]
    assert [warning["code"] for warning in found["warnings"]] == ["orbital-uncoupled"]
    assert "0 sites, relative error 1.00e+00" in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize("command", ["", "fit", "scan", "sweep", "check", "eval", "convert", "dmft"])
def test_help_on_a_stream_without_greek(command):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*COMMAND, *command.split(), "--help"], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"Usage" in done.stdout and b"\\u" not in done.stdout


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("clean", {"kind": ("delta", "inferred"), "parts": ("Re, Im", "inferred"), "axes": ("w", "file")}),
        ("error_bars", {"columns": ([1, 2, 3], "file"), "parts": ("Re, Im", "file")}),
        ("bars_between", {"columns": ([1, 2, 4], "inferred")}),
        ("fit_delta_orb1_s1.ed --columns 1,4,2", {"columns": ([1, 4, 2], "option")}),
        (
            "impG0_l11_s1_iw.ed --imag-first --kind weiss",
            {"kind": ("weiss", "option"), "parts": ("Im, Re", "option")},
        ),
        (
            "alps_segment --kind tau --beta 20",
            {"format": ("ALPS", "inferred"), "spins": ("up-down", "inferred")},
        ),
        ("alps_segment --kind tau --beta 20 --spins down-up", {"spins": ("down-up", "option")}),
        ("stored_solver", {"dataset": ("S/Delta_tau", "inferred"), "kind": ("tau", "file")}),
        (
            "spectral --kind real --eta 0.05",
            {"parts": ("Im alone", "file"), "sign": ("Γ = −Im Δ", "inferred")},
        ),
    ],
)
def test_each_decision_is_recorded_with_its_source(cli, command, expected):
    reading = cli("check", made(command), "--format json").json["reading"]
    found = {decision["what"]: (decision["value"], decision["source"]) for decision in reading}
    assert len(found) == len(reading)
    assert {what: found[what] for what in expected} == expected


def test_python_spells_the_overriding_option_as_a_keyword():
    options = {decision.what: decision.option for decision in hybfit.read(made("clean")).reading}
    assert options["parts"] == "`imag_first`"


def test_read_takes_every_declared_option_as_a_keyword():
    assert {*ReadOptions.names(), "path", "grid"} == set(inspect.signature(hybfit.read).parameters)
