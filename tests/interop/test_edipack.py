"""The drop-in for EDIpack, with a stand-in that has EDIpack's formulas."""

import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from edipack_models import EVERY_BATH, SIGMA_X, SIGMA_Y, SIGMA_Z, UNIT, StandIn
from support import close, diagonal, semicircle

import hybfit
from hybfit.interop import common
from hybfit.interop.edipack import chi2_fitgf, install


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


def test_elements_outside_the_form_warn_once():
    ed = StandIn(Norb=2, Nbath=3)
    delta, start = bands(ed, -0.2, 0.3), ed.random_bath(0)
    with pytest.warns(common.FitWarning, match="elements-dropped.*BATH_TYPE=hybrid") as caught:
        found = fitted(ed, delta + 0.01 * delta[:, :1, :1] * SIGMA_X, start)
    assert caught[0].filename == __file__
    close(found, fitted(ed, delta, start), 1e-9)
    linked = delta + 0.3 * delta[:, :1, :1] * SIGMA_X
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        close(fitted(ed, linked, start), found, 1e-9)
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
    ],
)
def test_what_the_bath_cannot_hold_is_left_out_with_a_warning(ed, make_delta, reason):
    delta = make_delta(ed)
    with pytest.warns(common.FitWarning, match=reason):
        found = fitted(ed, delta, ed.random_bath(0))
    assert error(ed, found, delta * UNIT) < 1e-8


@pytest.mark.parametrize(
    ("ed", "make_delta", "reason"),
    [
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
        ({"ispin": 1}, "NSPIN=1 has no ispin=1"),
        ({"iorb": 1}, "NORB=1 has no iorb=1"),
        ({"nbath": 3}, "NBATH"),
        ({"offset": True}, "hloc"),
        ({"wieght": "1/w"}, "no option 'wieght'"),
        ({"scheme": "green"}, "'weiss' or 'delta'"),
        ({"scheme": "weiss", "hloc": None}, "`hloc` with the array that set_hloc got"),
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
        ((ed, g, [bath, bath]), r"\(2, 1, 1, Lmats\)"),
        ((ed, g[0, 0], bath), r"\(1, 1, Lmats\)"),
        ((ed, g * np.nan, bath), "NaN"),
        ((ed, g), "give g and the bath"),
        ((g, bath, bath), "global_env"),
        ((StandIn(mode="superc"), g, np.ones(6)), "g, f and the bath"),
        ((replica, g, replica.random_bath(0)), "set_hreplica"),
    ]:
        with pytest.raises(hybfit.InputError, match=reason):
            chi2_fitgf(*arguments, hloc=0, scheme="delta")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hybfit.interop.common.FitWarning")
@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_the_cost_on_the_self_energy_finds_an_exact_bath_of_every_form(bath_type, mode):
    ed = StandIn.of_two_orbitals(bath_type, mode, Nbath=1, xmu=0.2)
    true, hloc = ed.random_bath(0), ed.random_hloc(0)
    weiss = ed.arguments(ed.weiss(true, ed.z(), hloc))
    start = true * (1 + 0.03 * np.sin(np.arange(len(true))))
    close(chi2_fitgf(ed, *weiss, start, hloc=hloc, basis=ed.basis, cost="self-energy"), true, 1e-5)


def test_the_cost_on_the_self_energy_needs_hloc_only_for_coupled_orbitals():
    ed = StandIn(Nbath=2)
    delta = bands(ed, 0.2)
    set_input(CG_SCHEME="delta", CG_WEIGHT=3)
    found, codes = codes_of(lambda: chi2_fitgf(ed, *ed.arguments(delta), np.zeros(4), cost="self-energy"))
    assert "no-effect" in codes
    close(np.sort(found[:2]), hybfit.fit(ed.z().imag, delta, nbath=2, cost="self-energy").bath.energies, 1e-5)
    ed = StandIn("hybrid", Norb=2)
    with pytest.raises(hybfit.InputError, match="`hloc`"):
        chi2_fitgf(ed, *ed.arguments(bands(ed, 0.2, 0.0)), np.zeros(6), cost="self-energy")


def set_input(**settings):
    """As EDIpack writes it."""
    lines = [f" {name}={value}      !a comment with CG_POW=7\n" for name, value in settings.items()]
    Path("used.inputED.conf").write_text("".join(lines))


def codes_of(call):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = call()
    return result, [warning.message.code for warning in seen]


def test_cg_scheme_says_what_a_function_of_unit_weight_is():
    """On the Bethe lattice with t = 1, Δ has the weight of a G₀."""
    ed, true = StandIn(), np.array([-0.7, 0.7, 0.6, 0.8])
    g = ed.arguments(ed.delta(true, ed.z()))
    set_input(CG_SCHEME="Delta")
    found, codes = codes_of(lambda: chi2_fitgf(ed, *g, [-2, 2, 0.7, 0.7]))
    close(found, true, 1e-7)
    assert not codes
    set_input(CG_SCHEME="weiss")
    close(chi2_fitgf(ed, *ed.arguments(ed.weiss(true, ed.z(), np.eye(1))), 1.1 * true, hloc=1), true, 1e-7)


@pytest.mark.parametrize(
    ("setting", "keyword", "given", "code"),
    [
        ("weiss", "delta", "weiss", "looks-like-green"),
        ("delta", None, "weiss", "looks-like-green"),
        ("weiss", None, "delta", "scheme-mismatch"),
    ],
)
def test_data_that_contradict_the_scheme_warn(setting, keyword, given, code):
    ed, bath = StandIn(), np.array([-0.7, 0.7, 0.3, 0.3])
    set_input(CG_SCHEME=setting)
    values = ed.weiss(bath, ed.z(), np.zeros((1, 1))) if given == "weiss" else ed.delta(bath, ed.z())
    assert code in codes_of(lambda: chi2_fitgf(ed, *ed.arguments(values), bath, hloc=0, scheme=keyword))[1]


@pytest.mark.parametrize("setting", [1, 2, 3])
def test_cg_weight_and_lfit_are_followed_unless_a_keyword_says_otherwise(setting):
    ed = StandIn(Nbath=3, Lfit=40)
    omega = ed.z(60).imag
    delta = semicircle(omega, 0.2)
    set_input(CG_SCHEME="delta", CG_WEIGHT=setting)
    weight = [np.ones(40), 1 / np.arange(1, 41), 1 / omega[:40]][setting - 1]
    for keywords, expected in [({}, weight), ({"weight": "1/w^2"}, "1/w^2")]:
        found = chi2_fitgf(ed, delta.reshape(1, 1, -1), np.zeros(6), **keywords)
        close(
            np.sort(found[:3]),
            hybfit.fit(omega[:40], delta[:40], nbath=3, weight=expected).bath.energies,
            1e-6,
        )


@pytest.mark.parametrize(
    ("name", "default", "other"),
    [
        ("CG_METHOD", 0, 1),
        ("CG_GRAD", 0, 1),
        ("CG_FTOL", "1.000000000E-05", "1.d-12"),
        ("CG_STOP", 0, 2),
        ("CG_NITER", 500, 1000),
        ("CG_NORM", "elemental", "frobenius"),
        ("CG_POW", 2, 4),
        ("CG_MINIMIZE_VER", "F", "T"),
        ("CG_MINIMIZE_HH", "1.000000000E-04", "0.d0"),
    ],
)
def test_each_other_setting_of_edipack_warns_once_unless_it_has_its_default(name, default, other):
    ed = StandIn()
    bath = ed.random_bath(0)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        for value, count in [(default, 0), (other, 1), (other, 1)]:
            set_input(**{name: value})
            fitted(ed, ed.delta(bath, ed.z()), bath)
            assert len(seen) == count
    assert f"{name}=" in str(seen[0].message)


@pytest.mark.parametrize("unfilled", [0, np.nan])
@pytest.mark.parametrize(("ispin", "iorb"), [(0, None), (1, None), (1, 0), (0, 1)])
def test_only_the_spin_and_orbital_that_are_named_are_read_and_changed(ispin, iorb, unfilled):
    ed = StandIn.of_two_orbitals("normal", "normal")
    true, hloc = ed.random_bath(0), ed.random_hloc(0)
    is_named = np.zeros((2, 2), bool)
    is_named[ispin, slice(None) if iorb is None else iorb] = True
    weiss = np.where(np.outer(is_named, is_named), ed.weiss(true, ed.z(), hloc), unfilled)
    found = chi2_fitgf(ed, *ed.arguments(weiss, 5), 1.05 * true, ispin=ispin, iorb=iorb, hloc=hloc)
    close(found, np.where(np.tile(is_named.repeat(ed.Nbath), 2), true, 1.05 * true), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_a_driver_may_fill_in_and_fit_one_spin_after_the_other(bath_type, mode):
    ed = StandIn.of_two_orbitals(bath_type, mode, Nbath=1)
    true, hloc = ed.random_bath(3), ed.random_hloc(3)
    whole = ed.arguments(ed.weiss(true, ed.z(), hloc), 5)
    first = [part.copy() for part in whole]
    if mode == "normal":
        first[0][1, 1] = 0
    bath = chi2_fitgf(ed, *first, true, ispin=0, hloc=hloc, basis=ed.basis)
    bath = chi2_fitgf(ed, *whole, bath, ispin=ed.Nspin - 1, hloc=hloc, basis=ed.basis)
    assert error(ed, bath, ed.delta(true, ed.z())) < 1e-7


@pytest.mark.parametrize("rank", [3, 4, 6])
@pytest.mark.parametrize("mode", ["normal", "superc"])
def test_inequivalent_sites_in_each_shape(mode, rank):
    ed = StandIn.of_two_orbitals("normal", mode)
    true, hlocs = np.array([ed.random_bath(0), ed.random_bath(1)]), [ed.random_hloc(0), ed.random_hloc(1)]

    def joined(sites):
        if rank > 3:
            return np.array([ed.shaped(site, rank - 1) for site in sites])
        return np.einsum("ij,iab...->iajb...", UNIT, sites).reshape(
            2 * len(sites[0]), -1, *sites[0].shape[2:]
        )

    by_site = [ed.arguments(ed.weiss(bath, ed.z(), hloc)) for bath, hloc in zip(true, hlocs, strict=True)]
    functions = [joined(sites) for sites in zip(*by_site, strict=True)]
    close(chi2_fitgf(ed, *functions, 1.02 * true, hloc=joined(hlocs)), true, 1e-6)


def test_an_anomalous_part_without_superconductivity_is_left_out():
    ed = StandIn()
    bath = ed.random_bath(0)
    (g,) = ed.arguments(ed.delta(bath, ed.z()))
    with pytest.warns(common.FitWarning, match="f has no effect"):
        close(chi2_fitgf(ed, g, g, 1.1 * bath, scheme="delta"), bath, 1e-6)


@pytest.mark.parametrize(("mode", "nspin"), [("normal", 1), ("nonsu2", 2), ("superc", 1)])
def test_fewer_levels_than_equal_orbitals_give_a_bath(mode, nspin):
    ed = StandIn("hybrid", mode, nspin, Norb=3, Nbath=2)
    delta = bands(ed, *[0.0] * (3 if mode == "normal" else 6))
    found, _ = codes_of(lambda: fitted(ed, delta, np.zeros_like(ed.random_bath(0))))
    assert error(ed, found, delta) < 0.9


def test_a_size_that_is_too_small_names_those_that_keep_orbitals_equal():
    ed = StandIn("hybrid", Norb=3, Nbath=2)
    with pytest.warns(common.FitWarning, match="NBATH=3, 6 or 9"):
        fitted(ed, bands(ed, 0.0, 0.0, 0.0), ed.random_bath(0))


@pytest.fixture
def installed(monkeypatch):
    """A stand-in for replicas with the methods that `install` touches, and a list of their calls."""
    ed, calls = StandIn.of_two_orbitals("replica", "normal"), []
    ed.set_hloc = ed.set_hreplica = ed.set_hgeneral = lambda *arguments: calls.append("set")
    ed.save_array_as_bath = lambda bath: calls.append("save")
    ed.chi2_fitgf = lambda *arrays, **keywords: calls.append(keywords) or 2 * arrays[-1]
    monkeypatch.setitem(sys.modules, "edipack2py", SimpleNamespace(global_env=ed))
    install()
    return ed, calls


def test_install_learns_the_model_and_saves_the_bath(installed):
    ed, calls = installed
    install(wmax=10)
    true, hloc = ed.random_bath(0), ed.random_hloc(0)
    weiss = ed.arguments(ed.weiss(true, ed.z(), hloc))
    ed.set_hloc(hloc=hloc)
    ed.set_hreplica(ed.basis, None)
    # EDIpack has made its own copy by now.
    hloc[...] = 0
    close(ed.chi2_fitgf(*weiss, np.append(true[0], 1.02 * true[1:]), ispin=0, fmpi=True), true, 1e-6)
    assert calls == ["set", "set", "save"]


@pytest.mark.parametrize(("basis", "reason"), [(None, "before the model"), (np.ones((4, 4, 4)), "matrix 2")])
def test_what_hybfit_refuses_goes_to_edipacks_own_fit(installed, basis, reason):
    ed, calls = installed
    bath = ed.random_bath(0)
    if basis is not None:
        ed.set_hreplica(basis, None)
    with pytest.warns(common.FitWarning, match=f"own fit was used.*{reason}"):
        close(ed.chi2_fitgf(*ed.arguments(ed.delta(bath, ed.z())), bath, ispin=1), 2 * bath)
    assert calls[-1] == {"ispin": 1, "iorb": None, "fmpi": True}
