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


class Word(str):
    """A word that the fixture `cli` does not split."""


def pasted(cli, command, *more):
    """The outcome of a command as `check` prints it."""
    return cli(*map(Word, shlex.split(command)[1:]), *more)


def test_an_option_whose_value_is_zero_stays_in_the_command(cli):
    np.savetxt("-band", [[-1, 0.1], [0, 0.1], [1, 0.1]])
    command = cli("check ./-band --eta 0 --wmin 0 --format json").json["command"]
    assert " --eta 0 " in command and " --wmin 0 " in command
    bath = pasted(cli, command, "--format json").json
    assert bath["settings"]["eta"] == 0
    assert "broadening-unknown" not in [warning["code"] for warning in bath["warnings"]]


def test_the_command_undoes_a_broadening_that_nobody_stated(cli):
    real = np.linspace(-10, 10, 1001)
    path = save("d", real, delta_of(np.array([-1, 0.5]), [0.5, 0.4], 0.2 - 1j * real))
    found = cli("check", path, "--kind real --format json").json
    assert [warning["code"] for warning in found["warnings"]] == ["broadening-unknown"]
    bath = pasted(cli, found["command"], "--format json").json
    strongest = np.argsort(np.abs(bath["couplings"]["real"])[:, 0])[-2:]
    close(np.sort(np.array(bath["energies"])[strongest]), [-1, 0.5], 0.02)


@pytest.mark.parametrize(("level", "needs_offset"), [("-0.7", False), ("-0.5", True)])
def test_a_level_goes_into_the_command_and_what_is_left_is_fitted(cli, level, needs_offset):
    path = save(
        "d", OMEGA, 1 / (1j * OMEGA + 0.7 - delta_of(np.array([-1, 0.5]), [0.5, 0.4], OMEGA)[:, 0, 0])
    )
    command = cli("check", path, "--kind weiss --format json --level", level).json["command"]
    assert ("--offset" in command) == needs_offset
    close(pasted(cli, command, "--format json").json["offset"]["real"], [[-0.7]], 1e-6)


@pytest.mark.parametrize("constant", [0, 0.3])
def test_a_delta_that_vanishes(cli, constant):
    found = cli("check", save("d", OMEGA, np.full(400, constant)), "--format json --plot p.png").json
    assert [warning["code"] for warning in found["warnings"]] == ["no-hybridization"]
    assert pasted(cli, found["command"], "--format json").json["energies"] == []


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_size_is_one_that_few_frequencies_can_fix(cli, count):
    command = cli("check", save("d", OMEGA[:count], semicircle(OMEGA[:count])), "--format json").json[
        "command"
    ]
    assert 1 <= len(pasted(cli, command, "--format json").json["energies"]) <= count


def test_each_way_to_read_a_file_is_a_line_that_can_be_pasted(cli, refusal):
    path = save("two spins", np.tile(OMEGA, 2), np.append(semicircle(OMEGA), semicircle(OMEGA, 0.3)))
    lines = [line.strip() for line in refusal("check", path, "--wmax 50").splitlines()[1:]]
    assert lines == ["--axes spin,w", "--axes orbital,w"]
    outcomes = [cli("check", path, line, "--wmax 50 --format json").json for line in lines]
    assert [found["spins"] for found in outcomes] == [["up", "down"], [None, None]]
    assert all(found["grid"]["last"] < 50 for found in outcomes)


def test_the_inferred_decisions_are_shown_with_their_options(cli):
    shown = cli(
        "check", save("d", OMEGA, np.c_[semicircle(OMEGA), semicircle(OMEGA, 0.3)]), "--kind delta"
    ).out
    assert "w,orbital" in shown and "--axes" in shown
    assert "kind:" not in shown


@pytest.mark.parametrize(("centres", "is_advised"), [([0.0], True), ([-2.0, 2.0], False)])
def test_the_cost_on_the_self_energy_is_advised_for_a_cold_metal_only(cli, centres, is_advised):
    omega = matsubara(100, 200)
    save("delta.dat", omega, sum(semicircle(omega, centre) for centre in centres))
    assert ("--cost self-energy" in cli("check delta.dat").out) == is_advised
