"""The lattice, the loop and hybfit dmft, on problems small enough to be quick."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import close

import hybfit
from hybfit.dmft import ExactSolver, Hubbard, iterate, spectrum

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
        ("--cluster 1x1 --nbath 3 --mixing 2", "--mixing"),
        ("--cluster 1x1 --nbath 3 --resume", "no such file"),
    ],
)
def test_refusals_come_before_any_work(refusal, options, cause):
    assert cause in refusal("dmft --U 8", options)
    assert not list(Path().iterdir())


def free_density(mu):
    k = np.pi * (np.arange(1000) + 0.5) / 1000
    return 2 * np.mean(band(*np.meshgrid(k, k), mu, 0) < 0)


@pytest.mark.parametrize("nbath", [5, 6, 7])
@pytest.mark.parametrize("mu", [-3.8, -2.5, -1, -0.3, 0.1, 1.7])
def test_a_metal_gets_a_grid_that_resolves_it(nbath, mu):
    *_, state = iterate(Hubbard((1, 1), U=0, mu=mu), nbath=nbath)
    assert state.converged
    assert state.solution.density == pytest.approx(free_density(mu), abs=0.02)
    assert state.lattice_density == pytest.approx(free_density(mu), abs=0.005)


def test_an_insulator_keeps_the_papers_grid():
    *_, state = iterate(Hubbard((1, 1), U=16), nbath=4)
    close(state.omega, np.linspace(0, 40, 50))


def test_a_coarse_grid_in_a_metal_is_warned_of_and_saved_without_zero(cli):
    cli("dmft --cluster 1x1 --U 0 --mu -1 --nbath 7 --grid linear:0:40:50 -o b.json")
    assert "density-mismatch" in [each["code"] for each in json.loads(Path("b.json").read_text())["warnings"]]
    close(hybfit.read("b.delta.dat").omega, np.linspace(0, 40, 50)[1:])


@pytest.mark.parametrize("U", [0, 3])
def test_the_density_is_met(cli, U):
    found = cli(f"dmft --cluster 1x1 --U {U} --density 0.7 --nbath 5 --format json").json["dmft"]
    close(found["lattice_density"], 0.7, 1e-3)
    close(found["density"], 0.7, 0.02)
    assert U or free_density(found["mu"]) == pytest.approx(0.7, abs=3e-3)
    assert found["solver"]["name"] == "exact"


def test_the_chain_has_the_double_occupancy_of_lieb_and_wu(cli):
    found = cli("dmft --lattice chain --cluster 1x4 --U 4 --npoles 2 --format json").json["dmft"]
    close(found["double_occupancy"], 0.1002, 0.005)


def test_the_density_of_states_of_the_free_chain(cli):
    cli("dmft --lattice chain --cluster 1x2 --U 0 --tp 0 --npoles 2 --dos d --spectrum a --plot a.png",
        "--sigma-plot s.png --couplings-plot v.svg")  # fmt: skip
    energy, dos = np.loadtxt("d", unpack=True)
    z = energy + 0.2j
    close(dos, -(1 / (np.sqrt(z - 2) * np.sqrt(z + 2))).imag / np.pi, 0.01)
    assert all(Path(name).stat().st_size for name in ("a.png", "s.png", "v.svg"))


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
    assert [each.name for each in Path().iterdir()] == ["dmft-1x1-U4-mu0-nk32.checkpoint"]


@pytest.mark.parametrize("U", [2, 16])
def test_a_weight_that_is_infinite_at_zero_works_in_either_phase(cli, U):
    assert cli(f"dmft --cluster 1x1 --nbath 4 --U {U} --weight 1/w --format json").json["dmft"]["converged"]


def test_a_bath_that_breaks_a_symmetry_of_the_model_is_warned_of(cli):
    found = cli("dmft --cluster 1x2 --U 8 --nbath 3 --format json", status=None).json
    assert "symmetry-broken" in [each["code"] for each in found["warnings"]]
    assert found["symmetries"]["particle-hole"] is False


def test_ctrl_c_names_the_checkpoint(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("hybfit.cli.dmft._progress_line", interrupt)
    assert "dmft-1x1-U4-nk32.checkpoint" in cli(SMALL, status=130).err


def test_a_loop_stops_at_its_solvers_noise():
    random = np.random.default_rng(0)

    class Noisy:
        def solve(self, impurity):
            found, factor = ExactSolver().solve(impurity), 1 + 3e-3 * random.normal()
            return SimpleNamespace(
                green=lambda z: found.green(factor * z) * factor, density=1.0, double_occupancy=0.0
            )

    *_, state = iterate(Hubbard((1, 2), U=8, nk=8), npoles=2, solver=Noisy(), convergence=1e-7)
    assert len(state.history) < 15
    assert state.noise > 1e-5
    assert "solver-noise" in [each.code for each in state.fit.warnings]
