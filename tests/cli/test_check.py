"""hybfit check"""

import shlex
from pathlib import Path

import numpy as np
import pytest
from support import (
    SAMPLE,
    SPIN_ORBIT,
    TABLES,
    close,
    delta_of,
    matsubara,
    sample,
    save,
    semicircle,
    with_noise,
)

OMEGA = matsubara(20, 400)


def test_clean_data(cli):
    found = cli("check", save("d", OMEGA, semicircle(OMEGA)), "--format json").json
    assert (found["causal"], found["constant"], found["warnings"]) == (True, None, [])
    assert found["symmetries"] == ["particle-hole"]
    assert found["grid"]["kind"] == "Matsubara, β = 20"
    assert found["total_weight"] == pytest.approx(0.25)
    assert found["noise"] < 1e-9


@pytest.mark.parametrize("share", [1e-6, 1e-3])
def test_the_noise_level(cli, share):
    found = cli("check", save("d", OMEGA, with_noise(semicircle(OMEGA), share)), "--format json").json
    assert found["noise"] == pytest.approx(share, rel=0.35)


def test_the_suggested_command_runs_and_cures_a_constant(cli):
    path = save("my data", OMEGA, (semicircle(OMEGA, 0.2) + 0.3).conj())
    found = cli("check", path, "--conjugate --format json").json
    close(found["constant"]["real"], [[0.3]], 1e-6)
    bath = cli(*map(Path, shlex.split(found["command"])[1:]), "--format json").json
    assert bath["warnings"] == []
    close(bath["offset"]["real"], [[0.3]], 1e-3)


def test_blocks_and_a_plot(cli):
    assert "blocks: 3×3, 3×3" in cli("check", SPIN_ORBIT, "--plot p.png").out
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_errors_of_a_bath(cli, refusal):
    table, (omega, delta) = np.loadtxt(TABLES / "2x2_Np2.dat"), sample("delta")
    found = cli("check", SAMPLE, "--bath", TABLES / "2x2_Np2.dat", "--format json").json
    assert found["error"] == pytest.approx(
        np.linalg.norm(delta_of(table[:, 0], table[:, 1:], omega) - delta) / 50
    )
    assert "6 orbitals" in refusal("check", SAMPLE, "--bath", TABLES / "2x3_Np2.dat")
