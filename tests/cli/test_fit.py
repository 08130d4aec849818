"""hybfit fit and hybfit eval, as a user types them."""

import json
import os
import pty
import re
import shlex
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import (
    BETHE,
    COMMAND,
    SAMPLE,
    SPIN_ORBIT,
    TABLES,
    close,
    delta_of,
    joined,
    matsubara,
    sample,
    save,
    semicircle,
    with_noise,
)

import hybfit

OMEGA = matsubara(20, 30)
DELTA = semicircle(OMEGA, 0.2)


def stated(text, name):
    return float(re.search(rf"\b{name}: (\S+)", text)[1])


@pytest.mark.parametrize("options", ["--npoles 6", "--nbath 7", "--npoles 6 --digits 2"])
def test_the_table_states_the_errors_of_its_own_digits(cli, options):
    text = cli("fit", SAMPLE, options).out
    table, (omega, delta) = np.loadtxt(text.splitlines()), sample("delta")
    misfit = delta_of(table[:, 0], table[:, 1:], omega) - delta
    assert stated(text, "error") == pytest.approx(np.linalg.norm(misfit) / 50, rel=1e-8)
    assert stated(text, "relative_error") == pytest.approx(
        np.linalg.norm(misfit) / np.linalg.norm(delta), rel=1e-8
    )
    assert stated(text, "max_error") == pytest.approx(np.abs(misfit).max(), rel=1e-8)


def test_the_table_has_the_papers_layout(cli):
    groups = [np.loadtxt(part.splitlines()) for part in cli("fit", SAMPLE, "--npoles 4").out.split("\n\n")]
    assert [np.ptp(group[:, 0]) for group in groups] == [0] * 4
    assert (np.diff([group[0, 0] for group in groups]) > 0).all()
    assert all((np.diff((group[:, 1:] ** 2).sum(1)) > -1e-3).all() for group in groups)


def test_the_default_digits_cost_no_accuracy(cli):
    exact = cli("fit", BETHE, "--npoles 11 --format json").json["error"]
    assert stated(cli("fit", BETHE, "--npoles 11").out, "error") < 1.001 * exact
    assert stated(cli("fit", BETHE, "--npoles 11 --digits 4").out, "error") > 1.001 * exact


def test_json_and_hdf5_hold_the_same_under_the_same_names(cli):
    cli("fit", SPIN_ORBIT, "--npoles 3 --offset -o b.json -o b.h5")
    document, (omega, delta) = json.loads(Path("b.json").read_text()), sample("t2g_soc_beta40")
    model = delta_of(np.array(document["energies"]), joined(document["couplings"]), omega)
    assert np.abs(model + joined(document["offset"]) - delta).max() == pytest.approx(document["max_error"])
    assert (document["format"], document["version"], document["status"]) == ("hybfit-bath", 1, "converged")
    assert sum(document["ranks"]) == len(document["energies"])
    with h5py.File("b.h5") as file:
        for name in ("energies", "poles", "ranks", "error", "relative_error", "max_error", "version"):
            close(file[name][()], document[name], 0)
        close(joined(file["couplings"]), joined(document["couplings"]), 0)
        assert file["settings/npoles"][()] == 3


@pytest.mark.parametrize("name", ["b.dat", "b.json", "b.h5"])
def test_every_bath_file_gives_back_its_delta(cli, name):
    cli("fit", SPIN_ORBIT, "--npoles 3 --offset --digits 12 -o", name)
    cli("eval", name, "--grid matsubara:40:41 -o d.h5 -o d.dat")
    omega, delta = sample("t2g_soc_beta40")
    bath = hybfit.fit(omega, delta, npoles=3, offset=True).bath
    for data in map(hybfit.read, ("d.h5", "d.dat")):
        close(data.delta, bath(1j * data.omega))
    cli("fit", SPIN_ORBIT, "--npoles 3 --offset --init", name, "-o again.json")
    close(hybfit.read_bath("again.json").couplings, bath.couplings, 1e-3)


def test_the_same_input_gives_the_same_bytes():
    names = ["b.dat", "b.json", "b.h5", "b.tex", "b.svg"]
    outputs = [word for name in names[:-1] for word in ("-o", name)]
    runs = []
    for jobs in "12":
        options = ["--nbath", "6", "--starts", "3", "--jobs", jobs, "--plot", "b.svg", "-q"]
        environment = os.environ | {"PYTHONHASHSEED": jobs, "OMP_NUM_THREADS": jobs}
        subprocess.run([*COMMAND, "fit", SPIN_ORBIT, *options, *outputs], check=True, env=environment)
        runs.append([Path(name).read_bytes() for name in names])
    assert runs[0] == runs[1]


def test_a_pipeline():
    program, bath = shlex.join(COMMAND), shlex.quote(str(TABLES / "2x2_Np4_lin.dat"))
    line = f"{program} eval {bath} --grid log:0.01:40:50 | {program} fit - --npoles 4 | head"
    done = subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, check=True)
    close(np.loadtxt(done.stdout.splitlines())[:, 0], np.loadtxt(TABLES / "2x2_Np4_lin.dat")[0, 0], 1e-6)
    assert "16 sites on 4 poles" in done.stderr
    assert "\x1b" not in done.stderr


def test_a_closed_pipe_ends_the_program_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, "fit", SAMPLE, "--npoles", "2"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_terminal_gets_colour():
    master, slave = pty.openpty()
    command, environment = [*COMMAND, "fit", SAMPLE, "--npoles", "2"], {"TERM": "xterm", "PATH": ""}
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=slave, env=environment, check=True)
    assert b"\x1b[" in os.read(master, 10_000)
    assert b"\x1b" not in done.stdout
    os.close(master)
    os.close(slave)


def test_version_and_help(cli):
    assert cli("--version").out == f"hybfit {hybfit.__version__}\n"
    for command in ("fit", "scan", "sweep", "check", "eval", "dmft"):
        assert command in cli("--help").out
        assert "--quiet" in cli(command, "--help").out


def test_quiet_leaves_the_warnings(cli):
    assert cli("fit", SAMPLE, "--npoles 4 --quiet").err == ""
    assert cli("fit", SAMPLE, "--npoles 3 --quiet").err.startswith("warning [symmetry-broken]")


def test_the_iteration_limit_exits_3_with_a_bath(cli):
    outcome = cli("fit", SAMPLE, "--npoles 4 --init -20,-1,1,20 --local --maxiter 1 --format json", status=3)
    assert outcome.json["status"] == "max-iterations"
    assert "--maxiter" in outcome.err


def test_a_tolerance_below_the_noise_exits_3_and_names_the_noise(cli):
    omega = matsubara(20, 300)
    outcome = cli("fit", save("d.dat", omega, with_noise(semicircle(omega), 2e-3)), "--tol 1e-6", status=3)
    assert len(np.loadtxt(outcome.out.splitlines())) <= 7
    assert float(re.search(r"noise level.* about (\S+)\. ", outcome.err)[1]) == pytest.approx(2e-3, rel=0.1)


def damaged(line, change):
    lines = save("d.dat", OMEGA, DELTA).read_text().splitlines()
    lines[line - 1] = change(lines[line - 1])
    return "\n".join(lines).encode() + b"\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: None, "no such file"),
        (lambda: b"", "empty"),
        (lambda: b"# a comment\n", "no rows"),
        (lambda: bytes(range(256)) * 9, "binary"),
        (lambda: SAMPLE.read_bytes()[:3000], "truncated"),
        (lambda: damaged(1, str)[:-40], "truncated"),
        (lambda: damaged(1, str)[:-8], "truncated"),
        (lambda: damaged(7, lambda line: line + " 1.0"), "line 7 has 4 columns"),
        (lambda: damaged(9, lambda line: line.rsplit(" ", 1)[0] + " NaN"), "line 9, column 3 is NaN"),
        (lambda: b"1 2 -3 4\n2 2 -3 4\n4 1 -1 1\n", "4 columns fit no layout"),
        (lambda: save("d.dat", OMEGA, DELTA.conj()).read_bytes(), "--conjugate"),
        (lambda: save("d.dat", OMEGA[:2], DELTA[:2]).read_bytes(), "more poles than 2 frequencies"),
    ],
)
def test_a_bad_file_is_named_and_nothing_is_lost(refusal, content, cause):
    if content() is not None:
        Path("input").write_bytes(content())
    Path("bath.dat").write_text("earlier")
    message = refusal("fit input --npoles 3 -o bath.dat")
    assert cause in message
    assert "input" in message
    assert Path("bath.dat").read_text() == "earlier"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "one size"),
        ("--npoles 0", "--npoles"),
        ("--npoles two", "--npoles"),
        ("--npoles 2 --nbath 2", "only one size"),
        ("--tol -1", "--tol"),
        *(
            (f"--npoles 2 --grid {grid}", f"--grid {grid}")
            for grid in ("linear:0:40", "log:0:4:9", "linear:4:1:9", "cubic:1:2:3", "linear:0:nan:9")
        ),
        ("--npoles 2 --format yaml", "--format"),
        ("--npoles 2 --digits 999", "--digits"),
        ("--npoles 2 --plot a.gif", ".png"),
        ("--npoles 2 --init 1,x", "--init"),
        ("--npoles 2 --weight w", "--weight"),
        ("--npoles 2 --symmetry hp", "--symmetry"),
        ("--npoles 2 --layout full", "does not apply"),
        ("--npoles 2 --threshold 100", "--threshold"),
        ("--nbath 2 --solver cvxpy", "--npoles"),
        ("--npoles 2 -o nowhere/b.json", "directory does not exist"),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_lost(refusal, options, cause):
    Path("bath.dat").write_text("earlier")
    assert cause in refusal("fit", SAMPLE, options, "-o bath.dat")
    assert Path("bath.dat").read_text() == "earlier"


def test_eval_refuses_a_pole_on_the_grid_and_a_delta_for_a_bath(refusal):
    Path("bath.dat").write_text("0 1\n1 1\n")
    assert "pole at 0" in refusal("eval bath.dat --grid linear:0:1:5")
    assert "not a bath" in refusal("eval", BETHE, "--grid linear:1:2:5")


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_plots(cli, ending, start):
    cli("fit", SAMPLE, f"--npoles 2 --plot p.{ending}")
    assert Path(f"p.{ending}").read_bytes().startswith(start)


def test_a_delta_of_zeros_gets_an_empty_bath(cli):
    stored = cli("fit", save("d.dat", OMEGA, 0 * DELTA), "--npoles 3 --format json").json
    assert (stored["energies"], [warning["code"] for warning in stored["warnings"]]) == (
        [],
        ["no-hybridization"],
    )
