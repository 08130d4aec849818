"""What hybfit dmft writes, says and refuses."""

import json
from pathlib import Path

import pytest
from dmft.models import SMALL
from support import close

import hybfit
from hybfit.dmft import Hubbard


@pytest.mark.slow
def test_the_files_of_a_run_are_self_consistent(cli):
    progress = cli(
        "dmft --cluster 1x2 --npoles 2 --U 8 --nk 16 --grid log:0.5:30:25 -o b.json --plot a.png"
    ).err
    bath = json.loads(Path("b.json").read_text())
    assert len(bath["dmft"]["history"]) == bath["dmft"]["iterations"] == progress.count("change")
    delta, sigma = hybfit.read("b.delta.dat"), hybfit.read("b.sigma.dat", kind="delta")
    close(Hubbard((1, 2), U=8, nk=16).hybridization(1j * sigma.omega, sigma.delta), delta.delta)
    assert hybfit.fit(delta.omega, delta.delta, npoles=2).error == pytest.approx(bath["error"], rel=1e-4)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--cluster 3x3 --npoles 2 --impurity-solver exact", "GB of memory"),
        ("--cluster 2x2 --npoles 6 --impurity-solver exact", "GB of memory"),
        ("--cluster 2x2 --npoles 6 --determinants 100000000000", "GB of memory"),
        ("--cluster 2x2 --npoles 6 --bond-dimension 1000000", "GB of memory"),
        ("--cluster 4x4 --npoles 6 --impurity-solver asci", "64"),
        ("--cluster 2x2 --npoles 2 --impurity-solver asci --bond-dimension 9", "--bond-dimension"),
        ("--cluster 2x2 --npoles 2 --lattice chain", "1xL"),
        ("--cluster 1x1 --nbath 3 --density 2", "--density"),
        ("--cluster 1x1 --nbath 2000", "GB of memory"),
        ("--cluster 100x100 --npoles 1", "limit"),
        ("--cluster 2 --npoles 2", "--cluster"),
        ("--cluster 0x2 --npoles 2", "--cluster"),
        ("--cluster 1x1", "one size"),
        ("--cluster 3x3 --npoles 2 --cost self-energy", "--cost does not work with --npoles"),
        ("--nbath 3", "--cluster 1x1"),
        ("--lattice bethe --cluster 2x2 --nbath 3", "--cluster 1x1"),
        ("--lattice bethe --tp 0.2 --nbath 3", "--tp"),
        ("--lattice bethe --nk 8 --nbath 3", "no k points"),
        ("--lattice kagome --cluster 1x1 --nbath 3", "square, chain or bethe"),
        ("--cluster 1x1 --nbath 3 --mixing 2", "--mixing"),
        ("--cluster 1x1 --nbath 3 --resume", "no such file"),
    ],
)
def test_refusals_come_before_any_work(refusal, options, cause):
    assert cause in refusal("dmft --U 8", options)
    assert not list(Path().iterdir())


def test_ctrl_c_names_the_checkpoint(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("hybfit.cli.dmft._progress_line", interrupt)
    assert "dmft-1x1-U4-nk32.checkpoint" in cli(SMALL, status=130).err


def test_a_metal_gets_its_quasiparticle_weight_and_an_insulator_none(cli):
    """At U = 2D a large bath gives Z = 0.27."""
    metal = cli("dmft --lattice bethe --U 4 --nbath 5 --format json")
    assert metal.json["dmft"]["Z"] == pytest.approx(0.27, abs=0.02)
    assert f"Z = {metal.json['dmft']['Z']:.4f}" in metal.err
    assert cli("dmft --lattice bethe --U 0 --nbath 3 --format json").json["dmft"]["Z"] == pytest.approx(
        1, abs=1e-4
    )
    insulator = cli("dmft --lattice bethe --U 12 --nbath 4 --format json")
    assert insulator.json["dmft"]["Z"] is None and "Z =" not in insulator.err


def test_a_broadening_without_a_spectrum_gets_a_warning(cli):
    assert "[no-effect]: --broadening has no effect" in cli(SMALL, "--broadening 0.1").err
    assert "no-effect" not in cli(SMALL, "--broadening 0.1 --dos dos.dat").err


def test_two_sites_fitted_to_the_self_energy_give_the_metal_of_a_large_bath(cli):
    """At U = 2D, NRG has a double occupancy of 0.0860, and the cost on Δ gives under half of that."""
    run = cli("dmft --lattice bethe --U 4 --nbath 2 --cost self-energy --format json").json
    assert run["dmft"]["double_occupancy"] == pytest.approx(0.0860, rel=0.1)
    assert run["dmft"]["Z"] == pytest.approx(0.27, rel=0.15)


@pytest.mark.slow
def test_a_cluster_is_fitted_to_its_self_energy_and_resumed_with_that_cost_only(cli, refusal):
    command = "dmft --cluster 1x2 --U 8 --nk 16 --nbath 4 -o b.json"
    cli(command, "--cost self-energy --iterations 2", status=3)
    assert "made with --cost self-energy, not the default" in refusal(command, "--resume")
    cli(command, "--cost self-energy --resume")
    resumed = json.loads(Path("b.json").read_text())
    assert hybfit.read_bath("b.json").offset is None and resumed["settings"]["level"] is None
    whole = cli(command.replace("-o b.json", "--format json"), "--cost self-energy").json
    close(resumed["dmft"]["double_occupancy"], whole["dmft"]["double_occupancy"])
    assert cli(command, "--cost self-energy --init b.json --local").err.count("change") == 1


def test_a_rounded_table_keeps_the_estimate_that_knows_the_level(cli):
    said = cli("dmft --cluster 1x2 --U 8 --nk 16 --nbath 4 --iterations 1 -o b.dat -o b.json", status=3).err
    estimate = json.loads(Path("b.json").read_text())["self_energy_error"]
    assert float(said.split("estimated relative error ")[1].split()[0]) == pytest.approx(estimate, rel=0.06)


def test_a_poor_bath_gets_the_advice_of_the_other_cost(cli):
    assert "Use --cost self-energy" in cli("dmft --lattice bethe --U 4 --nbath 2").err
