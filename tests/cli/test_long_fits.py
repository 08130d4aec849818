"""Large baths, workers, progress and Ctrl-C."""

import json
import os
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, SAMPLE, SPIN_ORBIT, close, delta_of, matsubara, sample, semicircle

import hybfit

OMEGA = matsubara(40, 200)


def shell(seed, orbitals):
    """Many weak complex levels, as a band has."""
    random = np.random.default_rng(seed)
    return delta_of(
        random.uniform(-4, 4, 40 * orbitals),
        random.normal(size=(40 * orbitals, orbitals, 2)) @ [0.05, 0.05j],
        OMEGA,
    )


def test_a_large_bath_comes_close_to_its_proven_bound():
    result = hybfit.fit(OMEGA, shell(0, 10), nbath=60, bound=True)
    assert (result.status, result.bath.nbath) == ("converged", 60)
    assert result.error < 1.5 * result.lower_bound


def test_many_digits_of_a_cold_metal():
    omega = matsubara(2000, 10_000)
    result = hybfit.fit(omega, semicircle(omega), tol=1e-8, bound=True)
    assert result.relative_error <= 1e-8
    assert result.bath.nbath <= result.least_nbath + 1


def test_a_long_diagonal_is_never_made_a_matrix():
    omega = matsubara(50, 4096)
    result = hybfit.fit(omega, semicircle(omega[:, None], np.repeat([-0.5, 0.5], 64)), npoles=3)
    assert (result.bath.nbath, result.stored.values.size) == (384, 4096 * 128)


@pytest.mark.parametrize(
    "options",
    [
        "blocks.npz --tol 1e-2",
        "blocks.npz --npoles 4",
        "shell.npz --nbath 30",
        "shell.npz --tol 0.2 --symmetry auto",
    ],
)
def test_workers_change_no_byte(cli, options):
    np.savez("blocks.npz", omega=OMEGA, delta=np.stack([shell(seed, 2) for seed in range(3)], axis=1))
    np.savez("shell.npz", omega=OMEGA, delta=shell(0, 6))
    assert cli("fit", options, "--format json").out == cli("fit", options, "--format json --jobs 2").out


def test_an_executor_gets_the_candidates():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    with Counting(2) as pool:
        shared = hybfit.fit(*sample("delta"), nbath=12, executor=pool)
    assert pool.tasks > 4
    assert shared.error == hybfit.fit(*sample("delta"), nbath=12).error


@pytest.fixture
def interrupt(monkeypatch):
    """Ctrl-C, at so many baths into the search."""

    def after(steps):
        calls = count(1)

        def tick():
            if next(calls) == steps:
                raise KeyboardInterrupt

        monkeypatch.setattr("hybfit.fitting.model.watch.tick", tick)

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
        assert "b.interrupted" in cli("fit", SAMPLE, "--nbath 8 -o b.json -o b.fcidump", status=130).err
    assert Path("b.json").read_text() == "earlier"
    names = {f"b.interrupted{number}.{ending}" for number in ("", "-2") for ending in ("json", "fcidump")}
    assert set(os.listdir()) == names | {"b.json"}


def test_ctrl_c_keeps_the_finished_sizes_of_a_sweep(cli, interrupt):
    interrupt(400)
    cli("sweep", SAMPLE, "--nbath 2:20:2 -o s.json -o s.dat", status=130)
    stored = json.loads(Path("s.json").read_text())
    sizes = [each["settings"]["nbath"] for each in stored["results"]]
    assert stored["status"] == "interrupted" and "# status: interrupted" in Path("s.dat").read_text()
    assert 0 < len(sizes) < 10 and sizes == list(range(2, 2 * len(sizes) + 1, 2))


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_progress_names_size_and_error_until_a_real_ctrl_c(jobs):
    np.savez("shell.npz", omega=OMEGA, delta=shell(0, 6))
    with subprocess.Popen(
        [*COMMAND, "fit", "shell.npz", "--nbath", "30", "--starts", "5000", "--jobs", jobs, "-o", "b.json"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        line = next(each for each in process.stderr if "so far" in each)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    shown = float(re.fullmatch(r"fitting 30 sites, best relative error so far (\S+) \(\d+ s\)\n", line)[1])
    assert json.loads(Path("b.json").read_text())["relative_error"] < 1.01 * shown
