"""Checkpoints, and runs that go on from them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from dmft.models import SMALL
from support import close, joined

from hybfit.dmft import Hubbard
from hybfit.dmft.checkpoint import Checkpoint


def test_a_resumed_run_ends_where_an_unbroken_one_does(cli, refusal):
    whole = cli(SMALL, "--mixing 0.7 --checkpoint other --format json").json
    cut = cli(SMALL, "--mixing 0.7 --iterations 2 --format json", status=3).json
    assert (cut["status"], cut["dmft"]["converged"]) == ("max-iterations", False)
    resumed = cli(SMALL, "--mixing 0.7 --resume --format json").json
    assert resumed["dmft"]["iterations"] == whole["dmft"]["iterations"] > 2
    close(resumed["energies"], whole["energies"], 1e-6)
    assert "--U 4, not --U 5" in refusal(
        "dmft --cluster 1x1 --nbath 3 --U 5 --nk 32 --checkpoint other --resume"
    )


@pytest.mark.parametrize(
    "other",
    ["--weight 1/w", "--symmetry ph", "--wmax 10", "--threshold 1e-3", "--determinants 500", "--density 0.9"],
)
def test_a_checkpoint_covers_all_that_defines_the_run(cli, refusal, other):
    cli(SMALL, "--checkpoint c --iterations 1", status=3)
    assert other.split()[0][2:] in refusal(SMALL, "--checkpoint c --resume", other)


def test_a_checkpoint_notices_a_changed_file_of_weights(cli, refusal):
    np.savetxt("w", np.ones(50))
    cli(SMALL, "--weight w --iterations 1", status=3)
    np.savetxt("w", np.arange(50.0))
    assert "changed" in refusal(SMALL, "--weight w --resume")


def test_mu_zero_has_a_checkpoint_of_its_own(cli):
    cli(SMALL, "--mu 0 --iterations 1", status=3)
    assert [path.name for path in Path().iterdir()] == ["dmft-1x1-U4-mu0-nk32.checkpoint"]


def test_a_released_checkpoint_with_a_density_opens_whole_and_resumes(cli):
    shutil.copy(Path(__file__).parent / "released/density.checkpoint", "c")
    stored = json.loads(Path("c").read_text())
    options = {"nbath": 3, "weight": "1", "density": 0.8}
    start = Checkpoint("c", Hubbard((1, 1), U=3, nk=16), options, []).load()
    assert (list(start.history), start.mu) == (stored["history"], stored["mu"])
    close(start.omega, stored["omega"], 0)
    close(start.delta, joined(stored["delta"]), 0)
    close(start.bath.energies, stored["bath"]["energies"], 0)
    close(start.bath.couplings, joined(stored["bath"]["couplings"]), 0)

    run = "dmft --cluster 1x1 --U 3 --density 0.8 --nbath 3 --nk 16 --checkpoint c --resume --format json"
    found = cli(run).json["dmft"]
    assert found["history"][:3] == stored["history"]
    assert found["history"][3]["mu"] == stored["mu"]
    # The release itself ended here, after 10 iterations.
    assert found["converged"]
    close([found["mu"], found["double_occupancy"]], [0.55268, 0.10134], 2e-4)


@pytest.mark.parametrize("key", ["problem", "history", "bath", "mu", "delta"])
def test_a_checkpoint_that_lacks_a_part_is_called_damaged(cli, refusal, key):
    cli(SMALL, "--checkpoint c --iterations 1", status=3)
    document = json.loads(Path("c").read_text())
    del document[key]
    Path("c").write_text(json.dumps(document))
    assert "damaged" in refusal(SMALL, "--checkpoint c --resume")


@pytest.mark.slow
@pytest.mark.parametrize("cut", [1, 3, 5])
def test_a_resumed_run_mixes_as_an_unbroken_one_does(cli, cut):
    run = "dmft --lattice bethe --U 5 --density 0.8 --nbath 3 --convergence 1e-5 --format json"
    whole = cli(run, "--checkpoint whole").json["dmft"]["history"]
    cli(run, f"--checkpoint cut --iterations {cut}", status=3)
    resumed = cli(run, "--checkpoint cut --resume").json["dmft"]["history"]
    assert len(resumed) == len(whole) > cut + 1
    for entry, expected in zip(resumed, whole, strict=True):
        assert entry.keys() == expected.keys()
        close([entry["mu"], entry["change"]], [expected["mu"], expected["change"]], 1e-6)


def test_a_new_run_keeps_each_earlier_checkpoint_and_says_where(cli):
    cli(SMALL, "-o b.json --iterations 2", status=3)
    first = Path("b.checkpoint").read_bytes()
    assert "kept as b.earlier.checkpoint" in cli(SMALL, "-o b.json --iterations 3 -q", status=3).err
    second = Path("b.checkpoint").read_bytes()
    assert "kept as b.earlier-2.checkpoint" in cli(SMALL, "-o b.json --iterations 1", status=3).err
    assert Path("b.earlier.checkpoint").read_bytes() == first
    assert Path("b.earlier-2.checkpoint").read_bytes() == second != first
    resumed = cli(SMALL, "--checkpoint b.earlier.checkpoint --resume")
    assert "iteration   3" in resumed.err.splitlines()[0]
    assert len(list(Path().glob("*.checkpoint"))) == 3


def test_any_other_file_in_the_place_of_a_checkpoint_is_kept_too(cli):
    Path("notes.txt").write_text("mine")
    cli(SMALL, "--checkpoint notes.txt --iterations 1", status=3)
    assert Path("notes.earlier.txt").read_text() == "mine"


def test_a_run_that_ends_before_its_first_iteration_leaves_the_checkpoint(cli, refusal, monkeypatch):
    cli(SMALL, "--checkpoint c --iterations 1", status=3)
    before = Path("c").read_bytes()
    refusal(SMALL, "--checkpoint c --init absent.json")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("hybfit.dmft.ExactSolver.solve", interrupt)
    assert "no checkpoint yet" in cli(SMALL, "--checkpoint c", status=130).err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"c": before}


def test_a_checkpoint_starts_a_run_with_other_options(cli):
    cli(SMALL, "--checkpoint c")
    found = cli("dmft --cluster 1x1 --nbath 3 --U 4.01 --nk 32 --init c --convergence 0.01 --format json")
    assert found.json["dmft"]["iterations"] == 1
