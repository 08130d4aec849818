"""The drop-in for EDIpack, with a stand-in that has EDIpack's formulas."""

import warnings

import numpy as np
import pytest
from edipack_models import EVERY_BATH, SIGMA_X, SIGMA_Y, SIGMA_Z, UNIT, StandIn
from support import close, diagonal, semicircle

import hybfit
from hybfit.interop import common
from hybfit.interop.edipack import chi2_fitgf


@pytest.fixture(autouse=True)
def _no_warning_shown_yet(monkeypatch):
    monkeypatch.setattr(common, "_shown_codes", set())


def fitted(ed, delta, start, **options):
    return chi2_fitgf(ed, *ed.arguments(delta), start, hloc=0, scheme="delta", basis=ed.basis, **options)


def error(ed, array, delta):
    return np.linalg.norm(ed.delta(array, ed.z()) - delta) / np.linalg.norm(delta)


def bands(ed, *centres):
    return diagonal(semicircle(ed.z().imag[:, None], np.array(centres)))


def stacked(*matrices):
    return np.stack(matrices, axis=-1).astype(complex)


@pytest.mark.parametrize("rank", [3, 5])
@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_a_nearby_start_gives_the_true_array_with_its_order_and_signs(bath_type, mode, rank):
    ed = StandIn.of_two_orbitals(bath_type, mode, xmu=0.3)
    true, hloc = ed.random_bath(rank), ed.random_hloc(rank)
    start = true * (1 + 0.03 * np.sin(np.arange(len(true))))
    weiss = ed.weiss(true, ed.z(ed.Lfit + 20), hloc)
    # Frequencies past Lfit must not count.
    weiss[ed.Lfit :] *= 1.01
    basis = None if ed.basis is None else ed.shaped(ed.basis, rank)
    given = start.copy()
    found = chi2_fitgf(ed, *ed.arguments(weiss, rank), given, hloc=ed.shaped(hloc, rank), basis=basis)
    close(found, true, 1e-6)
    assert given.tolist() == start.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_an_exact_bath_is_found_from_a_poor_start(bath_type, mode):
    ed = StandIn.of_two_orbitals(bath_type, mode)
    delta = ed.delta(ed.random_bath(1), ed.z())
    poor = np.full_like(ed.random_bath(1), 3.0)
    if ed.basis is not None:
        poor[0] = ed.basis.shape[-1]
    assert error(ed, fitted(ed, delta, poor), delta) < 1e-8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hybfit.interop.common.FitWarning")
@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_the_result_is_a_minimum_within_the_form_of_the_bath(bath_type, mode):
    larger, ed = (StandIn.of_two_orbitals(bath_type, mode, Nbath=nbath) for nbath in (4, 2))
    delta = larger.delta(larger.random_bath(2), ed.z())
    found = fitted(ed, delta, ed.random_bath(3))
    least = error(ed, found, delta)
    assert least > 1e-4
    for step in 1e-3 * np.eye(len(found))[0 if ed.basis is None else 1 :]:
        assert min(error(ed, found + step, delta), error(ed, found - step, delta)) > least * (1 - 1e-5)


def test_an_anomalous_level_is_subtracted():
    ed = StandIn.of_two_orbitals("hybrid", "superc", xmu=-0.2)
    true, hloc, pairing = ed.random_bath(0), ed.random_hloc(0), 0.1 * SIGMA_X + 0.2 * UNIT
    weiss = ed.arguments(ed.weiss(true, ed.z(), hloc, pairing))
    close(chi2_fitgf(ed, *weiss, 1.02 * true, hloc=hloc, hloc_anomalous=pairing), true, 1e-6)


@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_levels_that_are_not_needed_stay_uncoupled_and_off_zero(bath_type, mode):
    smaller, ed = (StandIn.of_two_orbitals(bath_type, mode, Nbath=nbath) for nbath in (1, 2))
    delta = smaller.delta(smaller.random_bath(0), ed.z())
    start = np.zeros_like(ed.random_bath(0))
    if ed.basis is not None:
        start[0] = ed.basis.shape[-1]
    found = fitted(ed, delta, start)
    assert found.shape == start.shape
    assert error(ed, found, delta) < 1e-8
    # A level at zero would show at once if it were coupled.
    coupled = np.where(found == 0, 1e-3, found)
    assert np.abs(ed.delta(coupled, np.array([1e-7j])) - ed.delta(found, np.array([1e-7j]))).max() < 1e-3
    assert (found == 0).any()


def test_an_orbital_without_hybridization_gets_no_couplings():
    ed = StandIn("hybrid", Nspin=2, xmu=0.1)
    true, hloc = np.array([-1, 0.5, -2, 2, 0.5, 0.4, 0, 0]), np.diag([0.3, -0.3])
    start = np.array([-1, 1, -2, 2, 0.7, 0.7, 0.7, 0.7])
    close(chi2_fitgf(ed, *ed.arguments(ed.weiss(true, ed.z(), hloc)), start, hloc=hloc), true, 1e-7)


@pytest.mark.parametrize("bath_type", ["normal", "hybrid"])
def test_spin_symmetry_gives_both_spins_one_bath(bath_type):
    ed = StandIn(bath_type, Nspin=2, Nbath=3)
    with pytest.warns(common.FitWarning, match="symmetry-missing"):
        found = fitted(ed, bands(ed, 0.2, 0.22), ed.random_bath(0), symmetry="spin")
    delta = ed.delta(found, ed.z())
    close(delta[:, 0, 0], delta[:, 1, 1], 1e-12)
    assert found[6:].all()


@pytest.mark.parametrize("weight", ["1/w", "weiss"])
def test_options_reach_the_fit(weight):
    ed = StandIn(Nbath=3, xmu=0.2)
    delta = bands(ed, 0.3)
    found = chi2_fitgf(ed, *ed.arguments(delta), np.zeros(6), hloc=0.5, scheme="delta", weight=weight)
    plain = hybfit.fit(ed.z().imag, delta, nbath=3, weight=weight, level=0.3).bath
    close(np.sort(found[:3]), plain.energies, 1e-6)


def test_small_elements_outside_the_form_warn_once_and_large_ones_are_refused():
    ed = StandIn(Norb=2, Nbath=3)
    delta, start = bands(ed, -0.2, 0.3), ed.random_bath(0)
    with pytest.warns(common.FitWarning, match="elements-dropped") as caught:
        found = fitted(ed, delta + 0.01 * delta[:, :1, :1] * SIGMA_X, start)
    assert caught[0].filename == __file__
    close(found, fitted(ed, delta, start), 1e-9)
    linked = delta + 0.3 * delta[:, :1, :1] * SIGMA_X
    with pytest.raises(hybfit.InputError, match=r"BATH_TYPE=hybrid.*diagonal=True"):
        fitted(ed, linked, start)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        close(fitted(ed, linked, start, diagonal=True), found, 1e-9)


def test_an_odd_size_in_a_gap_warns():
    ed = StandIn(Nbath=5, beta=200.0, Lfit=400)
    delta = 0.5 * (bands(ed, -1.6) + bands(ed, 1.6))
    # Without the symmetry, the fit of these data would rather break it than put a level at zero.
    with pytest.warns(common.FitWarning, match="spurious-level"):
        found = fitted(ed, delta, np.array([-2, -1, 0, 1, 2, 0.4, 0.4, 0.4, 0.4, 0.4]), symmetry="ph")
    close(found[2], 0, 1e-12)
    assert found[7] > 0


def test_a_wrong_hloc_is_named():
    ed = StandIn(Nbath=3, Lfit=300)
    weiss = 1 / (ed.z() - bands(ed, 0.0)[:, 0, 0])
    with pytest.warns(common.FitWarning) as caught:
        chi2_fitgf(ed, weiss.reshape(1, 1, -1), ed.random_bath(0), hloc=-1.0)
    assert any("Hartree" in str(warning.message) for warning in caught)


def complex_delta(ed):
    return 0.2 * np.linalg.inv(ed.z()[:, None, None] * UNIT - 0.5 * SIGMA_Y)


def triplet_delta(ed):
    level = np.kron(SIGMA_Z, 0.5 * UNIT) + 0.3 * np.kron(SIGMA_Y, SIGMA_Y)
    return 0.2 * np.linalg.inv(ed.z()[:, None, None] * np.eye(4) - level)


def spin_flipping_delta(ed):
    return 0.2 * np.linalg.inv(ed.z()[:, None, None] * UNIT - 0.5 * SIGMA_X)


@pytest.mark.parametrize(
    ("ed", "make_delta", "reason"),
    [
        (StandIn("hybrid", "nonsu2", Nspin=2), complex_delta, "complex couplings"),
        (StandIn("hybrid", Nspin=2), spin_flipping_delta, "ED_MODE=nonsu2"),
        (StandIn("replica", Nspin=2, basis=stacked(UNIT, SIGMA_X)), spin_flipping_delta, "ED_MODE=nonsu2"),
        (StandIn("replica", Norb=2, basis=stacked(UNIT, SIGMA_Y)), complex_delta, "CMPLX_NORMAL"),
        (StandIn("replica", "superc", basis=stacked(UNIT, SIGMA_X)), spin_flipping_delta, "singlet"),
        (StandIn("general", Norb=2, basis=stacked(SIGMA_Z, -SIGMA_Z)), complex_delta, "matrix 2"),
        (StandIn.of_two_orbitals("general", "superc"), triplet_delta, "triplet"),
        (StandIn("normal", "nonsu2"), complex_delta, "NSPIN=1 ED_MODE=nonsu2"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(ed, make_delta, reason):
    with pytest.raises(hybfit.InputError, match=reason):
        fitted(ed, make_delta(ed), ed.random_bath(0))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"ispin": 0}, "every spin and orbital"),
        ({"nbath": 3}, "NBATH"),
        ({"offset": True}, "hloc"),
        ({"wieght": "1/w"}, "no option 'wieght'"),
        ({"scheme": "green"}, "'weiss' or 'delta'"),
        ({"scheme": "weiss"}, "scheme='delta'"),
        ({"hloc": np.zeros((2, 2))}, r"shape \(1, 1, 1, 1\) or \(1, 1\)"),
        ({"hloc": 1j}, "Hermitian"),
        ({"basis": np.ones((1, 1, 1))}, "has no basis"),
        ({"hloc_anomalous": 0.1}, "no anomalous part"),
    ],
    ids=str,
)
def test_bad_keywords_are_refused(change, reason):
    ed = StandIn()
    with pytest.raises(hybfit.InputError, match=reason):
        chi2_fitgf(
            ed, *ed.arguments(bands(ed, 0.0)), ed.random_bath(0), **{"hloc": 0, "scheme": "delta"} | change
        )


def test_bad_arrays_are_refused():
    ed = StandIn()
    (g,), bath = ed.arguments(bands(ed, 0.0)), ed.random_bath(0)
    replica = StandIn("replica", basis=np.ones((1, 1, 1)))
    for arguments, reason in [
        ((ed, g, bath[:3]), "has 4 numbers"),
        ((ed, g, [bath, bath]), "inequivalent sites"),
        ((ed, g[0, 0], bath), r"\(1, 1, Lmats\)"),
        ((ed, g * np.nan, bath), "NaN"),
        ((ed, g), "give g and the bath"),
        ((g, bath, bath), "global_env"),
        ((StandIn(mode="superc"), g, np.ones(6)), "g, f and the bath"),
        ((replica, g, replica.random_bath(0)), "set_hreplica"),
    ]:
        with pytest.raises(hybfit.InputError, match=reason):
            chi2_fitgf(*arguments, hloc=0, scheme="delta")
