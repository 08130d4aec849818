"""The advice on EDIpack's input. tests/integration holds it against the program itself."""

import numpy as np
import pytest
from edipack_models import SIGMA_X, UNIT
from support import replicas, save, semicircle

import hybfit


def test_a_weiss_field_of_edipack_keeps_its_hfmode(cli, omega):
    weiss = 1 / (1j * omega - semicircle(omega))
    np.savetxt("WeissG0_l1_s1_iw.dat", np.column_stack([omega, weiss.imag, weiss.real]))
    advice = cli("fit WeissG0_l1_s1_iw.dat --imag-first --kind weiss --nbath 3 -o hamiltonian.restart").err
    assert "keep HFMODE" in advice
    assert "HFMODE=F" not in advice
    other = cli("fit", save("G0.dat", omega, weiss), "--kind weiss --nbath 3 -o hamiltonian.restart").err
    assert "keep HFMODE" in other
    assert "a bare level needs HFMODE=F" in other


@pytest.mark.parametrize(("spins", "needs_build"), [(None, True), ("up-down", False)])
def test_only_the_normal_mode_needs_a_complex_build(omega, spins, needs_build):
    result = hybfit.fit(omega, replicas(0, 1, 2, omega), nbath=2, ansatz="replica", spins=spins)
    (advice,) = hybfit.write(result, "out", "edipack-replica")
    assert ("CMPLX_NORMAL" in advice) == needs_build


def test_a_level_that_flips_the_spin_sets_the_mode_of_replicas(omega):
    delta = 0.2 / (1j * omega[:, None, None] - 0.5) * UNIT + 0.1 * SIGMA_X
    result = hybfit.fit(omega, delta, nbath=2, ansatz="replica", offset=True, spins="up-down", basis=[UNIT])
    assert "ED_MODE=nonsu2" in hybfit.write(result, "out", "edipack-replica")[0]


def test_more_than_five_orbitals_need_another_interaction():
    (advice,) = hybfit.write(hybfit.Bath(np.ones(6), np.eye(6)), "b.restart")
    assert "ED_USE_KANAMORI=F" in advice
