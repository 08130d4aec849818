"""hybfit scan and hybfit sweep, on one core and on several."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, SAMPLE, close, sample

import hybfit

SCAN = "--npoles 2,3 --starts 24 --range -10:10 --format json"


def test_a_scan_counts_its_minima(cli):
    document = cli("scan", SAMPLE, SCAN).json
    assert (document["format"], document["version"]) == ("hybfit-scan", 1)
    for result, npoles in zip(document["results"], (2, 3), strict=True):
        errors, counts = (np.array([each[key] for each in result["minima"]]) for key in ("error", "count"))
        assert (result["npoles"], result["starts"], counts.sum()) == (npoles, 24, 24)
        assert (np.diff(errors) >= 0).all()
        assert result["success_rate"] == counts[errors <= 1.01 * errors[0]].sum() / 24
        assert result["best_error"] == pytest.approx(hybfit.fit(*sample("delta"), npoles=npoles).error)


def test_mirror_images_are_kept_apart():
    scan = hybfit.scan(*sample("hubbard_3x3"), npoles=3, starts=20, range=(-10, 10))
    first, second = scan.minima[:2]
    close(first.poles, -np.flip(second.poles), 1e-3)
    assert abs(first.poles[1]) > 1
    assert scan.max_pole_std < 1e-3


def test_the_result_depends_on_the_seed_and_not_on_the_workers():
    def scan(**options):
        return hybfit.scan(*sample("delta"), npoles=4, starts=16, **options)

    with ThreadPoolExecutor(3) as pool:
        assert scan() == scan(jobs=2) == scan(executor=pool) != scan(seed=1)


def test_mpi(cli):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [mpiexec, "-n", "3", *COMMAND, "scan", SAMPLE, *SCAN.split(), "--mpi"]
    assert subprocess.check_output(command, text=True, timeout=100) == cli("scan", SAMPLE, SCAN).out


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c_writes_what_is_finished(jobs):
    options = ["--npoles", "3", "--starts", "100000", "--jobs", jobs, "-o", "scan.json"]
    with subprocess.Popen(
        [*COMMAND, "scan", SAMPLE, *options],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert "of 100000" in process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert 0 < json.loads(Path("scan.json").read_text())["results"][0]["starts"] < 100000


@pytest.mark.parametrize(
    ("sizes", "expected"), [("npoles 2:4", [2, 3, 4]), ("nbath 4:12:4", [4, 8, 12]), ("nbath 9,3", [3, 9])]
)
def test_a_sweep_gives_the_fits_of_its_sizes(cli, sizes, expected):
    document = cli("sweep", SAMPLE, f"--{sizes} --format json").json
    assert document["format"] == "hybfit-sweep"
    for bath, size in zip(document["results"], expected, strict=True):
        assert bath["error"] == pytest.approx(
            hybfit.fit(*sample("delta"), **{sizes.split()[0]: size}).error, rel=1e-4
        )


@pytest.mark.parametrize(("command", "column"), [("scan --starts 4", "best_error"), ("sweep", "error")])
def test_table_csv_and_plot(cli, command, column):
    cli(command, SAMPLE, "--npoles 2,4 -o s.dat -o s.csv -o s.json --plot s.png")
    expected = [each[column] for each in json.loads(Path("s.json").read_text())["results"]]
    rows = csv.DictReader(Path("s.csv").read_text().splitlines())
    assert list(dict.fromkeys(float(row[column]) for row in rows)) == expected
    index = Path("s.dat").read_text().split()[1:].index(column)
    assert np.loadtxt("s.dat", usecols=index) == pytest.approx(expected, rel=1e-4)
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("sweep --npoles 4:2", "expected sizes"),
        ("sweep --npoles 1:999999999", "limit"),
        ("sweep --nbath 0:3", "at least 1"),
        ("scan --npoles 2 --range 3:1", "LO must lie below"),
        ("scan --npoles 2 --starts 0", "--starts"),
        ("scan --npoles 2 --jobs 0", "--jobs"),
    ],
)
def test_bad_options(refusal, options, cause):
    assert cause in refusal(options, SAMPLE)
