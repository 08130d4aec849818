"""The search over poles, against exact baths, the paper's tables and the best errors known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pole_cases import assert_residues_optimal, nambu
from scipy.stats import unitary_group
from support import (
    PAPER_GRID,
    ROOT,
    TABLES,
    close,
    delta_of,
    matsubara,
    random_bath,
    sample,
    with_noise,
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


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["hubbard_2x2", "hubbard_3x3", "hubbard_4x4", "doped_2x2_beta100", "t2g_soc_beta40"]
)
@pytest.mark.parametrize("mode", ["npoles", "nbath"])
def test_the_best_known_errors_are_reached(case, mode):
    known = {size: error for (name, kind, size), error in KNOWN.items() if (name, kind) == (case, mode)}
    sizes = sorted(known)
    assert sizes
    fits = hybfit.sweep(*sample("delta" if case == "hubbard_2x2" else case), **{mode: sizes})
    assert max(fit.error / known[size] for fit, size in zip(fits, sizes, strict=True)) < 1.01


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "npoles", "error"),
    [("t2g_soc_beta40", 10, 2.101e-7), ("t2g_soc_beta40", 11, 4.510e-8), ("hubbard_4x4", 14, 4.656e-7)],
)
def test_active_constraints_leave_the_best_error_and_optimal_residues(name, npoles, error):
    """The errors are the lowest that an active-set solver found, with searches over all smaller sizes."""
    omega, delta = sample(name)
    result = hybfit.fit(omega, delta, npoles=npoles, threshold=0)
    assert result.status == "converged"
    assert len(result.bath.poles) == npoles
    assert result.error < 1.001 * error
    # In a cluster, the antisymmetric part and the interior sites hold only noise, and are not fitted.
    if not np.iscomplexobj(result.bath.couplings):
        delta = (delta + delta.swapaxes(1, 2)) / 2
    coupled = np.flatnonzero(result.bath.couplings.any(axis=0))
    block = (slice(None), *np.ix_(coupled, coupled))
    assert_residues_optimal(omega, delta[block], result.bath.poles, result.bath.residues[block], 1e-9)


@pytest.mark.slow
def test_more_poles_do_no_harm_at_the_noise():
    omega, delta = sample("doped_2x2_beta100")
    fits = hybfit.sweep(omega, with_noise(delta, 1e-2), npoles=[6, 8, 10, 12])
    errors = np.array([fit.relative_error for fit in fits])
    assert (errors[1:] < 1.001 * errors[:-1]).all()
    assert errors[-1] < 1e-2


@pytest.mark.slow
def test_a_noisy_bath_of_few_sites_is_found_on_a_short_grid():
    energies = np.array([-2.316, 0.224, 0.719, 1.22, 2.174, 2.905])
    couplings = np.random.default_rng(0).normal(size=(6, 2))
    omega = matsubara(300, 100)
    result = hybfit.fit(omega, with_noise(delta_of(energies, couplings, omega), 1e-7), npoles=6)
    assert result.relative_error < 1e-7
