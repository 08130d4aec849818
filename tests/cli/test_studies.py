"""The files, plots and refusals of hybfit scan and hybfit sweep."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import SAMPLE


@pytest.mark.slow
@pytest.mark.parametrize(("command", "column"), [("scan --starts 4", "best_error"), ("sweep", "error")])
def test_table_csv_and_plot(cli, command, column):
    cli(command, SAMPLE, "--npoles 2,4 -o s.dat -o s.csv -o s.json --plot s.png")
    expected = [result[column] for result in json.loads(Path("s.json").read_text())["results"]]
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
