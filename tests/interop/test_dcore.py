"""The drop-in for DCore, on stand-ins. tests/integration runs it with DCore itself."""

import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from support import close, delta_of, matsubara, random_bath, semicircle

import hybfit
from hybfit.interop import common
from hybfit.interop.dcore import extract_bath_params, install

pytestmark = pytest.mark.filterwarnings("ignore::hybfit.interop.common.FitWarning")

BETA = 20.0
OMEGA = np.append(-matsubara(BETA, 80)[::-1], matsubara(BETA, 80))
SPINS = ["up", "down"]


@pytest.fixture(autouse=True)
def _no_warning_shown_yet(monkeypatch):
    monkeypatch.setattr(common, "_shown_codes", set())


def error(result, values):
    return np.linalg.norm(delta_of(result[0], result[1].T, OMEGA) - values) / np.linalg.norm(values)


def blocks(**values):
    return {name: SimpleNamespace(data=block) for name, block in values.items()}


def band(centre=0.0):
    values = semicircle(OMEGA, centre)[:, None, None]
    return blocks(up=values, down=values)


def test_the_couplings_are_block_diagonal_in_the_order_of_the_names():
    up, down = delta_of(*random_bath(1, 3, 2, True), OMEGA), delta_of(*random_bath(2, 2, 2), OMEGA)
    eps, hyb = extract_bath_params(blocks(down=down, up=up), BETA, SPINS, 3, fit_gtol=1e-5)
    assert (eps.shape, hyb.shape) == ((6,), (4, 6))
    assert not hyb[:2, 3:].any() and not hyb[2:, :3].any()
    whole = delta_of(eps, hyb.T, OMEGA)
    close(whole[:, :2, :2], up, 1e-7)
    close(whole[:, 2:, 2:], down, 1e-7)


def test_no_sites_are_the_hubbard_i_approximation():
    eps, hyb = extract_bath_params(band(), BETA, SPINS, 0)
    assert (eps.shape, hyb.shape) == ((0,), (2, 0))


@pytest.mark.parametrize("count", [3, 4, 5])
@pytest.mark.parametrize("values", [semicircle(OMEGA, 0.01), delta_of([-1.0, 1], [0.5, 0.5], OMEGA)])
def test_particle_hole_symmetry_mirrors_all_energies(values, count):
    eps, hyb = extract_bath_params(blocks(ud=values), BETA, ["ud"], count, ph_symmetric=True)
    close(eps, -eps[::-1], 1e-12)
    assert hyb.dtype == float


@pytest.mark.parametrize(
    ("energies", "couplings"),
    [
        ([-0.6, 0.6], [[0.2], [0.7]]),
        ([-0.8, 0, 0.8], [[0.5], [0.3], [0.49]]),
        ([-0.9, -0.3, 0.3, 0.9], [[0.5, 0.1], [0.2, -0.4], [0.3, 0.3], [-0.1, 0.6]]),
        ([0.0], [[0.3, 0.4]]),
    ],
)
def test_ph_symmetric_pairs_the_energies_and_leaves_the_couplings_free(energies, couplings):
    values = delta_of(energies, couplings, OMEGA)
    result = extract_bath_params(blocks(ud=values), BETA, ["ud"], len(energies), ph_symmetric=True)
    close(result[0], energies, 1e-6)
    assert error(result, values) < 1e-8


def test_ph_symmetric_with_a_weight_says_that_it_binds_the_couplings():
    with pytest.warns(common.FitWarning, match="ph_symmetric binds the couplings"):
        eps, hyb = extract_bath_params(band(0.4), BETA, ["up"], 2, ph_symmetric=True, weight="1/w")
    close([eps[0], abs(hyb[0, 0])], [-eps[1], abs(hyb[0, 1])], 1e-9)


@pytest.mark.parametrize("ph_symmetric", [False, True])
@pytest.mark.parametrize(("orbitals", "count"), [(2, 1), (3, 2), (3, 5)])
def test_any_size_gives_equal_orbitals_a_bath_and_names_better_sizes(orbitals, count, ph_symmetric):
    values = semicircle(OMEGA)[:, None, None] * np.eye(orbitals)
    with pytest.warns(common.FitWarning, match=f"n_bath.*{2 * orbitals}"):
        result = extract_bath_params(blocks(ud=values), BETA, ["ud"], count, ph_symmetric)
    assert result[1].shape == (orbitals, count) and error(result, values) < 0.95


def test_the_other_arguments_of_dcore_are_honoured_or_warned_of(monkeypatch, capsys):
    seen = []
    monkeypatch.setattr(
        "hybfit.interop.blocks.fit",
        lambda *data, **options: seen.append(options) or hybfit.fit(*data, **options),
    )
    with pytest.warns(common.FitWarning, match="fit_gtol has no effect"):
        extract_bath_params(band(), BETA, ["up"], 3, False, 2, 1e-6, True)
    assert seen[0]["starts"] == 2
    assert "its energy, and its couplings" in capsys.readouterr().out


def test_only_the_positive_frequencies_are_read():
    values = delta_of([0.3], [0.5], OMEGA) * (OMEGA > 0)[:, None, None]
    close(extract_bath_params(blocks(ud=values), BETA, ["ud"], 1)[0], [0.3], 1e-8)


def test_data_that_no_bath_follows_do_not_stop_a_loop():
    with pytest.warns(common.FitWarning):
        eps, hyb = extract_bath_params(blocks(ud=-1e-3 * band()["up"].data), BETA, ["ud"], 2)
    assert np.isfinite(eps).all() and np.abs(delta_of(eps, hyb.T, OMEGA)).max() < 1e-3


def test_an_earlier_result_is_a_start():
    eps, hyb = extract_bath_params(band(), BETA, SPINS, 3)
    order = [2, 0, 1, 3, 5, 4]
    found = extract_bath_params(band(0.01), BETA, SPINS, 3, init=(eps[order], -hyb[:, order]))
    close(found[0], eps[order], 0.03)
    close(found[1], -hyb[:, order], 0.03)


@pytest.fixture
def solver(monkeypatch):
    """A module that has imported DCore's functions, as each solver has."""
    solver = ModuleType("solver")
    solver.extract_bath_params = None
    solver.extract_H0 = lambda level: level
    for name, module in {"": ModuleType("dcore"), ".impurity_solvers": solver}.items():
        monkeypatch.setitem(sys.modules, f"dcore{name}", module)
    for name in [
        name for name in sys.modules if name.startswith("dcore.") and sys.modules[name] is not solver
    ]:
        monkeypatch.delitem(sys.modules, name)
    return solver


def test_install_reaches_each_solver_and_follows_each_shell(solver):
    install(weight="1/w")
    for centre in (-0.5, 0.5, -0.49, 0.51):
        found = solver.extract_bath_params(band(centre), BETA, SPINS, 3, ph_symmetric=False)
        close(found[0], extract_bath_params(band(centre), BETA, SPINS, 3, weight="1/w")[0], 1e-3)


@pytest.mark.parametrize("ph_symmetric", [False, True])
def test_the_cost_on_the_self_energy_gets_the_level_of_the_solver(solver, ph_symmetric):
    values = delta_of([-1, -0.3, 0.3, 1], [[0.5, 0.1], [0.2, -0.4], [0.2, -0.4], [0.5, 0.1]], OMEGA)
    level = np.array([[-1, 0.1], [0.1, -1.2]])
    install(cost="self-energy")
    solver.extract_H0(level)
    eps, _ = solver.extract_bath_params(blocks(ud=values), BETA, ["ud"], 2, ph_symmetric=ph_symmetric)
    symmetry = "ph" if ph_symmetric else None
    expected = hybfit.fit(OMEGA, values, nbath=2, cost="self-energy", level=level, symmetry=symmetry)
    close(eps, expected.bath.energies, 1e-5)


def test_a_block_that_has_stopped_hybridizing_gets_uncoupled_sites_from_any_start():
    start = extract_bath_params(band(), BETA, SPINS, 3)
    values = semicircle(OMEGA)[:, None, None]
    eps, hyb = extract_bath_params(blocks(up=values, down=0 * values), BETA, SPINS, 3, init=start)
    close(hyb[0], start[1][0], 1e-5)
    assert not hyb[1].any() and np.abs(eps[3:]).min() > 1
