"""Text as people save it gives the result of a clean file, or a message."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from support import close, columns, delta_of, matsubara, random_bath

import hybfit
from hybfit.core.limits import LIMITS

OMEGA = matsubara(10, 30)
DELTA = delta_of(*random_bath(0, 5, 2, True), OMEGA)
ROWS = columns(OMEGA, DELTA)


def text(separator=" ", form="{:.12e}", end="\n", rows=ROWS):
    return "".join(separator.join(map(form.format, row)) + end for row in rows)


def complex_text(form, separator=" "):
    rows = zip(OMEGA.tolist(), DELTA.reshape(30, 4).tolist(), strict=True)
    return "".join(
        separator.join([repr(w), *(form.format(v.real, v.imag) for v in row)]) + "\n" for w, row in rows
    )


def read(content, **options):
    Path("input").write_bytes(content if isinstance(content, bytes) else content.encode())
    return hybfit.read("input", **options)


TITLED = "# Δ für β = 10\n" + text()
NAMES = ["w", *(f"{part}{ab}" for ab in ("11", "12", "21", "22") for part in ("Re", "Im"))]
VARIANTS = {
    **{
        name: TITLED.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "latin-1": ("# für 10 µm\n" + text()).encode("latin-1"),
    "gzip": gzip.compress(TITLED.encode("utf-16")),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "no last line end": text().rstrip(),
    "tabs": text("\t"),
    "commas": text(","),
    "commas and spaces": text(", "),
    "semicolons": text(";"),
    "semicolons, decimal commas": text(";").replace(".", ","),
    "tabs, decimal commas": text("\t", "{:.12f}").replace(".", ","),
    "quoted": text(",", '"{:.12e}"'),
    "quoted decimal commas": text(",", '"{:.12e}"').replace(".", ","),
    "title": "Run 7 of 2024, beta = 10.0\n\n" + text(),
    "header": ",".join(NAMES) + "\n" + text(","),
    "spreadsheet": "Delta;;;;;;;;\n;;;;;;;;\n" + ";".join(NAMES) + "\n" + text(";", end=";\n") + ";;;;;;;;\n",
    "data frame": ",0,1,2,3,4,5,6,7,8\n" + text(",", rows=np.column_stack([np.arange(30), ROWS])),
    "named, Im first": "w Im11 Re11 Im12 Re12 Im21 Re21 Im22 Re22\n"
    + text(rows=ROWS[:, [0, 2, 1, 4, 3, 6, 5, 8, 7]]),
    "named, ω last": "Re a,Re b,Re c,Re d,Im a,Im b,Im c,Im d,omega\n"
    + text(",", rows=ROWS[:, [1, 3, 5, 7, 2, 4, 6, 8, 0]]),
    "blank rows": text(end="\n\n"),
    "comments": text(end=" # fine\n"),
    "trailing separators": text(",", end=",,\n"),
    "fortran D": text(form="{:.12E}").replace("E", "D"),
    "three-digit exponents": re.sub(r"e([-+])", r"E\g<1>0", text()),
    "exponents without E": re.sub(r"e([-+])", r"\g<1>0", text()),
    "columns run together": text("", "{: .12e}"),
    "true minus": text().replace("-", "−"),
    "pairs": complex_text("({},{})"),
    "spaced pairs": complex_text("( {} , {} )"),
    "pairs in a csv": complex_text('"({},{})"', ","),
    "python": complex_text("{}{:+}j"),
    "numpy": complex_text("({}{:+}j)"),
    "julia": complex_text("{} + {}im", "\t").replace("+ -", "- "),
    "unsorted": text(rows=np.random.default_rng(0).permutation(ROWS)),
    "both signs": text(rows=np.vstack([columns(-OMEGA, DELTA.conj().swapaxes(1, 2))[::-1], ROWS])),
    "negative only": text(rows=columns(-OMEGA, DELTA.conj().swapaxes(1, 2))),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_as_the_clean_file(name):
    data = read(VARIANTS[name])
    close(data.omega, OMEGA, 1e-10)
    close(data.delta, DELTA, 1e-10)
    # The matrix is complex, and only names with indices say whether its rows or its columns come first.
    is_stated = name in ("header", "spreadsheet", "named, Im first")
    assert [warning.code for warning in data.warnings] == ([] if is_stated else ["convention-assumed"])


@pytest.mark.parametrize("line", [1, 2, 30])
@pytest.mark.parametrize("column", [0, 4, 8])
@pytest.mark.parametrize("damage", ["x", "1.2.3", "****", "nan", "inf", "#N/A", "1_0", "(0.5)", ""])
@pytest.mark.parametrize("separator", [" ", ","])
def test_a_damaged_row_is_never_taken_for_a_header(line, column, damage, separator):
    cells = [row.split() for row in text().splitlines()]
    cells[line - 1][column] = damage
    with pytest.raises(hybfit.InputError, match=rf"line {line}\b"):
        read("".join(separator.join(row) + "\n" for row in cells))


@pytest.mark.parametrize("other", ["word", "nan", "****", "1e999", "#N/A"])
@pytest.mark.parametrize("separator", [" ", ",", ";"])
def test_a_column_that_is_left_out_may_hold_anything(other, separator):
    rows = [[other, *row.split(), other] for row in text().splitlines()]
    data = read("".join(separator.join(row) + "\n" for row in rows), columns=range(2, 11))
    close(data.delta, DELTA, 1e-10)


def test_a_label_with_a_space_is_one_column_between_commas():
    content = "".join(f'"spin up",{row}\n' for row in text(",").splitlines())
    close(read(content, columns="2,3,4").delta[:, 0, 0], DELTA[:, 0, 0], 1e-10)


def test_a_column_of_text_is_refused_with_the_columns_that_are_left():
    content = "".join(f"{row} ok\n" for row in text(rows=ROWS[:, :3]).splitlines())
    with pytest.raises(hybfit.InputError, match="column 4 holds text") as caught:
        read(content)
    (remedy,) = caught.value.remedies
    close(read(content, **remedy.options).delta[:, 0, 0], DELTA[:, 0, 0], 1e-10)


@pytest.mark.parametrize("line", [1, 2, 30])
@pytest.mark.parametrize("damage", ["x", "nan", ""])
def test_a_damaged_cell_in_a_picked_column_is_still_refused(line, damage):
    cells = [["label", *row.split()] for row in text().splitlines()]
    cells[line - 1][3] = damage
    with pytest.raises(hybfit.InputError, match=rf"line {line}\b"):
        read("".join(" ".join(row) + "\n" for row in cells), columns="2,3,4")


def test_the_header_of_a_data_frame_is_no_row_of_picked_columns():
    close(read(VARIANTS["data frame"], columns="2,3,4").omega, OMEGA, 1e-10)


@pytest.mark.parametrize("cut", [2, 4, 9])
def test_a_file_that_stops_within_its_last_number(cut):
    with pytest.raises(hybfit.InputError, match="line 30"):
        read(text()[: -1 - cut])


def test_a_table_past_the_limit_is_refused_at_its_first_row(monkeypatch):
    monkeypatch.setitem(LIMITS, "matrix elements", 100)
    with pytest.raises(hybfit.InputError, match="matrix elements: the limit"):
        read(text() + "a damaged row that is never reached\n")


@pytest.mark.parametrize("form", [r"(\1)", r"\1-"])
def test_negative_numbers_in_an_unknown_spelling_are_no_column_of_text(form):
    with pytest.raises(hybfit.InputError, match="line 1, column") as caught:
        read(re.sub(r"-(\d\S+)", form, text(form="{:.6f}")))
    assert not any(remedy.options for remedy in caught.value.remedies)
