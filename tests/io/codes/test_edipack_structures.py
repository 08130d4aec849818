"""EDIpack's replica, general, superconducting and spin-mixing baths, read as EDIpack's source reads them."""

from pathlib import Path

import layouts
import numpy as np
import pytest
from support import SPIN_ORBIT, close, matsubara, replicas, semicircle, superconductor, with_noise

import hybfit

OMEGA = matsubara(20, 100)


@pytest.fixture
def written(cli):
    """EDIpack's input and the bath's Δ, once the file `out` has been read back to the same Δ."""

    def run(delta, options):
        np.savez("d.npz", omega=OMEGA, delta=delta)
        advice = cli("fit d.npz -o out -o b.json", options).err
        fitted = hybfit.read_bath("b.json")(1j * OMEGA)
        close(hybfit.read_bath("out")(1j * OMEGA), fitted)
        return layouts.edipack_input(advice), fitted

    return run


@pytest.mark.parametrize("ansatz", ["replica", "general"])
def test_replicas(written, ansatz):
    delta = replicas(1, 3, 3, OMEGA, ansatz == "general")
    given, _ = written(delta, f"--nbath 9 --ansatz {ansatz} --format edipack-{ansatz}")
    assert (given["NBATH"], given["NORB"], given["BATH_TYPE"]) == (3, 3, ansatz)
    close(layouts.edipack_replicas("out", given, OMEGA), delta)


def test_replicas_are_put_into_edipacks_order_of_spins(cli):
    np.savez("d.npz", omega=OMEGA, delta=(delta := replicas(2, 2, 4, OMEGA, True)))
    advice = cli(
        "fit d.npz --spins interleaved --nbath 8 --ansatz general --format edipack-general -o out"
    ).err
    given, order = layouts.edipack_input(advice), [0, 2, 1, 3]
    assert (given["NSPIN"], given["ED_MODE"]) == (2, "nonsu2")
    close(layouts.edipack_replicas("out", given, OMEGA), delta[:, order][:, :, order])


def test_the_basis_is_the_smallest_that_the_symmetries_allow(cli):
    cli("fit", SPIN_ORBIT, "--nbath 12 --ansatz replica --format edipack-replica -o out")
    # Two Kramers partners of three orbitals each: at most one Hermitian 3 × 3 matrix.
    assert int(Path("hbasis.restart").read_text().split()[0]) <= 9


@pytest.mark.parametrize(("kind", "orbitals"), [("normal", 1), ("hybrid", 2)])
def test_superconducting_levels(written, kind, orbitals):
    delta = superconductor(3, 3, orbitals, OMEGA)
    given, fitted = written(delta, f"--nbath 6 --symmetry nambu --format edipack-{kind}")
    normal, anomalous = layouts.edipack_superconductor("out", given, OMEGA)
    assert given["ED_MODE"] == "superc"
    close(normal, fitted[:, :orbitals, :orbitals])
    close(anomalous, fitted[:, :orbitals, orbitals:])


@pytest.mark.parametrize("ansatz", ["replica", "general"])
def test_superconducting_replicas(written, ansatz):
    options = f"--nbath 8 --symmetry nambu --ansatz {ansatz} --format edipack-{ansatz}"
    given, fitted = written(superconductor(4, 5, 2, OMEGA), options)
    close(layouts.edipack_replicas("out", given, OMEGA), fitted)


def test_noise_between_orbitals_is_left_out_on_request(written, refusal):
    delta = with_noise(np.eye(2) * semicircle(OMEGA[:, None], np.array([0.2, -0.4]))[:, None], 1e-6)
    given, fitted = written(delta, "--npoles 3 --diagonal --format edipack-normal")
    close(layouts.edipack_levels("out", given, OMEGA)[0], fitted)
    assert "--diagonal" in refusal("fit d.npz --npoles 3 --real --format edipack-normal")


def test_free_sites_are_not_passed_off_as_replicas(refusal):
    assert "--ansatz replica" in refusal("fit", SPIN_ORBIT, "--nbath 6 --format edipack-replica -o out")


@pytest.mark.parametrize("level", ["Ek_l1_s", "Ek_s"], ids=["normal", "hybrid"])
def test_spin_flips_couple_an_orbital_to_the_level_of_the_other_spin(level):
    header = " ".join(f"#{level}{spin} Vak_l1_s{spin} Vbk_l1_s{spin}" for spin in (1, 2))
    Path("out").write_text(f"{header}\n-0.5 0.4 0.1 0.8 0.3 0.2\n")
    # W[impurity's spin, level's spin], as in EDIpack's get_Whyb_matrix.
    links = np.array([[0.4, 0.1], [0.2, 0.3]])
    expected = np.einsum("ah,nh,bh->nab", links, 1 / (1j * OMEGA[:, None] - [-0.5, 0.8]), links)
    close(hybfit.read_bath("out")(1j * OMEGA), expected)
