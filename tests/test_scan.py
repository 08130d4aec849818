"""Scans of random starts, on one core and on several."""

import os
import shutil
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
        errors = np.array([minimum["error"] for minimum in result["minima"]])
        counts = np.array([minimum["count"] for minimum in result["minima"]])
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


@pytest.mark.slow
def test_mpi(cli):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [mpiexec, "-n", "3", *COMMAND, "scan", SAMPLE, *SCAN.split(), "--mpi"]
    assert subprocess.check_output(command, text=True, timeout=100) == cli("scan", SAMPLE, SCAN).out
