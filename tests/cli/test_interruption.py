"""Progress and Ctrl-C."""

import json
import os
import re
import signal
import subprocess
from itertools import count, islice
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, SAMPLE, SPIN_ORBIT, close, matsubara, shell

import hybfit
from hybfit.studies import Scanner

OMEGA = matsubara(40, 200)


@pytest.fixture
def interrupt(monkeypatch):
    """Ctrl-C, at so many baths into the search."""

    def after(steps):
        calls = count(1)

        def tick():
            if next(calls) == steps:
                raise KeyboardInterrupt

        monkeypatch.setattr("hybfit.fitting.watch.tick", tick)

    return after


@pytest.mark.parametrize("source", [SAMPLE, SPIN_ORBIT], ids=["one block", "two"])
@pytest.mark.parametrize(
    ("size", "steps"),
    [
        ("--nbath 12", 9),
        ("--tol 1e-3", 9),
        ("--npoles 3", 2),
        ("--npoles 3 --polish", 9),
        ("--nbath 12 --symmetry auto", 9),
    ],
)
def test_ctrl_c_keeps_the_best_bath_with_its_true_error(cli, interrupt, source, size, steps):
    interrupt(steps)
    cli("fit", source, size, "-o b.json", status=130)
    stored, data, bath = (
        json.loads(Path("b.json").read_text()),
        hybfit.read(source),
        hybfit.read_bath("b.json"),
    )
    assert stored["status"] == "interrupted"
    close(stored["error"], np.linalg.norm(bath(1j * data.omega) - data.delta) / len(data.omega))
    assert stored["relative_error"] < 0.9
    assert "nbath" not in size or bath.nbath <= 12


def test_ctrl_c_replaces_nothing_and_leaves_no_unmarked_file(cli, interrupt):
    Path("b.json").write_text("earlier")
    for _ in range(2):
        interrupt(9)
        assert "b.interrupted" in cli("fit", SAMPLE, "--nbath 12 -o b.json -o b.fcidump", status=130).err
    assert Path("b.json").read_text() == "earlier"
    names = {f"b.interrupted{number}.{ending}" for number in ("", "-2") for ending in ("json", "fcidump")}
    assert set(os.listdir()) == names | {"b.json"}


def test_ctrl_c_keeps_the_finished_sizes_of_a_sweep(cli, interrupt):
    interrupt(400)
    cli("sweep", SAMPLE, "--nbath 2:20:2 -o s.json -o s.dat", status=130)
    stored = json.loads(Path("s.json").read_text())
    sizes = [result["settings"]["nbath"] for result in stored["results"]]
    assert stored["status"] == "interrupted" and "# status: interrupted" in Path("s.dat").read_text()
    assert 0 < len(sizes) < 10 and sizes == list(range(2, 2 * len(sizes) + 1, 2))


@pytest.mark.slow
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_progress_names_size_and_error_until_a_real_ctrl_c(jobs):
    np.savez("shell.npz", omega=OMEGA, delta=shell(0, 6, OMEGA))
    with subprocess.Popen(
        [*COMMAND, "fit", "shell.npz", "--nbath", "30", "--starts", "5000", "--jobs", jobs, "-o", "b.json"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        line = next(line for line in process.stderr if "so far" in line)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    shown = float(re.fullmatch(r"fitting 30 sites, best relative error so far (\S+) \(\d+ s\)\n", line)[1])
    assert json.loads(Path("b.json").read_text())["relative_error"] < 1.01 * shown


@pytest.fixture
def interrupt_scan(monkeypatch):
    """Ctrl-C, once so many starts of a scan have finished."""
    run = Scanner._ends

    def after(starts):
        def cut_short(self, executor):
            yield from islice(run(self, executor), starts)
            raise KeyboardInterrupt

        monkeypatch.setattr(Scanner, "_ends", cut_short)

    return after


def test_ctrl_c_in_a_scan_keeps_the_finished_starts_and_replaces_nothing(cli, interrupt_scan):
    Path("s.json").write_text("earlier")
    interrupt_scan(3)
    outcome = cli("scan", SAMPLE, "--npoles 2 -o s.json -o s.dat -o s.csv", status=130)
    assert set(os.listdir()) == {"s.json", "s.interrupted.json", "s.dat", "s.interrupted.csv"}
    assert Path("s.json").read_text() == "earlier"
    assert "s.interrupted.json" in outcome.err
    stored = json.loads(Path("s.interrupted.json").read_text())
    assert (stored["status"], stored["results"][0]["starts"]) == ("interrupted", 3)
    assert "# status: interrupted" in Path("s.dat").read_text()


def test_ctrl_c_before_any_start_has_finished_writes_nothing(cli, interrupt_scan):
    interrupt_scan(0)
    assert "nothing is written" in cli("scan", SAMPLE, "--npoles 2 -o s.json", status=130).err
    assert os.listdir() == []


@pytest.mark.slow
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_real_ctrl_c_ends_a_scan_and_its_workers(jobs):
    options = ["--npoles", "3", "--starts", "100000", "--jobs", jobs, "-o", "scan.json"]
    with subprocess.Popen(
        [*COMMAND, "scan", SAMPLE, *options],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        # The signal waits until the scan itself says that a start has finished, however busy the machine is.
        line = next(line for line in process.stderr if re.match(r"[1-9]\d* of 100000", line))
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert int(line.split()[0]) <= json.loads(Path("scan.json").read_text())["results"][0]["starts"] < 100000
