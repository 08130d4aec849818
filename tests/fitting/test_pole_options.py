"""What the options of a fit do to one with a number of poles."""

import numpy as np
import pytest
from pole_cases import nambu
from support import PAPER_GRID, close, codes, delta_of, matsubara, sample, semicircle

import hybfit


def test_errors_follow_their_definitions():
    omega, delta = sample("t2g_soc_beta40")
    result = hybfit.fit(omega, delta, npoles=3, weight="1/w", wmin=0.1, wmax=10)
    kept = (omega >= 0.1) & (omega <= 10)
    misfit = delta[kept] - delta_of(result.bath.energies, result.bath.couplings, omega[kept])
    assert result.error == pytest.approx(np.linalg.norm(misfit) / kept.sum())
    assert result.relative_error == pytest.approx(np.linalg.norm(misfit) / np.linalg.norm(delta[kept]))
    assert result.max_error == pytest.approx(np.abs(misfit).max())


def test_every_weight_minimises_its_own_cost():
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
        hybfit.fit(PAPER_GRID, delta, npoles=2, threshold=least).bath.nbath for least in (None, 1e-4, 3e-4)
    ]
    assert sites == [3, 3, 2]


def test_real_couplings_on_demand_or_for_symmetric_data():
    omega, delta = sample("t2g_soc_beta40")
    free, forced = (hybfit.fit(omega, delta, npoles=3, real=real) for real in (False, True))
    assert np.iscomplexobj(free.bath.couplings)
    assert not np.iscomplexobj(forced.bath.couplings)
    assert not np.iscomplexobj(hybfit.fit(omega, (delta + delta.swapaxes(1, 2)) / 2, npoles=3).bath.couplings)


@pytest.mark.parametrize("grid", ["log:0.05:30:40", "linear:0.1:30:50", "matsubara:37:20"])
def test_resampling_keeps_eight_digits(grid):
    def exact(omega):
        return nambu(omega) + semicircle(omega, 0.3)[:, None, None] * np.eye(2)

    omega = matsubara(200, 1000)
    result = hybfit.fit(omega, exact(omega), npoles=2, grid=grid)
    close(result.delta, exact(result.omega), 1e-8)
    assert "extrapolated" not in codes(result)


def test_an_interior_site_keeps_its_column_with_zero_couplings():
    couplings = hybfit.fit(*sample("hubbard_4x4"), npoles=2).bath.couplings
    assert couplings.shape == (24, 16)
    assert np.flatnonzero(~couplings.any(axis=0)).tolist() == [5, 6, 9, 10]
