"""Arrays and Green's functions in memory get the conversions, checks and warnings of a file."""

import contextlib

import layouts
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, codes, delta_of, matsubara, random_bath, save
from triqs_stand_ins import BlockGf, Gf, MeshImFreq, MeshImTime

import hybfit
from hybfit.io.in_memory import as_data

BETA, BATH, LEVEL = 20.0, ([-1.0, 0.5], [0.5, 0.4]), 0.3
OMEGA, TAU, REAL = matsubara(BETA, 200), np.linspace(0, BETA, 401), np.linspace(-8, 8, 801)
DELTA, RETARDED = delta_of(*BATH, OMEGA)[:, 0, 0], delta_of(*BATH, 0.1 - 1j * REAL)[:, 0, 0]
TIMES = layouts.in_time(*BATH, TAU, BETA)[:, 0, 0]
INVERSE = 1j * OMEGA - LEVEL - DELTA
MESH = MeshImFreq(BETA, 100)


@pytest.mark.parametrize(
    ("points", "values", "options"),
    [
        (OMEGA, 1 / INVERSE, {"kind": "weiss"}),
        (OMEGA, INVERSE, {"kind": "inverse-weiss"}),
        (TAU, TIMES, {"kind": "tau"}),
        (REAL, RETARDED, {"kind": "real", "eta": 0.1, "beta": BETA}),
        (REAL, RETARDED.imag, {"eta": 0.1}),
        (REAL, -RETARDED.imag / np.pi, {"kind": "spectral", "eta": 0.1}),
    ],
)
def test_each_kind_gives_the_bath(points, values, options):
    result = hybfit.fit(points, values, nbath=2, **options)
    close(result.bath.energies, BATH[0], 1e-5)
    assert not result.warnings
    if "weiss" in options.get("kind", ""):
        close(result.bath.offset, [[LEVEL]], 1e-8)


@pytest.mark.parametrize(
    ("points", "values", "options", "advice"),
    [
        (OMEGA, INVERSE, {}, "kind='inverse-weiss'"),
        (OMEGA, DELTA, {"kind": "weiss"}, "out kind='weiss'"),
        (OMEGA, DELTA.conj(), {}, "(?i)conjugate the values"),
        (OMEGA, DELTA, {"beta": 21}, "beta"),
        (OMEGA, DELTA, {"kind": "green"}, "kind"),
        (TAU, TIMES, {}, "kind='tau'"),
        (TAU, -TIMES, {"kind": "tau"}, "(?i)negate the values"),
        (REAL, RETARDED, {}, "kind='real'"),
        (REAL, RETARDED.conj(), {"eta": 0.1}, "(?i)conjugate the values"),
    ],
)
def test_a_wrong_kind_is_refused_with_advice_that_the_call_can_follow(points, values, options, advice):
    with pytest.raises(hybfit.InputError, match=advice) as caught:
        hybfit.fit(points, values, nbath=2, **options)
    assert "--" not in str(caught.value) and "conjugate=" not in str(caught.value)


def test_a_weiss_field_that_is_not_declared_is_warned_of():
    assert "looks-like-green" in codes(hybfit.fit(OMEGA, 1 / INVERSE, nbath=3))
    assert not hybfit.fit(OMEGA, 1 / INVERSE, nbath=3, kind="delta").warnings


def test_data_that_were_read_take_no_other_kind():
    data = hybfit.read(save("d", OMEGA, DELTA))
    with pytest.raises(hybfit.InputError, match="already read"):
        hybfit.fit(data, nbath=2, kind="weiss")


def test_blocks_bring_their_names_and_spins():
    baths = {"up": random_bath(1, 2, 2, True), "down": random_bath(2, 2, 2)}
    blocks = {name: Gf(MESH, delta_of(*bath, MESH.values().imag)) for name, bath in baths.items()}
    for green in (BlockGf(blocks), blocks):
        bath = hybfit.fit(green, nbath=4).bath
        assert bath.orbitals == ("up:0", "up:1", "down:0", "down:1")
        close(bath(MESH.values())[:, :2, :2], blocks["up"].data, 1e-7)


def test_pairs_of_blocks_are_one_matrix():
    values = delta_of(*random_bath(1, 2, 2, True), MESH.values().imag)
    names = list(enumerate(("up", "down")))
    green = BlockGf({(row, column): Gf(MESH, values[:, i, j]) for i, row in names for j, column in names})
    close(hybfit.fit(green, nbath=2).bath(MESH.values()), values, 1e-7)


def test_the_studies_take_a_function_of_time():
    green = Gf(MeshImTime(BETA), TIMES)
    close(hybfit.sweep(green, nbath=[1, 2])[1].bath.energies, BATH[0], 1e-6)
    assert hybfit.scan(green, npoles=2, starts=2) is not None


def test_counted_times_give_the_bath_and_say_what_was_assumed():
    result = hybfit.fit(np.arange(401), TIMES, kind="tau", beta=BETA, nbath=2)
    close(result.bath.energies, BATH[0], 1e-5)
    assert [warning.code for warning in result.warnings] == ["convention-assumed"]


def test_a_bosonic_function_is_no_delta():
    with pytest.raises(hybfit.InputError, match="bosonic"):
        hybfit.fit(Gf(MeshImFreq(BETA, 100, "Boson"), np.ones(200)), nbath=1, kind="delta")


NUMBERS = st.sampled_from([0.0, 0.0, 1.0, -1.0, 0.5, -2.0, 3.0, 1e-12])


@pytest.mark.slow
@given(
    st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=12),
    st.sampled_from([{}, {"kind": "weiss"}, {"kind": "tau"}, {"kind": "real"}, {"eta": 0.1}]),
    st.booleans(),
)
def test_any_small_table_gives_finite_data_or_a_clear_error(rows, options, is_spaced):
    points, real, imaginary = np.array(rows).T
    if is_spaced:
        points = 0.7 * np.arange(len(rows))
    with contextlib.suppress(hybfit.InputError):
        assert np.isfinite(as_data(points, real + 1j * imaginary, **options).delta).all()
