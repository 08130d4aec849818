"""EDIpack's baths of single levels, read back as EDIpack's source reads them."""

from pathlib import Path

import layouts
import numpy as np
import pytest
from scipy.linalg import block_diag
from support import (
    SAMPLE,
    SPIN_ORBIT,
    close,
    delta_of,
    diagonal,
    random_bath,
    semicircle,
    superconductor,
)

import hybfit


def bands(omega, *centres):
    return diagonal(semicircle(omega[:, None], np.array(centres)))


def test_a_normal_bath(written, cli, omega):
    spins = np.stack([bands(omega, -0.4, 0.1), bands(omega, 0.5, 0.9)], axis=1)
    given, delta = written(spins, "--npoles 3 --format edipack-normal")
    table = np.loadtxt(Path("out").read_text().splitlines()[1:], comments=None)
    close(delta_of(table[:, ::2].T.ravel(), block_diag(*table.T[1::2, :, None]), omega), delta)
    assert (given["NBATH"], given["NORB"], given["NSPIN"]) == (3, 2, 2)
    again = cli("fit d.npz --npoles 3 --init out --format edipack-normal").out
    close(np.loadtxt(again.splitlines()), table, 1e-4)


def test_a_hybrid_bath(written, omega):
    spins = np.stack([delta_of(*random_bath(seed, 6, 2), omega) for seed in (1, 2)], axis=1)
    given, delta = written(spins, "--npoles 6 --format edipack-hybrid")
    header, *rows = Path("out").read_text().splitlines()
    table = np.loadtxt(rows, comments=None)
    assert header.split()[:3] == ["#Ek_s1", "Vk_l1_s1", "Vk_l2_s1"]
    close(delta_of(table[:, ::3].T.ravel(), block_diag(table[:, 1:3], table[:, 4:]), omega), delta)
    assert (given["NBATH"], given["NORB"], given["NSPIN"]) == (6, 2, 2)


@pytest.mark.parametrize(
    ("kind", "orbitals", "options"),
    [
        ("normal", 1, "--nbath 6 --symmetry nambu"),
        ("hybrid", 2, "--nbath 6 --symmetry nambu"),
        ("hybrid", 2, "--nbath 4 --ansatz pairs"),
    ],
)
def test_superconducting_levels(written, omega, kind, orbitals, options):
    given, fitted = written(superconductor(3, 3, orbitals, omega), f"{options} --format edipack-{kind}")
    normal, anomalous = layouts.edipack_superconductor("out", given, omega)
    assert given["ED_MODE"] == "superc"
    close(normal, fitted[:, :orbitals, :orbitals])
    close(anomalous, fitted[:, :orbitals, orbitals:])


def test_free_nambu_sites_that_are_no_levels_are_refused(refusal, omega):
    np.savez("d.npz", omega=omega, delta=superconductor(3, 3, 2, omega))
    assert "--ansatz pairs" in refusal("fit d.npz --nbath 4 --symmetry nambu --format edipack-hybrid")


def test_a_weak_element_between_orbitals_is_left_out_on_request(written, refusal, omega):
    delta = bands(omega, 0.2, -0.4) + 1e-4 / (1j * omega[:, None, None] - 0.1)
    given, fitted = written(delta, "--npoles 3 --diagonal --format edipack-normal")
    close(layouts.edipack_levels("out", given, omega)[0], fitted)
    assert "--diagonal" in refusal("fit d.npz --npoles 3 --real --format edipack-normal")


def test_an_empty_bath_gets_one_idle_level():
    (advice,) = hybfit.write(hybfit.Bath([], np.zeros((0, 2))), "b.restart")
    assert "NBATH=1 NORB=2" in advice
    assert np.loadtxt("b.restart").tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize("nbath", [11, 12])
def test_unequal_shares_of_nbath_are_refused(refusal, omega, nbath):
    spins = np.stack([bands(omega, -0.4, 0.1) * [1, 0.01], bands(omega, 0.5, 0.9)], axis=1)
    np.savez("d.npz", omega=omega, delta=spins)
    assert "--npoles" in refusal(f"fit d.npz --nbath {nbath} --format edipack-normal")


@pytest.mark.parametrize(
    ("source", "kind", "remedy"),
    [(SPIN_ORBIT, "hybrid", "--real"), (SAMPLE, "normal", "--format edipack-hybrid")],
    ids=["hybrid", "normal"],
)
def test_a_bath_that_the_format_cannot_hold_is_refused_before_the_fit(
    refusal, monkeypatch, source, kind, remedy
):
    monkeypatch.delattr("hybfit.fitting.fitter.Fitter.fit")
    assert remedy in refusal("fit", source, f"--npoles 2 --format edipack-{kind}")
