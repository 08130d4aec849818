"""The drop-in for TRIQS, on stand-ins. tests/integration runs it with TRIQS itself."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, delta_of, random_bath, semicircle
from triqs_stand_ins import BlockGf, Gf, MeshImFreq, MeshImTime

import hybfit
from hybfit.interop import common
from hybfit.interop.triqs import discretize_bath

pytestmark = pytest.mark.filterwarnings("ignore::hybfit.interop.common.FitWarning")

MESH = MeshImFreq(20.0, 80)
OMEGA = MESH.values().imag


def band(centre=0.0):
    return Gf(MESH, semicircle(OMEGA, centre)[:, None, None])


def misfit(found, green):
    return np.linalg.norm(found[2].data - green.data)


def test_complex_couplings_have_the_orientation_of_triqs():
    green = Gf(MESH, delta_of(*random_bath(1, 3, 2, True), OMEGA))
    before = green.data.copy()
    V, eps, delta_disc = discretize_bath(delta_in=green, Nb=3, eps0=3, V0=0.1, tol=1e-10, method="BFGS")
    close(np.einsum("al,bl,nl->nab", V, V.conj(), 1 / (1j * OMEGA[:, None] - eps)), before, 1e-7)
    close(delta_disc.data, before, 1e-7)
    assert np.array_equal(green.data, before) and (np.diff(eps) > 0).all()
    assert discretize_bath(green, 3, cmplx=False)[0].dtype == float


def test_each_block_gets_exactly_its_sites_with_uncoupled_ones_as_filling():
    blocks = {"up": Gf(MESH, delta_of([0.5], [0.4], OMEGA)), "down": Gf(MESH, np.zeros((160, 2, 2), complex))}
    V, eps, delta_disc = discretize_bath(BlockGf(blocks), 3)
    assert [part.shape for part in V] == [(1, 3), (2, 3)]
    close(V[0], [[0, 0.4, 0]], 1e-7)
    assert not V[1].any() and np.abs(eps[1]).min() > 1
    close(delta_disc["up"].data, blocks["up"].data, 1e-7)


def test_a_start_keeps_its_order_and_signs():
    V, eps, _ = discretize_bath(band(), 5)
    order, signs = [3, 0, 4, 1, 2], np.array([1, -1, -1, 1, -1])
    again, energies, _ = discretize_bath(band(0.01), 5, eps0=eps[order], V0=V[:, order] * signs)
    close(energies, eps[order], 0.05)
    close(again, V[:, order] * signs, 0.05)


def test_degenerate_sites_keep_their_mixture():
    rotation = np.array([[0.6, 0.8], [-0.8, 0.6]])
    eps, V = np.array([-1.0, -1, 0.5, 0.5]), np.hstack([0.5 * rotation, 0.3 * rotation.T])
    again, energies, _ = discretize_bath(Gf(MESH, delta_of(eps, 1.01 * V.T, OMEGA)), 4, eps0=eps, V0=V)
    close(energies, eps, 1e-6)
    close(again, 1.01 * V, 1e-6)


@pytest.mark.parametrize(
    ("eps0", "V0"),
    [
        (np.full(4, 50.0), np.full((1, 4), 1e-3)),
        (np.zeros(4), np.array([[1.0, 0, 0, 0]])),
        ([5.0, 6, 7, 8], None),
    ],
)
def test_a_poor_start_ends_no_worse_than_none(eps0, V0):
    green = band(0.2)
    assert misfit(discretize_bath(green, 4, eps0, V0), green) < 1.01 * misfit(
        discretize_bath(green, 4), green
    )


def test_options_that_span_the_blocks():
    V, eps, _ = discretize_bath(BlockGf({"up": band(0.1), "down": band(-0.1)}), 2, symmetry="spin")
    assert np.array_equal(V[0], V[1]) and np.array_equal(eps[0], eps[1])
    levels = {"up": -1.0, "down": 0.3}
    weiss = {
        name: Gf(MESH, 1 / (1j * OMEGA - level - 0.16 / (1j * OMEGA - 0.5))) for name, level in levels.items()
    }
    _, eps, _ = discretize_bath(BlockGf(weiss), 1, kind="weiss", level=[-1.0, 0.3], weight="weiss")
    close(eps, [[0.5], [0.5]], 1e-7)


def test_the_cost_on_the_self_energy_reaches_the_fit():
    expected = hybfit.fit(band(0.2), nbath=2, cost="self-energy").bath.energies
    close(discretize_bath(band(0.2), 2, cost="self-energy")[1], expected, 1e-6)
    assert np.abs(discretize_bath(band(0.2), 2)[1] - expected).max() > 0.01


def test_a_warning_comes_once_in_a_loop(monkeypatch):
    monkeypatch.setattr(common, "_shown_codes", set())
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        for _ in range(3):
            discretize_bath(Gf(MESH, np.zeros(160, complex)), 2)
    assert [(warning.message.code, warning.filename) for warning in seen] == [("no-hybridization", __file__)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"Nb": -1}, "Nb"), ({"Nb": 2, "eps0": [1.0]}, "eps0"), ({"Nb": 2, "npoles": 2}, "npoles")],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(hybfit.InputError, match=cause):
        discretize_bath(band(), **arguments)


def in_time(energies, couplings, points, beta=40.0):
    tau, energies = np.linspace(0, beta, points)[:, None], np.array(energies)
    kernel = -np.exp(-tau * energies - np.logaddexp(0, -beta * energies))
    return Gf(MeshImTime(beta), np.einsum("tl,la,lb->tab", kernel, couplings, np.conj(couplings)))


@pytest.mark.parametrize("points", [4, 11, 41, 401])
def test_the_misfit_in_time_counts_on_the_points_of_the_mesh(points):
    green = in_time([-0.3, 0.5], [[0.2], [0.6]], points)
    assert misfit(discretize_bath(green, 2), green) < 1e-8


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 1000), st.integers(1, 2), st.booleans(), st.sampled_from([11, 21, 101]))
def test_an_exact_bath_is_followed_on_any_mesh_of_times(seed, orbitals, is_complex, points):
    green = in_time(*random_bath(seed, 3, orbitals, is_complex), points, beta=10.0)
    assert misfit(discretize_bath(green, 3), green) < 1e-7


def test_the_wrong_sign_in_time_is_refused():
    green = in_time([0.5], [[0.6]], 101)
    with pytest.raises(hybfit.InputError, match=r"Δ\(τ\)"):
        discretize_bath(Gf(green.mesh, -green.data), 2)


def test_a_level_of_the_start_that_the_mesh_cannot_resolve_stays():
    energies, couplings = np.array([-0.7, 0.1, 0.4, 900]), np.array([[0.5, 0], [0, 0.3], [0.4, 0], [0, 0.1]])
    V, eps, _ = discretize_bath(in_time(energies, couplings, 501), 4, eps0=energies)
    close(eps, energies, 1e-6)
    close(np.abs(V.T), couplings, 1e-6)


@pytest.mark.parametrize("axis", ["time", "frequency"])
@pytest.mark.parametrize(("phase", "kind"), [(1, float), (np.exp(1e-3j), complex)])
def test_couplings_are_complex_only_if_the_data_are_beyond_their_noise(axis, phase, kind):
    bath = [-0.6, 0.4], np.array([[0.5, 0.3 * phase], [0.4, -0.2]])
    green = in_time(*bath, 401) if axis == "time" else Gf(MESH, delta_of(*bath, OMEGA))
    green.data = green.data + np.random.default_rng(0).normal(size=(*green.data.shape, 2)) @ [1e-7, 1e-7j]
    V, eps, _ = discretize_bath(green, 2)
    assert V.dtype == kind
    close(eps, bath[0], 1e-5)
    assert discretize_bath(green, 2, cmplx=True)[0].dtype == complex


@pytest.mark.parametrize(
    ("arguments", "warned"),
    [
        ({"eps0": 3, "V0": None, "tol": 1e-15, "maxiter": 10000, "cmplx": False, "method": "BFGS"}, []),
        ({"eps0": 0.01, "V0": 5.0}, []),
        ({"eps0": [-1, 0, 1], "V0": 0.1}, []),
        ({"V0": 0.1j, "cmplx": True}, []),
        ({"maxiter": 1e5}, []),
        ({"V0": np.ones((1, 3))}, ["V0"]),
        ({"tol": 1e-10}, ["`tol`"]),
        ({"method": "basinhopping", "tol": 1e-3}, ["`tol`", "`method`"]),
        ({"method": "Nelder-Mead"}, ["`method`"]),
    ],
    ids=str,
)
def test_each_argument_of_triqs_is_honoured_or_warned_of(monkeypatch, arguments, warned):
    monkeypatch.setattr(common, "_shown_codes", set())
    green = Gf(MESH, delta_of([-0.5, 0.1, 0.8], [0.3, 0.4, 0.5], OMEGA))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        close(discretize_bath(green, 3, **arguments)[1], [-0.5, 0.1, 0.8], 1e-6)
    assert [str(warning.message).split()[2] for warning in seen] == warned


def test_fewer_sites_than_equal_orbitals(monkeypatch):
    monkeypatch.setattr(common, "_shown_codes", set())
    with pytest.warns(common.FitWarning, match="Nb=3, 6 or 9"):
        V, _, _ = discretize_bath(Gf(MESH, band().data * np.eye(3)), 2)
    assert V.any(axis=0).all()
