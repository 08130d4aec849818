"""A name alone drops no column."""

import numpy as np
import pytest
from support import (
    close,
    codes,
    columns,
    delta_of,
    diagonal,
    matsubara,
    random_bath,
    save,
    semicircle,
)

import hybfit

OMEGA = matsubara(20, 64)
BANDS = np.c_[semicircle(OMEGA, -0.3), semicircle(OMEGA, 0.3)]
BARS = np.full((64, 2), 1e-4)


@pytest.mark.parametrize(
    "name", ["ferro", "interred", "uncoupled", "junction", "stdlib", "dim", "err", "std", "unc", "sigma"]
)
def test_an_orbital_stays_whatever_its_name(name):
    data = hybfit.read(save("d", OMEGA, BANDS, header=f"w Re_para Im_para Re_{name} Im_{name}"))
    close(data.delta, diagonal(BANDS))
    assert not data.warnings


@pytest.mark.parametrize(
    "header", ["Bethe hybridization function", "ω Δ_re Δ_im", "ω dRe dIm", "err err err"]
)
def test_a_title_with_a_word_for_each_column(header):
    data = hybfit.read(save("d", OMEGA, BANDS[:, 0], header=header, encoding="utf-8"))
    close(data.delta[:, 0, 0], BANDS[:, 0])
    assert not data.warnings


@pytest.mark.parametrize(
    "names", ["errRe errIm", "Re_err Im_err", "dRe dIm", "σ_re σ_im", "±Re ±Im", "std1 std2"]
)
def test_error_bars_by_name_and_look_are_left_out_without_a_warning(names):
    np.savetxt("d", np.c_[columns(OMEGA, BANDS[:, 0]), BARS], header=f"w Re Im {names}", encoding="utf-8")
    data = hybfit.read("d")
    close(data.delta[:, 0, 0], BANDS[:, 0])
    assert not data.warnings


def test_a_real_part_after_a_count_is_no_frequency():
    np.savetxt("d", np.c_[np.arange(64), BANDS[:, 0].real, BANDS[:, 0].imag, BARS[:, 0]])
    data = hybfit.read("d", beta=20)
    close(data.delta[:, 0, 0], BANDS[:, 0])
    assert codes(data) == {"columns-dropped"}


def test_named_columns_may_come_in_any_order():
    delta = delta_of(*random_bath(1, 3, 2, True), OMEGA)
    names = np.array(
        ["w", *(part + element for element in ("11", "12", "21", "22") for part in ("Re", "Im"))]
    )
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(9)
        np.savetxt("d", columns(OMEGA, delta)[:, order], header=" ".join(names[order]))
        close(hybfit.read("d").delta, delta)


@pytest.mark.parametrize("form", ["{}{}", "_{}_{}", "Delta[{}:{}]"])
def test_the_names_of_the_columns_give_a_column_major_order(form):
    delta = delta_of(*random_bath(1, 3, 2, True), OMEGA)
    names = [part + form.format(row, column) for column in (1, 2) for row in (1, 2) for part in ("Re", "Im")]
    data = hybfit.read(save("d", OMEGA, delta.swapaxes(1, 2), header=" ".join(["w", *names])))
    close(data.delta, delta)
    assert [decision.source for decision in data.reading if decision.what == "axes"] == ["file"]


def test_two_indices_in_the_names_do_not_make_a_matrix_of_a_diagonal():
    bands = np.column_stack([semicircle(OMEGA, 0.2 * k, width) for k, width in enumerate([1, 3, 2, 0.5])])
    names = [f"{part}_{orbital}_{spin}" for orbital in (1, 2) for spin in (1, 2) for part in ("Re", "Im")]
    close(hybfit.read(save("d", OMEGA, bands, header=" ".join(["w", *names]))).delta, diagonal(bands))
