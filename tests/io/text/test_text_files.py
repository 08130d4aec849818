"""Text as people save it gives the result of a clean file, or a message."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from support import close, columns, delta_of, diagonal, matsubara, random_bath, save, semicircle

import hybfit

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
    "both signs": text(rows=np.vstack([columns(-OMEGA, DELTA.conj().mT)[::-1], ROWS])),
    "negative only": text(rows=columns(-OMEGA, DELTA.conj().mT)),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_as_the_clean_file(name):
    data = read(VARIANTS[name])
    close(data.omega, OMEGA, 1e-10)
    close(data.delta, DELTA, 1e-10)
    assert not data.warnings


@pytest.mark.parametrize("line", [1, 2, 30])
@pytest.mark.parametrize("column", [0, 4, 8])
@pytest.mark.parametrize("damage", ["x", "1.2.3", "****", "nan", "inf", "#N/A", "1_0", "(0.5)", ""])
@pytest.mark.parametrize("separator", [" ", ","])
def test_a_damaged_row_is_never_taken_for_a_header(line, column, damage, separator):
    cells = [row.split() for row in text().splitlines()]
    cells[line - 1][column] = damage
    with pytest.raises(hybfit.InputError, match=rf"line {line}\b"):
        read("".join(separator.join(row) + "\n" for row in cells))


def test_a_frequency_given_twice_must_agree():
    with pytest.raises(hybfit.InputError, match="appears twice"):
        read(text() + text(rows=columns(OMEGA, 2 * DELTA)))


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9])
def test_diagonal_columns_are_told_from_a_matrix(count):
    bands = np.column_stack([semicircle(OMEGA, 0.4 * k - 1, 1 + k * 7 % 5) for k in range(count)])
    close(hybfit.read(save("d", OMEGA, bands)).delta, diagonal(bands))


def test_where_the_data_cannot_decide_the_layout_is_asked_for():
    band = semicircle(OMEGA)
    path = save("d", OMEGA, np.outer(band, [1, 0.5, 0.5, 1]))
    with pytest.raises(hybfit.InputError, match="--layout full or --layout diagonal"):
        hybfit.read(path)
    close(hybfit.read(path, layout="full").delta, np.multiply.outer(band, [[1, 0.5], [0.5, 1]]))
    close(hybfit.read(path, layout="diagonal").delta, diagonal(np.outer(band, [1, 0.5, 0.5, 1])))


def test_an_upper_triangle():
    delta = delta_of(*random_bath(1, 6, 3), OMEGA)
    close(hybfit.read(save("d", OMEGA, delta[:, *np.triu_indices(3)]), layout="upper").delta, delta)


def test_the_distinct_elements_of_a_cluster_need_a_map():
    bonding, antibonding = semicircle(OMEGA, -1), semicircle(OMEGA, 1)
    local, hop = (bonding + antibonding) / 2, (bonding - antibonding) / 2
    path = save("d", OMEGA, np.column_stack([local, hop]))
    with pytest.raises(hybfit.InputError, match="--map"):
        hybfit.read(path)
    Path("map").write_text("1 2 0\n2 1 0\n0 0 0\n")
    close(
        hybfit.read(path, map="map").delta,
        np.transpose([[local, hop, 0 * hop], [hop, local, 0 * hop], [0 * hop] * 3]),
    )
    Path("map").write_text("1 3\n3 1\n")
    with pytest.raises(hybfit.InputError, match="pair 3"):
        hybfit.read(path, map="map")


def test_conventions():
    band = semicircle(OMEGA, 0.3)
    close(hybfit.read(save("d", OMEGA, DELTA.conj()), conjugate=True).delta, DELTA)
    swapped = save("d", OMEGA, 1j * band.conj())
    close(hybfit.read(swapped, imag_first=True).delta[:, 0, 0], band)
    with pytest.raises(hybfit.InputError, match="--imag-first"):
        hybfit.read(swapped)


def test_frequencies_from_elsewhere():
    np.savetxt("omega", OMEGA)
    for options in ({"beta": 10}, {"omega": "omega"}):
        data = read(text(rows=ROWS[:, 1:]), **options)
        close(data.omega, OMEGA)
        close(data.delta, DELTA)
    with pytest.raises(hybfit.InputError, match="--beta 12"):
        read(text(), beta=12)
