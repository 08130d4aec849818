"""Fits on the real axis and on both, against exact baths and against sums that the tests take themselves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares
from spectra import ETA, MESHES, bands, on_line, spacing_error
from support import close, codes, kramers_bath, random_bath, with_noise

import hybfit

OMEGA = MESHES["even"]
OXIDE = bands((-3, 0.8, 1.0), (0.2, 0.6, 0.1), (2.5, 1, 0.4))
SYMMETRIC = bands((-2, 0.8, 0.3), (0, 0.5, 0.1), (2, 0.8, 0.3))


def fit(bath, omega=OMEGA, **options):
    return hybfit.fit(omega, on_line(*bath, omega), kind="real", eta=ETA, **options)


@pytest.mark.slow
@settings(max_examples=16)
@given(
    seed=st.integers(0, 10**6),
    sites=st.integers(1, 9),
    orbitals=st.integers(1, 3),
    mesh=st.sampled_from(list(MESHES)),
    is_complex=st.booleans(),
    offset=st.booleans(),
)
def test_an_exact_bath_is_recovered(seed, sites, orbitals, mesh, is_complex, offset):
    energies, couplings = random_bath(seed, sites, orbitals, is_complex)
    omega = MESHES[mesh]
    constant = 0.7 * np.eye(orbitals) if offset else 0
    delta = on_line(energies, couplings, omega) + constant
    result = hybfit.fit(omega, delta, kind="real", eta=ETA, axis="real", nbath=sites, offset=offset)
    assert result.real_axis_error < 1e-8
    close(result.bath.energies, energies, 1e-6)
    close(result.bath(0.3 + 1j), on_line(energies, couplings, np.array([0.3]), 1)[0] + constant, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"nbath": 9}, {"npoles": 5}, {"tol": 1e-7}], ids=str)
def test_an_exact_bath_gets_no_spare_sites(size):
    energies, couplings = random_bath(3, 5, 2, True)
    close(fit((energies, couplings), axis="real", **size).bath.energies, energies, 1e-6)


@pytest.mark.slow
def test_an_exact_bath_is_recovered_from_both_axes():
    energies, couplings = random_bath(4, 6, 2, True)
    result = fit((energies, couplings), axis="both", nbath=6)
    close(result.bath.energies, energies, 1e-4)
    assert result.imaginary_axis_error < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("axis", ["real", "both"])
def test_no_descent_on_the_whole_mesh_lowers_the_stated_cost(axis, mesh):
    omega = MESHES[mesh]
    result = fit(OXIDE, omega, axis=axis, nbath=7)
    on_mesh, on_axis = on_line(*OXIDE, omega), result.delta
    roots = np.sqrt(np.gradient(omega))[:, None, None]

    def residuals(numbers):
        bath = hybfit.Bath(*numbers.reshape(2, -1))
        misfit = roots * (bath(omega + 1j * ETA) - on_mesh) / np.linalg.norm(roots * on_mesh)
        if axis == "both":
            misfit = np.append(misfit, 10 * (bath(1j * result.omega) - on_axis) / np.linalg.norm(on_axis))
        return misfit.ravel().view(float)

    start = np.append(result.bath.energies, result.bath.couplings)
    stated = np.hypot(result.real_axis_error, 10 * result.imaginary_axis_error if axis == "both" else 0)
    assert np.linalg.norm(residuals(start)) == pytest.approx(stated)
    assert np.linalg.norm(least_squares(residuals, start).fun) > 0.998 * stated


@pytest.mark.slow
def test_both_axes_give_up_little_on_the_line_and_gain_much_off_it():
    imaginary, real, both = (fit(OXIDE, axis=axis, nbath=12) for axis in ("imaginary", "real", "both"))
    assert real.real_axis_error < both.real_axis_error < 0.7 * imaginary.real_axis_error
    assert both.imaginary_axis_error < 0.1 * real.imaginary_axis_error
    for result in (imaginary, real, both):
        assert result.real_axis_error == pytest.approx(spacing_error(result.bath, OXIDE, OMEGA))
    assert imaginary.relative_error == imaginary.imaginary_axis_error
    assert both.relative_error == both.real_axis_error


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"nbath": 5}, {"npoles": 5}, {"tol": 0.3}], ids=str)
def test_a_window_confines_the_sites_and_the_error(size):
    result = fit(SYMMETRIC, axis="real", window=(-7, 0), **size)
    assert -7 < result.bath.energies.min() < result.bath.energies.max() < 0
    assert result.relative_error == pytest.approx(spacing_error(result.bath, SYMMETRIC, OMEGA[OMEGA <= 1e-9]))
    assert result.relative_error < 0.3
    assert "symmetry-broken" not in codes(result)


@pytest.mark.slow
def test_a_larger_broadening_is_that_of_the_true_function():
    result = fit(OXIDE, axis="real", nbath=8, broadening=0.5)
    assert result.relative_error == pytest.approx(spacing_error(result.bath, OXIDE, OMEGA, 0.5), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["real", "both"])
def test_particle_hole_symmetry_is_exact_on_a_mesh_that_lacks_it(axis):
    omega = np.linspace(-5.03, 7, 400)
    kept, free = (fit(SYMMETRIC, omega, axis=axis, nbath=14, symmetry=name) for name in ("ph", None))
    close(kept.bath.energies, -kept.bath.energies[::-1], 1e-12)
    assert kept.relative_error < 1.15 * free.relative_error


@pytest.mark.slow
def test_kramers_pairs_are_kept():
    energies = fit(kramers_bath(0, 20, 2), axis="real", nbath=9, symmetry="kramers").bath.energies
    close(energies[::2], energies[1::2], 1e-12)
    assert len(energies) == 8


@pytest.mark.slow
def test_blocks_share_their_sites_where_they_help_most():
    functions = [on_line(*bath, OMEGA)[:, 0, 0] for bath in (OXIDE, SYMMETRIC)]
    options = {"kind": "real", "eta": ETA, "axis": "real"}
    first, second = ([fit.error for fit in hybfit.sweep(OMEGA, f, nbath="1:5", **options)] for f in functions)
    result = hybfit.fit(OMEGA, np.column_stack(functions), nbath=6, **options)
    assert result.error < 1.01 * np.hypot(first, second[::-1]).min()


@pytest.mark.slow
def test_a_tolerance_takes_the_fewest_sites():
    result = fit(OXIDE, axis="real", tol=0.01)
    assert (
        result.real_axis_error <= 0.01 < fit(OXIDE, axis="real", nbath=result.bath.nbath - 1).real_axis_error
    )


@pytest.mark.slow
def test_a_tolerance_under_the_noise_ends_there():
    noisy = with_noise(on_line(*OXIDE, OMEGA), 0.03)
    result = hybfit.fit(OMEGA, noisy, kind="real", eta=ETA, axis="real", tol=1e-3)
    assert result.status == "tolerance-missed"
    assert result.noise == pytest.approx(0.03, rel=0.15)


@pytest.mark.slow
def test_a_warm_start_keeps_the_order_of_its_sites():
    first = fit(OXIDE, axis="both", nbath=8, level=0.4).bath
    backwards = hybfit.Bath(first.energies[::-1], -first.couplings[::-1])
    again = fit(OXIDE, axis="both", nbath=8, init=backwards).bath
    close(again.energies, backwards.energies, 1e-2)
    close(again.couplings, backwards.couplings, 1e-2)
    close(first.offset, 0.4)


@pytest.mark.slow
def test_a_scan_finds_the_fit():
    scan = hybfit.scan(
        OMEGA, on_line(*OXIDE, OMEGA), kind="real", eta=ETA, axis="real", npoles=2, range=(-4, -2), starts=6
    )
    assert scan.best_error == pytest.approx(fit(OXIDE, axis="real", npoles=2).error, rel=1e-3)


@pytest.mark.slow
def test_on_both_axes_a_window_has_the_bands_within_it():
    result = fit(OXIDE, axis="both", window=(-7, -1.3), nbath=7)
    occupied = on_line(*bands((-3, 0.8, 1.0)), 1j * result.omega, 0)
    assert np.linalg.norm(result.delta - occupied) < 0.02 * np.linalg.norm(occupied)
    assert result.imaginary_axis_error < 0.02
    assert result.real_axis_error < 0.2


@pytest.mark.slow
def test_a_window_is_blamed_for_a_missed_tolerance_and_not_noise():
    result = fit(OXIDE, axis="real", window=(-1.5, 1.2), tol=0.01)
    assert (result.status, result.noise, result.limited_by) == ("tolerance-missed", None, "`window`")
