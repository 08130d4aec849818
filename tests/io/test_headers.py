"""What a header says, and what it only seems to say."""

import pytest

from hybfit.io import names


@pytest.mark.parametrize(
    "line",
    ["z^2 x^2-y^2", "d_z2 dxy", "3z^2-r^2 yz", "t2g eg", "xy_up xy_dn", "up down", "5/2 7/2", "Ni_eg Ni_t2g"],
)
def test_names_of_orbitals(line):
    assert names.orbital_names([f"# {line}"], 2) == tuple(line.split())


@pytest.mark.parametrize(
    "line", ["dynamics", "setup", "coupling", "system", "zero", "update", "bottom-up", "band", "egg", "do"]
)
def test_a_title_is_no_name_of_an_orbital(line):
    assert names.orbital_names([f"# {line}"], 1) == ()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("w(eV) Re Im", "frequency"),
        ("iw_n Re Im", "frequency"),
        ("n Re Im", "count"),
        ("W=2 U=4", None),
        ("n = 0.9", None),
    ],
)
def test_the_first_column(line, expected):
    assert names.first_column([f"# {line}"], []) == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("eta: 1e-2", 0.01),
        ("U=2, η = 0.05", 0.05),
        ("beta = 10", None),
        ("eta = 50 meV", None),
        ("eta = 5e1 meV", None),
        ("theta=1", None),
    ],
)
def test_the_broadening(line, expected):
    assert names.stated_broadening([f"# {line}"]) == expected
