"""The lattice, the loop and hybfit dmft, on problems small enough to be quick."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import close

import hybfit
from hybfit.dmft import Hubbard, iterate, spectrum

SMALL = "dmft --cluster 1x1 --nbath 3 --U 4 --nk 32"


def band(kx, ky, mu, tp):
    return -2 * (np.cos(kx) + np.cos(ky)) - 4 * tp * np.cos(kx) * np.cos(ky) - mu


@pytest.mark.parametrize("cluster", [(1, 1), (1, 2), (2, 2), (3, 2)])
@pytest.mark.parametrize("nk", [24, 25])
def test_any_tiling_gives_the_green_function_of_the_lattice(cluster, nk):
    model, z = Hubbard(cluster, U=0, mu=0.4, tp=-0.3, nk=nk), np.array([2j])
    delta = model.hybridization(z, np.zeros((1, model.size, model.size)))
    kx, ky = np.meshgrid(*[2 * np.pi * np.arange(64) / 64] * 2)
    steps = model.positions[:, None] - model.positions
    phases = np.exp(1j * np.tensordot(steps, [kx, ky], 1))
    expected = (phases / (z - band(kx, ky, 0.4, -0.3))).mean(axis=(2, 3))
    close(np.linalg.inv(z * np.eye(model.size) - model.hopping - delta[0]), expected, 1e-7)


class FreeSolver:
    """A user's own solver, exact at U = 0."""

    def solve(self, impurity):
        def green(z):
            return np.linalg.inv(
                z[:, None, None] * np.eye(len(impurity.hopping)) - impurity.hopping - impurity.bath(z)
            )

        return SimpleNamespace(green=green, density=1.0, double_occupancy=0.25)


def test_a_plugged_in_solver_gives_the_free_band():
    model = Hubbard((2, 3), U=0, mu=0.4, tp=-0.3, nk=8)
    *_, state = iterate(model, npoles=4, grid="linear:0.5:20:20", solver=FreeSolver())
    assert (state.converged, state.fit.bath.nbath) == (True, 24)
    found = spectrum(model, state, broadening=0.3)
    distance = found.energies - band(*found.momenta.T, 0.4, -0.3)[:, None]
    close(found.weight, 0.3 / np.pi / (distance**2 + 0.09), 1e-8)


@pytest.mark.parametrize(
    ("U", "least", "most"), [(4, 0.5, np.inf), (16, 0, 0.01)], ids=["metal", "insulator"]
)
def test_the_mott_transition(cli, U, least, most):
    outcome = cli(f"dmft --cluster 1x1 --nbath 5 --U {U} --spectrum a.dat --format json").json["dmft"]
    *_, energy, weight = np.loadtxt("a.dat", unpack=True)
    assert least < weight[np.abs(energy) < 0.5].max() < most
    assert outcome["converged"]
    assert outcome["density"] == pytest.approx(1, abs=1e-5)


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


def test_a_resumed_run_ends_where_an_unbroken_one_does(cli, refusal):
    whole = cli(SMALL, "--mixing 0.7 --checkpoint other --format json").json
    cut = cli(SMALL, "--mixing 0.7 --iterations 2 --format json", status=3).json
    assert (cut["status"], cut["dmft"]["converged"]) == ("max-iterations", False)
    resumed = cli(SMALL, "--mixing 0.7 --resume --format json").json
    assert resumed["dmft"]["iterations"] == whole["dmft"]["iterations"] > 2
    close(resumed["energies"], whole["energies"], 1e-6)
    assert "U = 4" in refusal("dmft --cluster 1x1 --nbath 3 --U 5 --nk 32 --checkpoint other --resume")


def test_a_converged_bath_is_a_good_start(cli):
    cli(SMALL, "-o b.json")
    assert cli(SMALL, "--init b.json --convergence 0.05 --format json").json["dmft"]["iterations"] == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--cluster 3x3 --npoles 2", "GB of memory"),
        ("--cluster 2x2 --npoles 6", "GB of memory"),
        ("--cluster 1x1 --nbath 2000", "GB of memory"),
        ("--cluster 100x100 --npoles 1", "limit"),
        ("--cluster 2 --npoles 2", "--cluster"),
        ("--cluster 0x2 --npoles 2", "--cluster"),
        ("--cluster 1x1", "one size"),
        ("--cluster 1x1 --nbath 3 --mixing 2", "--mixing"),
        ("--cluster 1x1 --nbath 3 --resume", "no such file"),
    ],
)
def test_refusals_come_before_any_work(refusal, options, cause):
    assert cause in refusal("dmft --U 8", options)
    assert not list(Path().iterdir())
