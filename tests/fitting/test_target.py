"""The impurity's level, sparse frequencies, and a Δ that vanishes."""

from dataclasses import replace

import numpy as np
import pytest
from support import close, codes, delta_of, matsubara, random_bath, semicircle

import hybfit
from hybfit.io.in_memory import as_data

OMEGA = matsubara(20, 200)
LEVEL = np.array([[0.7, 0.1 - 0.2j], [0.1 + 0.2j, -1.2]])
DELTA = delta_of(*random_bath(5, 6, 2, True), OMEGA)


def weiss_field(level, delta):
    return np.linalg.inv(1j * OMEGA[:, None, None] * np.eye(len(level)) - level - delta)


@pytest.mark.parametrize("kind", ["delta", "weiss"])
def test_the_level_changes_nothing_but_the_offset(kind):
    values = DELTA if kind == "delta" else weiss_field(LEVEL, DELTA)
    result = hybfit.fit(OMEGA, values, kind=kind, level=LEVEL, nbath=3)
    plain = hybfit.fit(OMEGA, DELTA, nbath=3)
    close(result.bath.offset, LEVEL, 0)
    close(result.bath.energies, plain.bath.energies, 1e-5)
    assert result.relative_error == pytest.approx(plain.relative_error, rel=1e-6)
    # Only the level lets Σ be estimated.
    assert (codes(result) - {"poor-self-energy"}, result.symmetries) == (codes(plain), plain.symmetries)
    misfit = result.bath(1j * OMEGA) - result.delta
    assert np.linalg.norm(misfit) / len(OMEGA) == pytest.approx(result.error)
    assert result.with_bath(result.bath).relative_error == pytest.approx(result.relative_error)


def test_a_fitted_constant_is_added_to_the_level():
    result = hybfit.fit(OMEGA, DELTA + 0.25 * np.eye(2), level=LEVEL, offset=True, nbath=6)
    close(result.bath.offset, LEVEL + 0.25 * np.eye(2), 1e-7)


def test_a_level_that_does_not_fit_the_weiss_field_is_warned_of():
    result = hybfit.fit(OMEGA, weiss_field(LEVEL, DELTA), kind="weiss", level=-LEVEL, nbath=6)
    (warning,) = [warning for warning in result.warnings if warning.code == "offset"]
    assert "level does not fit" in warning.message


@pytest.mark.slow
def test_a_frequency_counts_as_often_as_its_multiplicity():
    counts = np.random.default_rng(0).integers(1, 9, 30)
    omega = np.geomspace(0.1, 50, 30)
    data = replace(as_data(omega, semicircle(omega, 0.3, 2)), multiplicity=counts.astype(float))
    result = hybfit.fit(data, nbath=3, bound=True)
    repeated = np.repeat(omega, counts) * (1 + 1e-8 * np.arange(counts.sum()))
    expected = hybfit.fit(repeated, semicircle(repeated, 0.3, 2), nbath=3)
    assert result.error == pytest.approx(expected.error, rel=1e-4)
    assert result.relative_error == pytest.approx(expected.relative_error, rel=1e-4)
    assert 0.5 * result.error < result.lower_bound < result.error


@pytest.mark.parametrize("size", [{"nbath": 4}, {"npoles": 2}, {"tol": 1e-3, "per_block": True}], ids=str)
@pytest.mark.parametrize("constant", [np.zeros((2, 2)), LEVEL], ids=["zero", "constant"])
def test_a_vanishing_delta_gives_an_empty_bath(constant, size):
    result = hybfit.fit(OMEGA, 0 * DELTA + constant, symmetry="auto", bound=True, **size)
    assert (result.bath.nbath, result.status, codes(result)) == (0, "converged", {"no-hybridization"})
    assert result.error == result.lower_bound == 0
    close(result.bath(1j), constant, 0)


def test_a_sweep_takes_a_vanishing_delta_and_a_scan_refuses_it():
    assert [fit.bath.nbath for fit in hybfit.sweep(OMEGA, 0 * DELTA, nbath=[2, 4])] == [0, 0]
    with pytest.raises(hybfit.InputError, match="no poles"):
        hybfit.scan(OMEGA, 0 * DELTA, npoles=2)


@pytest.mark.parametrize("size", [{"nbath": 3}, {"npoles": 2}], ids=str)
def test_an_empty_bath_is_no_start(size):
    empty = hybfit.fit(OMEGA, 0 * DELTA, **size)
    assert hybfit.fit(OMEGA, DELTA, init=empty, **size).error == hybfit.fit(OMEGA, DELTA, **size).error
