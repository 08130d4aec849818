"""The bound on the imaginary axis, against baths that the tests make themselves."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support import SAMPLE, delta_of, matsubara, random_bath, sample, semicircle, with_noise

import hybfit

pytestmark = pytest.mark.slow
GRIDS = [matsubara(20, 60), matsubara(200, 3000), np.linspace(0, 10, 30), np.geomspace(1e-3, 1e3, 40)]


@settings(max_examples=40)
@given(
    st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 3), st.sampled_from(range(len(GRIDS))),
    st.sampled_from([0, 1e-12, 1e-7, 1e-3, 0.05]), st.booleans(), st.booleans(), st.booleans(), st.booleans(),
)  # fmt: skip
def test_the_bound_never_exceeds_the_distance_to_a_known_bath(
    seed, sites, orbitals, grid, share, is_noise, complex_, offset, blocks
):
    omega = GRIDS[grid]
    energies, couplings = random_bath(seed, sites, orbitals, complex_)
    if blocks:
        more, links = random_bath(seed + 1, 2, 1)
        energies, couplings = np.append(energies, more), block_diag(couplings, links)
    known = delta_of(energies, couplings, omega) + (0.7 if offset else 0) * np.eye(couplings.shape[1])
    if is_noise:
        data = known + (with_noise(known, share, seed) - known) * (known != 0)
    else:
        data = known + share * semicircle(omega + 0.1, 0.4, 3)[:, None, None] * np.eye(couplings.shape[1])
    result = hybfit.fit(omega, data, nbath=len(energies), offset=offset, bound=True, maxiter=5)
    assert 0 <= result.lower_bound <= np.linalg.norm(data - known) / len(omega)
    assert result.lower_bound <= result.error


@pytest.mark.parametrize(
    ("name", "nbath"), [("delta", 16), ("doped_2x2_beta100", 12), ("t2g_soc_beta40", 18)]
)
def test_the_bound_is_close_to_the_error(name, nbath):
    result = hybfit.fit(*sample(name), nbath=nbath, bound=True)
    assert 0.6 * result.error < result.lower_bound < result.error
    assert result.least_nbath is None


@pytest.mark.parametrize("options", [{"weight": "1/w"}, {"diagonal": True}, {"ansatz": "replica"}], ids=str)
def test_a_restricted_fit_does_not_raise_the_bound_over_a_free_one(options):
    omega, delta = sample("doped_2x2_beta100")
    assert (
        0
        < hybfit.fit(omega, delta, nbath=8, bound=True, **options).lower_bound
        < hybfit.fit(omega, delta, nbath=8).error
    )


def test_a_tolerance_gets_its_least_size():
    omega, delta = sample("doped_2x2_beta100")
    result = hybfit.fit(omega, delta, tol=0.03, bound=True)
    assert result.bath.nbath - 2 <= result.least_nbath <= result.bath.nbath


def test_a_tolerance_under_the_noise_is_proven_out_of_reach(cli):
    np.savez("d.npz", omega=GRIDS[1], delta=with_noise(semicircle(GRIDS[1]), 1e-3))
    assert "no bath of any size" in cli("fit d.npz --tol 1e-5 --bound", status=3).err


def test_the_bound_is_shown_stored_and_drawn(cli):
    shown = cli("fit", SAMPLE, "--tol 2e-3 --bound -o b.json -o b.dat").err
    stored = json.loads(Path("b.json").read_text())
    assert f"no bath of {stored['bound_nbath']} sites has an error below" in shown
    assert f"needs at least {stored['least_nbath']} sites" in shown
    assert cli("convert b.dat --format json").json["lower_bound"] == stored["lower_bound"] < stored["error"]
    results = cli("sweep", SAMPLE, "--nbath 4,8 --bound --plot s.svg --format json").json["results"]
    assert all(0 < result["lower_bound"] < result["error"] for result in results)
    assert "proven lower bound" in Path("s.svg").read_text()
    assert "lower_bound" not in cli("fit", SAMPLE, "--nbath 4 --format json").json
