"""Names come out of LaTeX as they look."""

from pathlib import Path

import pytest

import hybfit
from hybfit.io.native.table import as_latex


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("t₂g↑", r"t\textsubscript{2}g$\uparrow$"),
        ("x²−y²↓", r"x\textsuperscript{2}$-$y\textsuperscript{2}$\downarrow$"),
        ("Γ₈ πλ Α", r"$\Gamma$\textsubscript{8} $\pi$$\lambda$ A"),
        ("j=±½", r"j=$\pm$1$/$2"),
        ("Néel Å", r"N\'{e}el \r{A}"),
        ("a_1 & 5%", r"a\_1 \& 5\%"),
        ("＼input＄", r"\textbackslash{}input\$"),
        ("軌", "[U+8ECC]"),
    ],
)
def test_a_name(text, latex):
    assert as_latex(text) == latex


def test_the_table_is_ascii_and_has_no_escape_codes():
    hybfit.write(hybfit.Bath([1.0], [[0.5, 0.3]], orbitals=("t₂g↑", "t₂g↓")), "b.tex")
    table = Path("b.tex").read_text("ascii")
    assert r"{t\textsubscript{2}g$\downarrow$}" in table
    assert "2082" not in table
