"""A Δ that vanishes but for rounding gets the empty bath and one warning, and a weak one is fitted."""

import h5py
import layouts
import numpy as np
import pytest
from support import close, codes, matsubara, save

import hybfit

OMEGA = matsubara(20, 300)
BOTH = np.append(-OMEGA[::-1], OMEGA)
LEVEL = np.array([[-1.3, 0.2j], [-0.2j, 0.4]])
REAL, TAU = np.linspace(-5, 5, 200), np.linspace(0, 20, 201)


def noise(size, shape, seed=0):
    return size * np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def assert_empty(result):
    assert result.bath.nbath == 0 and [warning.code for warning in result.warnings] == ["no-hybridization"]


def test_the_rounding_of_an_atom_in_the_layout_of_alps(cli):
    layouts.alps_matrix("atom.txt", noise(1e-11, (201, 2, 2)).real * np.eye(2))
    found = cli("fit atom.txt --kind tau --beta 20 --nbath 4 --format json").json
    assert found["energies"] == [] and [warning["code"] for warning in found["warnings"]] == [
        "no-hybridization"
    ]
    assert cli("check atom.txt --kind tau --beta 20 --format json").json["total_weight"] == 0


@pytest.mark.parametrize("size", [0, 1e-15, 1e-8])
@pytest.mark.parametrize(("points", "kind"), [(OMEGA, None), (BOTH, None), (TAU, "tau"), (REAL, "real")])
def test_zeros_and_rounding_on_any_axis(points, kind, size):
    result = hybfit.fit(points, noise(size, (len(points), 2, 2)), kind=kind, nbath=2)
    assert_empty(result)
    assert result.bath.offset is None


@pytest.mark.parametrize("size", [0, 1e-13])
def test_a_pure_constant(size):
    result = hybfit.fit(BOTH, LEVEL + noise(size, (600, 2, 2)), nbath=2, offset=True)
    assert_empty(result)
    close(result.bath.offset, LEVEL, 1e-12)


@pytest.mark.parametrize("digits", ["%.18e", "%.6e", "%.6f"])
def test_the_weiss_field_of_a_bare_level_as_it_is_printed(digits):
    save("G0.dat", OMEGA, np.linalg.inv(1j * OMEGA[:, None, None] * np.eye(2) - LEVEL), fmt=digits)
    result = hybfit.fit(hybfit.read("G0.dat", kind="weiss"), nbath=2)
    assert_empty(result)
    close(result.bath.offset, LEVEL, 1e-5)


def test_a_function_of_zeros_in_an_archive_without_a_weiss_field():
    with h5py.File("archive", "w") as file:
        layouts.gf(file, "Delta_iw", 0j * BOTH, "MeshImFreq", beta=20)
    assert_empty(hybfit.fit(hybfit.read("archive"), tol=1e-3))


@pytest.mark.parametrize(
    ("points", "values", "options"),
    [
        (OMEGA, 1e-14 / (1j * OMEGA - 0.5), {}),
        (OMEGA, 1 / (1j * OMEGA - 1e-8 / (1j * OMEGA - 0.5)), {"kind": "weiss"}),
        (TAU, layouts.in_time([0.5], [1e-7], TAU, 20), {"kind": "tau"}),
        (REAL, 1e-14 / (REAL + 0.3j - 0.5), {"eta": 0.3}),
    ],
    ids=["delta", "weiss", "tau", "real"],
)
def test_a_weak_bath_is_still_fitted(points, values, options):
    result = hybfit.fit(points, values, nbath=1, **options)
    assert "no-hybridization" not in codes(result)
    close(result.bath.energies, [0.5], 1e-3)


@pytest.mark.parametrize(
    ("points", "factor", "kind"), [(TAU, -3e-11, "tau"), (OMEGA, -3e-11j, None), (REAL, -3e-11j, "real")]
)
def test_rounding_of_one_sign(points, factor, kind):
    assert_empty(
        hybfit.fit(points, factor * np.random.default_rng(1).uniform(size=len(points)), kind=kind, nbath=2)
    )


@pytest.mark.parametrize("factor", [1 - 1e-7, 1 + 1e-7, 1 - 1e-5])
def test_a_bare_weiss_field_that_is_off_by_a_factor(factor):
    result = hybfit.fit(BOTH, factor / (1j * BOTH[:, None] - [-2.0, 2.0]), kind="weiss", nbath=2)
    assert_empty(result)
    close(result.bath.offset, np.diag([-2, 2]), 1e-4)
