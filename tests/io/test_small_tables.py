"""No small table, however degenerate, gives a traceback in a command that reads it."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

COLUMNS = {
    "zero": lambda n: 0.0 * n,
    "one": lambda n: 1.0 + 0 * n,
    "constant": lambda n: -0.3 + 0 * n,
    "count": lambda n: 1.0 * n,
    "count from 1": lambda n: n + 1.0,
    "index": lambda n: n // 2 + 1.0,
    "alternating": lambda n: 1.0 * (n % 2),
    "frequency": lambda n: (2 * n + 1) * np.pi / 10,
    "two runs": lambda n: (2 * (n % max(len(n) // 2, 1)) + 1) * np.pi / 10,
    "both signs": lambda n: n - (len(n) - 1) / 2,
    "real part": lambda n: 0.1 / (1 + n**2),
    "imaginary part": lambda n: -0.5 / (1 + n),
    "noise": lambda n: np.sin(7.0 * n**2 + 1),
    "tiny": lambda n: -1e-200 / (1 + n),
    "huge": lambda n: -1e59 / (1 + n),
}
OPTIONS = [
    "",
    "--beta 10",
    "--kind tau",
    "--kind tau --beta 10",
    "--kind real",
    "--eta 0.1",
    "--kind weiss",
    "--kind inverse-weiss --beta 10",
    "--axes spin,w",
    "--axes w,col,row --beta 10",
    "--axes orbital,w --kind real",
    "--layout upper",
    "--imag-first",
    "--columns 1,2,2",
]
NAMES = ["d", "Delta.inp", "delta_mat.dat", "imag-hyb-a.dat", "fit_delta.ed", "G0.dat", "Sigma.dat"]


def try_commands(cli, name, rows, kinds, options):
    np.savetxt(name, np.column_stack([COLUMNS[kind](np.arange(rows)) for kind in kinds]))
    assert cli("convert", name, status=None).status in (0, 2)
    assert cli("fit", name, options, "--nbath 2 --maxiter 20", status=None).status in (0, 2, 3)
    checked = cli("check", name, options, "--format json", status=None)
    assert checked.status in (0, 2)
    if checked.status == 0 and "command" in checked.json:
        words = map(Path, shlex.split(checked.json["command"])[1:])
        outcome = cli(*words, "--maxiter 20", status=None)
        assert outcome.status in (0, 3), outcome.err


@pytest.mark.slow
@settings(max_examples=100)
@given(
    name=st.sampled_from(NAMES),
    rows=st.sampled_from([1, 2, 3, 4, 8, 9, 16]),
    kinds=st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=9),
    options=st.sampled_from(OPTIONS),
)
def test_any_small_table(cli, name, rows, kinds, options):
    try_commands(cli, name, rows, kinds, options)
