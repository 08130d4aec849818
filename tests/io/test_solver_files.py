"""FCIDUMP, h0.in and the chain, read back by code that shares nothing with their writers."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf.tools import fcidump
from support import SAMPLE, SPIN_ORBIT, close, delta_of, joined, matsubara

OMEGA = matsubara(20, 60)


@pytest.fixture
def written(cli):
    """Writes a format, and gives the summary and the Δ of the same bath."""

    def run(source, options):
        summary = cli("fit", source, options, "-o bath.json").err
        bath = json.loads(Path("bath.json").read_text())
        delta = delta_of(np.array(bath["energies"]), joined(bath["couplings"]), OMEGA)
        return summary, delta + (joined(bath["offset"]) if bath["offset"] else 0)

    return run


def downfolded(matrix, size):
    green = np.linalg.inv(1j * OMEGA[:, None, None] * np.eye(len(matrix) - size) - matrix[size:, size:])
    return matrix[:size, :size] + matrix[:size, size:] @ green @ matrix[size:, :size]


@pytest.mark.parametrize("options", ["--npoles 4", "--nbath 5 --offset"])
def test_fcidump(written, options):
    _, delta = written(SAMPLE, f"{options} --format fcidump -o out")
    integrals = fcidump.read("out", verbose=False)
    close(downfolded(integrals["H1"], 4), delta)
    assert not integrals["H2"].any()


def test_h0(written):
    _, delta = written(SPIN_ORBIT, "--npoles 3 --offset -o h0.in")
    row, column, real, imaginary = np.loadtxt("h0.in", unpack=True)
    matrix = np.zeros((int(row.max()) + 1,) * 2, complex)
    matrix[row.astype(int), column.astype(int)] = real + 1j * imaginary
    # The sample's spins are interleaved, and the file has spin up first.
    order = [0, 2, 4, 1, 3, 5]
    close(downfolded(matrix, 6), delta[:, order][:, :, order])


@pytest.mark.parametrize("name", ["b.chain.json", "b.chain.h5"])
@pytest.mark.parametrize(
    ("source", "size"), [(SPIN_ORBIT, "--nbath 14 --offset"), (SAMPLE, "--npoles 8")], ids=["a", "b"]
)
def test_chain(written, name, source, size):
    _, delta = written(source, f"{size} -o {name}")
    chain = json.loads(Path(name).read_text()) if name.endswith("json") else h5py.File(name)
    inner = 0
    for shell in reversed(range(len(chain["sizes"]))):
        onsite, hopping = (
            joined(chain[key][shell if isinstance(chain, dict) else str(shell)])
            for key in ("onsite", "hopping")
        )
        green = np.linalg.inv(1j * OMEGA[:, None, None] * np.eye(len(onsite)) - onsite - inner)
        inner = hopping @ green @ hopping.conj().T
    close(inner + (joined(chain["offset"]) if chain.get("offset") else 0), delta)


def test_a_complex_bath_is_refused_for_fcidump_before_the_fit(refusal, monkeypatch):
    monkeypatch.delattr("hybfit.fitting.fitter.Fitter.fit")
    assert "--real" in refusal("fit", SPIN_ORBIT, "--npoles 2 --format fcidump")
