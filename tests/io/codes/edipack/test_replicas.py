"""EDIpack's replica and general baths, read back as EDIpack's source reads them."""

from dataclasses import replace
from pathlib import Path

import layouts
import numpy as np
import pytest
from edipack_models import SIGMA_X, SIGMA_Y, SIGMA_Z, UNIT
from support import SPIN_ORBIT, close, replicas, sample, superconductor

import hybfit


@pytest.mark.parametrize("ansatz", ["replica", "general"])
def test_replicas(written, omega, ansatz):
    delta = replicas(1, 3, 3, omega, ansatz == "general")
    given, _ = written(delta, f"--nbath 9 --ansatz {ansatz} --format edipack-{ansatz}")
    assert (given["NBATH"], given["NORB"], given["BATH_TYPE"]) == (3, 3, ansatz)
    close(layouts.edipack_replicas("out", given, omega), delta)


def test_replicas_are_put_into_edipacks_order_of_spins(cli, omega):
    delta = replicas(2, 2, 4, omega, True)
    np.savez("d.npz", omega=omega, delta=delta)
    advice = cli(
        "fit d.npz --spins interleaved --nbath 8 --ansatz general --format edipack-general -o out"
    ).err
    given, order = layouts.edipack_input(advice), [0, 2, 1, 3]
    assert (given["NSPIN"], given["ED_MODE"]) == (2, "nonsu2")
    close(layouts.edipack_replicas("out", given, omega), delta[:, order][:, :, order])


def test_the_spin_orbit_sample_gets_its_spins_and_the_smallest_basis(cli):
    advice = cli("fit", SPIN_ORBIT, "--nbath 12 --ansatz replica --format edipack-replica -o out").err
    assert "NORB=3 NSPIN=2 BATH_TYPE=replica ED_MODE=nonsu2" in advice
    assert "complex build" not in advice
    # Two Kramers partners of three orbitals each: at most one Hermitian 3 × 3 matrix.
    assert int(Path("hbasis.restart").read_text().split()[0]) <= 9


def test_kramers_pairs_need_their_spins(cli, refusal):
    omega, delta = sample("t2g_soc_beta40")
    np.savez("d.npz", omega=omega, delta=delta)
    cli("fit d.npz --nbath 6 --ansatz general -o b.json")
    assert "--spins" in refusal("convert b.json --format edipack-general")
    assert "NORB=3 NSPIN=2" in cli("convert b.json --spins interleaved --format edipack-general").err


@pytest.mark.parametrize("ansatz", ["replica", "general"])
def test_superconducting_replicas(written, omega, ansatz):
    options = f"--nbath 8 --symmetry nambu --ansatz {ansatz} --format edipack-{ansatz}"
    given, fitted = written(superconductor(4, 5, 2, omega), options)
    close(layouts.edipack_replicas("out", given, omega), fitted)


@pytest.mark.parametrize("form", ["replica", "general", "hybrid"])
def test_triplet_pairing_is_refused(refusal, omega, form):
    level = np.kron(SIGMA_Z, 0.5 * UNIT + 0.2 * SIGMA_Z + 0.1 * SIGMA_X) + 0.3 * np.kron(SIGMA_Y, SIGMA_Y)
    np.savez("d.npz", omega=omega, delta=0.2 * np.linalg.inv(1j * omega[:, None, None] * np.eye(4) - level))
    ansatz = "free" if form == "hybrid" else form
    assert "singlet" in refusal(
        f"fit d.npz --nbath 4 --symmetry nambu --ansatz {ansatz} --format edipack-{form}"
    )


def test_other_sites_are_not_passed_off_as_replicas(refusal, omega):
    assert "--ansatz replica" in refusal("fit", SPIN_ORBIT, "--nbath 6 --format edipack-replica -o out")
    pairs = hybfit.fit(omega, superconductor(0, 1, 2, omega), nbath=2, ansatz="pairs")
    with pytest.raises(hybfit.InputError, match="ansatz='general'"):
        hybfit.write(pairs, "out", "edipack-general")


def test_couplings_of_both_signs_are_not_passed_off_as_one(omega):
    bath = hybfit.fit(omega, replicas(0, 1, 2, omega), nbath=2, ansatz="replica").bath
    signed = replace(bath, replicas=bath.replicas.with_signs(np.array([1, -1])))
    with pytest.raises(hybfit.InputError, match="edipack-general"):
        hybfit.write(signed, "out", "edipack-replica")
