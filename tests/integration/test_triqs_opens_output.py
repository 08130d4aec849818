"""TRIQS's HDFArchive reads hybfit's HDF5 files, and finds in them what their JSON twins have."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, close

h5 = pytest.importorskip("h5", reason="TRIQS is not installed")

STORED = ROOT / "tests/released/d0888af"


def assert_same(stored, expected):
    if isinstance(stored, h5.HDFArchiveGroup):
        members = expected.items() if isinstance(expected, dict) else enumerate(expected)
        members = {str(key): value for key, value in members if value is not None}
        assert set(stored) == set(members)
        for key, value in members.items():
            assert_same(stored[key], value)
    elif isinstance(stored, list):
        assert stored == [string or "" for string in expected]
    else:
        assert np.array_equal(stored, expected)


@pytest.mark.parametrize("ending", ["", ".chain", ".double-chain"])
@pytest.mark.parametrize(
    "command",
    [
        ["convert", STORED / "replicas.json"],
        ["fit", STORED / "inputs/spins.dat", "--nbath 2 --bound --level -1"],
        ["convert named.dat"],
    ],
)
def test_every_key_of_a_bath(cli, command, ending):
    Path("named.dat").write_text("# orbitals: t₂g↑ t₂g↓\n1 0.5 0.5\n", "utf-8")
    cli(*command, f"-o b{ending}.h5 -o b{ending}.json")
    with h5.HDFArchive(f"b{ending}.h5", "r") as archive:
        assert_same(archive, json.loads(Path(f"b{ending}.json").read_text()))


def test_what_describes_an_evaluated_function(cli):
    """`delta` itself is in h5py's complex type, of which HDFArchive reads no arrays."""
    cli("eval", STORED / "spins.json", "--grid real:-1:1:3:0.1 -o d.h5")
    with h5.HDFArchive("d.h5", "r") as archive:
        close(archive["omega"], [-1, 0, 1])
        assert [archive[key] for key in ("kind", "eta", "spins")] == ["real", 0.1, ["down", "up"]]
