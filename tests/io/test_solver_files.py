"""Each solver format, read back by code that shares nothing with its writer."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf.tools import fcidump
from scipy.linalg import block_diag
from support import SAMPLE, SPIN_ORBIT, close, delta_of, joined, matsubara, random_bath, semicircle

import hybfit

OMEGA = matsubara(20, 60)
BANDS = np.column_stack([semicircle(OMEGA, centre) for centre in (-0.4, 0.1, 0.5, 0.9)])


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


def spin_file(up, down):
    np.savez("d.npz", omega=OMEGA, delta=np.stack([up, down], axis=1))
    return "d.npz"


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
    close(downfolded(matrix, 6), delta)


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


def test_edipack_normal(written, cli):
    source = spin_file(BANDS[:, :2, None] * np.eye(2), BANDS[:, 2:, None] * np.eye(2))
    summary, delta = written(source, "--npoles 3 --format edipack-normal -o out")
    table = np.loadtxt(Path("out").read_text().splitlines()[1:], comments=None)
    close(delta_of(table[:, ::2].T.ravel(), block_diag(*table.T[1::2, :, None]), OMEGA), delta)
    assert "NBATH=3 NORB=2 NSPIN=2" in summary
    close(hybfit.read_bath("out")(1j * OMEGA), delta)
    again = cli("fit d.npz --npoles 3 --init out --format edipack-normal").out
    close(np.loadtxt(again.splitlines()), table, 1e-4)


def test_edipack_hybrid(written):
    source = spin_file(*(delta_of(*random_bath(seed, 6, 2), OMEGA) for seed in (1, 2)))
    summary, delta = written(source, "--npoles 6 --format edipack-hybrid -o out")
    header, *rows = Path("out").read_text().splitlines()
    table = np.loadtxt(rows, comments=None)
    assert header.split()[:3] == ["#Ek_s1", "Vk_l1_s1", "Vk_l2_s1"]
    close(delta_of(table[:, ::3].T.ravel(), block_diag(table[:, 1:3], table[:, 4:]), OMEGA), delta)
    assert "NBATH=6 NORB=2 NSPIN=2" in summary
    close(hybfit.read_bath("out")(1j * OMEGA), delta)


@pytest.mark.parametrize("nbath", [11, 12])
def test_edipack_refuses_unequal_shares_of_nbath(refusal, nbath):
    source = spin_file(BANDS[:, :2, None] * np.eye(2) * [1, 0.01], BANDS[:, 2:, None] * np.eye(2))
    assert "--npoles" in refusal("fit", source, f"--nbath {nbath} --format edipack-normal")


@pytest.mark.parametrize(
    ("source", "form", "remedy"),
    [
        (SPIN_ORBIT, "fcidump", "--real"),
        (SPIN_ORBIT, "edipack-hybrid", "--real"),
        (SAMPLE, "edipack-normal", "--format edipack-hybrid"),
    ],
    ids=["fcidump", "hybrid", "normal"],
)
def test_a_bath_that_a_format_cannot_hold_is_refused_before_the_fit(
    refusal, monkeypatch, source, form, remedy
):
    monkeypatch.delattr("hybfit.fitting.fitter.Fitter.fit")
    assert remedy in refusal("fit", source, "--npoles 2 --format", form)
