"""--npoles: the paper's fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group
from support import (
    PAPER_GRID,
    ROOT,
    TABLES,
    close,
    codes,
    delta_of,
    matsubara,
    random_bath,
    sample,
    semicircle,
)

import hybfit

KNOWN = {
    (case, mode, int(size)): float(error)
    for case, mode, size, error in map(
        str.split, (ROOT / "benchmarks/best_known.tsv").read_text().splitlines()[1:]
    )
}


@pytest.mark.parametrize("path", sorted(TABLES.glob("*.dat")), ids=lambda path: path.stem)
def test_the_papers_tables_come_back(path):
    table = np.loadtxt(path)
    poles = np.unique(table[:, 0])
    result = hybfit.fit(PAPER_GRID, delta_of(table[:, 0], table[:, 1:], PAPER_GRID), npoles=len(poles))
    close(result.bath.poles, poles, 1e-6)
    assert result.bath.nbath == len(table)
    assert not result.warnings


@pytest.mark.parametrize(
    "case", ["hubbard_2x2", "hubbard_3x3", "hubbard_4x4", "doped_2x2_beta100", "t2g_soc_beta40"]
)
@pytest.mark.parametrize(("mode", "allowed"), [("npoles", 1.01), ("nbath", 1.05)])
def test_the_best_known_errors_are_reached(case, mode, allowed):
    known = {size: error for (name, kind, size), error in KNOWN.items() if (name, kind) == (case, mode)}
    sizes = sorted(known)[:4]
    assert sizes
    fits = hybfit.sweep(*sample("delta" if case == "hubbard_2x2" else case), **{mode: sizes})
    assert max(fit.error / known[size] for fit, size in zip(fits, sizes, strict=True)) < allowed


@pytest.mark.parametrize(("name", "start"), [("delta", [-5, -1, 2, 6]), ("t2g_soc_beta40", [-1, 0.1, 1])])
def test_the_fast_path_agrees_with_algorithm_1(name, start):
    omega, delta = sample(name)
    fast, slow = (
        hybfit.fit(omega[:30], delta[:30], npoles=len(start), init=start, solver=solver)
        for solver in ("fast", "cvxpy")
    )
    assert fast.error == pytest.approx(slow.error, rel=0.01)


def nambu(omega):
    """An s-wave superconductor with a flat band, off half filling."""
    band = np.linspace(-1.7, 2.3, 400)[:, None, None]
    levels = band * np.diag([1, -1]) + 0.3 * np.array([[0, 1], [1, 0]])
    return np.linalg.inv(1j * omega[:, None, None, None] * np.eye(2) - levels).mean(axis=1)


@pytest.mark.parametrize("npoles", [3, 4, 6])
def test_random_starts_do_not_beat_the_search(npoles):
    omega = matsubara(30, 100)
    best = hybfit.scan(omega, nambu(omega), npoles=npoles, starts=25).best_error
    assert hybfit.fit(omega, nambu(omega), npoles=npoles).error < 1.01 * best


@pytest.mark.parametrize("size", [{"npoles": 5}, {"nbath": 10}], ids=str)
@pytest.mark.parametrize("change", ["large", "small", "rotated"])
def test_units_and_basis_do_not_matter(size, change):
    omega, delta = sample("doped_2x2_beta100")
    turn = unitary_group.rvs(4, random_state=1)
    changed = {
        "large": (1e4 * omega, 1e4 * delta),
        "small": (1e-4 * omega, 1e-4 * delta),
        "rotated": (omega, turn @ delta @ turn.conj().T),
    }[change]
    expected = hybfit.fit(omega, delta, **size).relative_error
    assert hybfit.fit(*changed, **size).relative_error == pytest.approx(expected, rel=1e-4)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 4), st.booleans(), st.integers(0, 2))
def test_an_exact_bath_comes_back_even_with_spare_poles(seed, sites, orbitals, complex_, spare):
    energies, couplings = random_bath(seed, sites, orbitals, complex_)
    omega = matsubara(20, 80)
    result = hybfit.fit(omega, delta_of(energies, couplings, omega), npoles=sites + spare)
    assert result.relative_error < 1e-9
    close(result.bath.energies, energies, 1e-5)


@pytest.mark.parametrize("npoles", [1, 3, 5])
def test_odd_counts_on_a_grid_with_zero(npoles):
    omega, delta = sample("delta")
    assert omega[0] == 0
    result = hybfit.fit(omega, delta, npoles=npoles)
    assert len(result.bath.poles) == npoles
    assert result.status == "converged"


def test_an_interior_site_keeps_its_column_with_zero_couplings():
    couplings = hybfit.fit(*sample("hubbard_4x4"), npoles=2).bath.couplings
    assert couplings.shape == (24, 16)
    assert np.flatnonzero(~couplings.any(axis=0)).tolist() == [5, 6, 9, 10]


def test_errors_follow_their_definitions():
    omega, delta = sample("t2g_soc_beta40")
    result = hybfit.fit(omega, delta, npoles=3, weight="1/w", wmin=0.1, wmax=10)
    kept = (omega >= 0.1) & (omega <= 10)
    misfit = delta[kept] - delta_of(result.bath.energies, result.bath.couplings, omega[kept])
    assert result.error == pytest.approx(np.linalg.norm(misfit) / kept.sum())
    assert result.relative_error == pytest.approx(np.linalg.norm(misfit) / np.linalg.norm(delta[kept]))
    assert result.max_error == pytest.approx(np.abs(misfit).max())


def test_each_weight_minimises_its_own_cost():
    omega = matsubara(50, 200)
    delta, weights = semicircle(omega, 0.2), {"1": 1 + 0 * omega, "1/w": 1 / omega, "1/w^2": omega**-2.0}
    misfits = {
        name: np.abs(hybfit.fit(omega, delta, npoles=3, weight=name).bath(1j * omega)[:, 0, 0] - delta) ** 2
        for name in weights
    }
    for name, weight in weights.items():
        assert min(misfits, key=lambda other: weight @ misfits[other]) == name
    listed = hybfit.fit(omega, delta, npoles=3, weight=1 / omega)
    assert listed.error == pytest.approx(misfits["1/w"].sum() ** 0.5 / len(omega))


def test_the_threshold_drops_eigenvalues_in_the_users_units():
    delta = delta_of(np.array([-1.0, -1.0, 2.0]), [[3, 3], [0.01, -0.01], [2, -1]], PAPER_GRID)
    sites = [
        hybfit.fit(PAPER_GRID, delta, npoles=2, threshold=each).bath.nbath for each in (None, 1e-4, 3e-4)
    ]
    assert sites == [3, 3, 2]


def test_real_couplings_on_demand_or_for_symmetric_data():
    omega, delta = sample("t2g_soc_beta40")
    free, forced = (hybfit.fit(omega, delta, npoles=3, real=real) for real in (False, True))
    assert np.iscomplexobj(free.bath.couplings)
    assert not np.iscomplexobj(forced.bath.couplings)
    assert not np.iscomplexobj(hybfit.fit(omega, (delta + delta.mT) / 2, npoles=3).bath.couplings)


def test_the_iteration_limit_is_a_status():
    result = hybfit.fit(*sample("delta"), npoles=4, init=[-20, -1, 1, 20], maxiter=1)
    assert result.status == "max-iterations"


@pytest.mark.parametrize("grid", ["log:0.05:30:40", "linear:0.1:30:50", "matsubara:37:20"])
def test_resampling_keeps_eight_digits(grid):
    def exact(omega):
        return nambu(omega) + semicircle(omega, 0.3)[:, None, None] * np.eye(2)

    omega = matsubara(200, 1000)
    result = hybfit.fit(omega, exact(omega), npoles=2, grid=grid)
    close(result.delta, exact(result.omega), 1e-8)
    assert "extrapolated" not in codes(result)
