"""The bound on the real axis, against baths that the tests make themselves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from spectra import ETA, MESHES, bands, on_line
from support import random_bath, with_noise

import hybfit

pytestmark = pytest.mark.slow
OXIDE = bands((-3, 0.8, 1.0), (2.5, 1, 0.4))


@settings(max_examples=10)
@given(
    seed=st.integers(0, 10**6),
    sites=st.integers(1, 6),
    orbitals=st.integers(1, 2),
    mesh=st.sampled_from(list(MESHES)),
    share=st.sampled_from([0, 1e-7, 1e-3, 0.05]),
    is_noise=st.booleans(),
    is_complex=st.booleans(),
)
def test_the_bound_never_exceeds_the_distance_to_a_known_bath(
    seed, sites, orbitals, mesh, share, is_noise, is_complex
):
    omega = MESHES[mesh]
    known = on_line(*random_bath(seed, sites, orbitals, is_complex), omega) + 0.7 * np.eye(orbitals)
    data = with_noise(known, share / 5, seed) if is_noise else known + share * on_line(*OXIDE, omega)
    result = hybfit.fit(
        omega, data, kind="real", eta=ETA, axis="real", nbath=sites, offset=True, bound=True, maxiter=3
    )
    counts = np.gradient(omega) / np.gradient(omega).mean()
    distance = np.linalg.norm(np.sqrt(counts)[:, None, None] * (data - known))
    assert 0 <= result.lower_bound <= distance / len(omega)
    assert result.lower_bound <= result.error


@pytest.mark.parametrize("nbath", [4, 20])
def test_the_bound_is_of_the_order_of_the_error(nbath):
    omega = MESHES["even"]
    result = hybfit.fit(
        omega, on_line(*OXIDE, omega), kind="real", eta=ETA, axis="real", nbath=nbath, bound=True
    )
    assert 0.15 * result.error < result.lower_bound < result.error


def test_a_tolerance_gets_its_least_size():
    omega = MESHES["even"]
    result = hybfit.fit(
        omega, on_line(*OXIDE, omega), kind="real", eta=ETA, axis="both", tol=0.01, bound=True
    )
    assert 0.6 * result.bath.nbath < result.least_nbath <= result.bath.nbath
