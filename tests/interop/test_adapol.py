"""The drop-in for adapol 0.1.0."""

import numpy as np
import pytest
from support import close, delta_of, matsubara, random_bath, semicircle
from triqs_stand_ins import BlockGf, Gf, MeshImFreq

from hybfit import InputError, fit
from hybfit.interop import common
from hybfit.interop.adapol import hybfit, hybfit_triqs

pytestmark = pytest.mark.filterwarnings("ignore::hybfit.interop.common.FitWarning")

MESH = MeshImFreq(20.0, 60)
Z = MESH.values()
BAND = semicircle(Z.imag, 0.1)


def test_the_results_have_the_shapes_and_the_orientation_of_adapol():
    delta = delta_of(*random_bath(1, 3, 2, True), Z.imag)
    E, V, error, func = hybfit(delta, Z[:, None], Np=3, solver="SDP")
    assert (E.shape, V.shape, V.dtype) == ((3,), (3, 2), complex)
    close(np.einsum("la,lb,nl->nab", V, V.conj(), 1 / (Z[:, None] - E)), delta, 1e-8)
    close(func(Z), delta, 1e-8)
    assert error == np.abs(func(Z) - delta).max()


def test_all_blocks_share_the_poles_and_each_site_keeps_its_spin():
    delta = np.stack([BAND, semicircle(Z.imag, -0.3)], axis=1)[:, :, None] * np.eye(2)
    E, V, _, _ = hybfit(delta, Z, Np=4)
    assert len(set(E)) == 4
    assert (np.count_nonzero(V, axis=1) == 1).all()


@pytest.mark.parametrize(("scale", "tol"), [(1, 1e-2), (1, 1e-5), (100, 1e-3)])
def test_tol_is_the_largest_misfit_and_no_fewer_poles_meet_it(scale, tol):
    E, _, error, func = hybfit(scale * BAND, Z, tol=tol)
    assert error == np.abs(func(Z)[:, 0, 0] - scale * BAND).max() < tol
    assert hybfit(scale * BAND, Z, Np=len(E) - 1)[2] >= tol


def test_mmin_and_mmax_limit_the_poles(monkeypatch):
    monkeypatch.setattr(common, "_shown_codes", set())
    assert len(hybfit(BAND, Z, tol=0.1, mmin=6)[0]) == 5
    with pytest.warns(common.FitWarning, match="misses tol=1e-06. Raise `mmax`"):
        assert len(hybfit(BAND, Z, tol=1e-6, mmax=4)[0]) == 3


def test_svdtol_maxiter_and_verbose(capsys):
    delta = delta_of([-1.0, 0.5], [0.5, 1e-2], Z.imag)
    assert len(hybfit(delta, Z, Np=2, svdtol=9e-5)[0]) == 2
    assert not capsys.readouterr().out
    E, _, error, _ = hybfit(delta, Z, Np=2, svdtol=2e-4, verbose=True)
    assert len(E) == 1 and error > 1e-4
    assert "1 sites on 1 poles" in capsys.readouterr().out
    assert hybfit(BAND, Z, Np=4, maxiter=0)[2] != hybfit(BAND, Z, Np=4)[2]


@pytest.mark.parametrize("size", [{"Np": 4}, {"Np": 3}, {"tol": 1e-6}])
def test_bosons_have_adapols_kernel(size):
    z = 2j * np.pi * np.arange(80) / 20
    energies, couplings = np.array([-2, -0.7, 0.7, 2]), np.array([0.5, 0.3, 0.3, 0.5])
    values = (energies / (z[:, None] - energies)) @ couplings**2
    E, V, error, _ = hybfit(values, z, statistics="boson", **size)
    close(E, energies, 1e-6)
    close(np.abs(V[:, 0]), couplings, 1e-6)
    assert error < 1e-8


def test_the_cost_on_the_self_energy_gives_np_sites_to_each_orbital():
    E, V, _, _ = hybfit(BAND[:, None, None] * np.eye(2), Z, Np=2, cost="self-energy")
    close(E, fit(Z.imag, BAND, nbath=2, cost="self-energy").bath.energies.repeat(2), 1e-4)
    assert V.shape == (4, 2)


def test_a_function_of_triqs_gets_the_adjoint_couplings_for_each_block():
    up = Gf(MESH, delta_of(*random_bath(1, 2, 2, True), Z.imag))
    down = Gf(MESH, delta_of([0.3], [0.5], Z.imag))
    V, E, fitted = hybfit_triqs(up, Np=2)
    close(np.einsum("al,bl,nl->nab", V.conj(), V, 1 / (Z[:, None] - E)), up.data, 1e-8)
    V, E, fitted, errors = hybfit_triqs(BlockGf({"up": up, "down": down}), tol=1e-7, debug=True)
    assert [part.shape for part in V] == [(2, 2), (1, 1)] and max(errors) < 1e-7
    close(fitted["down"].data, down.data, 1e-7)


@pytest.mark.parametrize(
    ("z", "keywords", "cause"),
    [
        (Z, {}, "either"),
        (Z, {"Np": 3, "tol": 0.1}, "either"),
        (Z, {"tol": 0.1, "cost": "self-energy"}, "Np"),
        (Z, {"Np": 3, "solver": "svd"}, "solver"),
        (Z, {"Np": 3, "statistics": "anyon"}, "statistics"),
        (Z.imag, {"Np": 3}, "imaginary"),
        (1j * matsubara(20.0, 7), {"Np": 3}, "shape"),
    ],
)
def test_bad_calls_are_refused(z, keywords, cause):
    with pytest.raises(InputError, match=cause):
        hybfit(BAND, z, **keywords)
