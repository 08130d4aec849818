"""What the Python calls promise."""

import dataclasses
import io
import subprocess
import sys

import numpy as np
import pytest
from support import SAMPLE, close, delta_of, matsubara, sample, semicircle
from threadpoolctl import threadpool_info, threadpool_limits

import hybfit

OMEGA = matsubara(20, 40)
DELTA = semicircle(OMEGA, 0.2)


def blas_threads():
    return {library["filepath"]: library["num_threads"] for library in threadpool_info()}


def test_the_caller_is_left_as_found(capfd):
    omega, delta = sample("delta")
    before = omega.copy(), delta.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    with threadpool_limits(2):
        threads = blas_threads()
        hybfit.fit(omega, delta, nbath=6, starts=2, offset=True)
        hybfit.scan(omega, delta, npoles=2, starts=3)
        assert threads.items() <= blas_threads().items()
    assert all(map(np.array_equal, before, (omega, delta, np.random.get_state()[1])))  # noqa: NPY002
    assert omega.flags.writeable and delta.flags.writeable
    assert capfd.readouterr() == ("", "")


def test_results_are_frozen():
    result = hybfit.fit(OMEGA, DELTA, npoles=2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.error = 0
    with pytest.raises(ValueError, match="read-only"):
        result.bath.energies[0] = 0


def test_a_bath_is_a_function_of_any_complex_z():
    bath = hybfit.Bath([-1.0, 2.0], [[1, 2j], [0.5, 1]])
    close(bath(1j * OMEGA), delta_of(bath.energies, bath.couplings, OMEGA))
    close(bath(0.5), np.array([[1, -2j], [2j, 4]]) / 1.5 - np.array([[0.25, 0.5], [0.5, 1]]) / 1.5)


def test_one_frequency_fixes_one_site():
    close(hybfit.fit([0.5], [0.1 - 1j], tol=1e-2).bath(0.5j), [[0.1 - 1j]])


def test_negative_frequencies_are_folded_and_counted_once():
    omega, delta = sample("t2g_soc_beta40")
    order = np.random.default_rng(0).permutation(2 * len(omega))
    both = np.append(-omega, omega)[order], np.concatenate([delta.conj().swapaxes(1, 2), delta])[order]
    assert hybfit.fit(*both, npoles=2).error == pytest.approx(hybfit.fit(omega, delta, npoles=2).error)


@pytest.mark.parametrize(
    ("omega", "delta", "options", "cause"),
    [
        (1j * OMEGA, DELTA, {}, "Give ω, not iω"),
        (OMEGA[1:], DELTA, {}, "39 frequencies"),
        (OMEGA, np.where(OMEGA > 3, np.nan, DELTA), {}, "NaN"),
        (OMEGA, np.ones((40, 2, 3)), {}, "square"),
        (OMEGA, "text", {}, "numbers"),
        (OMEGA, 1.0, {}, "first axis"),
        (OMEGA, DELTA.real, {}, "Im Δ is zero"),
        (OMEGA, DELTA, {"npoles": None}, "one size"),
        (OMEGA, DELTA, {"nbath": 2}, "only one size"),
        (OMEGA, DELTA, {"npoles": 2.5}, "whole number"),
        (OMEGA, DELTA, {"npoles": 101}, "limit is 100"),
        (OMEGA, DELTA, {"npoles": None, "nbath": 10**6}, "limit is 2,048"),
        (OMEGA, DELTA, {"npoles": None, "tol": float("nan")}, "finite"),
        (OMEGA, DELTA, {"starts": 10**9}, "limit"),
        (OMEGA, np.ones((40, 129)), {}, "limit is 128"),
        (OMEGA, DELTA, {"init": [1, 2, 3]}, "3 energies"),
        (OMEGA, DELTA, {"init": hybfit.Bath([1], [[1, 1]])}, "2 orbitals"),
        (OMEGA, DELTA, {"wmin": 100}, "leave none"),
        (OMEGA, DELTA, {"weight": -OMEGA}, "negative"),
        (OMEGA, DELTA, {"weight": "1/w", "grid": "linear:0:5:9"}, "infinite at ω = 0"),
        (OMEGA, DELTA, {"grid": "linear:0:5:1e12"}, "limit"),
        (OMEGA, DELTA, {"solver": "magic"}, "fast or cvxpy"),
        (OMEGA, DELTA, {"symmetry": np.array([[2.0]])}, "unitary"),
    ],
)
def test_bad_input_names_its_cause(omega, delta, options, cause):
    with pytest.raises(hybfit.InputError, match=cause) as caught:
        hybfit.fit(omega, delta, **{"npoles": 2} | options)
    assert isinstance(caught.value, ValueError)


def test_a_fit_loads_nothing_that_it_does_not_need():
    script = (
        "import sys, hybfit; data = hybfit.read(sys.argv[1]); hybfit.fit(data.omega, data.delta, npoles=6);"
        "print(*{'cvxpy', 'matplotlib', 'typer', 'rich', 'mpi4py', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, SAMPLE], text=True).split() == ["numpy"]


def test_the_drop_in_fitters_need_no_import_of_their_own_and_no_partner():
    script = (
        "import hybfit; found = hybfit.interop;"
        "fitters = found.triqs.discretize_bath, found.edipack.chi2_fitgf, found.dcore.install;"
        "print(*(fitter.__name__ for fitter in fitters))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["discretize_bath", "chi2_fitgf", "install"]


def test_warnings_and_errors_can_be_printed_on_a_console_without_greek_letters(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with_symbols = [warning.message for warning in hybfit.fit(OMEGA, DELTA + 0.3, nbath=2).warnings]
    assert "Δ" in "".join(with_symbols)
    monkeypatch.setattr(sys, "stdout", console)
    with pytest.raises(hybfit.InputError) as caught:
        hybfit.fit(OMEGA, DELTA.real, nbath=2)
    print(caught.value, *(warning.message for warning in hybfit.fit(OMEGA, DELTA + 0.3, nbath=2).warnings))
    console.seek(0)
    printed = console.read()
    assert "Im Delta is zero" in printed and with_symbols[0][-12:] in printed
