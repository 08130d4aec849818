"""The bath table as a LaTeX tabular, in ASCII, which pdfLaTeX sets without any package."""

import re
import unicodedata

import numpy as np

from hybfit.core.arrays import Array
from hybfit.io.native.table import header, sites_by_pole
from hybfit.io.text.output import encoded, has_names, printable
from hybfit.io.writer import Job, Written

_TEXT = {char: "\\" + char for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "—": "---",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
}
_MATH = {
    "↑": r"\uparrow",
    "↓": r"\downarrow",
    "←": r"\leftarrow",
    "→": r"\rightarrow",
    "⇑": r"\Uparrow",
    "⇓": r"\Downarrow",
    "−": "-",
    "⁄": "/",
    "±": r"\pm",
    "∓": r"\mp",
    "×": r"\times",
    "·": r"\cdot",
    "∗": "*",
    "′": r"{}^{\prime}",
    "°": r"{}^{\circ}",
    "†": r"\dagger",
    "∥": r"\parallel",
    "‖": r"\parallel",
    "⊥": r"\perp",
    "⟂": r"\perp",
    "⟨": r"\langle",
    "⟩": r"\rangle",
    "∞": r"\infty",
    "ℓ": r"\ell",
    "ħ": r"\hbar",
    # Unicode names these Greek letters otherwise than TeX does.
    "λ": r"\lambda",
    "Λ": r"\Lambda",
    "ς": r"\varsigma",
    "ο": "o",
}
# TeX has no commands for the Greek capitals that look like Latin ones.
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}


def write(job: Job) -> Written:
    bath, digits = job.record.bath, job.digits
    size = len(bath.orbitals)
    titles = [r"\textbf{$\epsilon_\ell$}"]
    titles += [rf"\textbf{{$V_{{\ell,{orbital + 1}}}$}}" for orbital in range(size)]
    lines = [f"% {as_latex(line)}" for line in header(job.record)]
    lines += [rf"\begin{{tabular}}{{|r||{'c|' * size}}}", r"\hline", _row(titles)]
    if has_names(bath.orbital_basis):
        lines.append(_row(["", *(f"{{{as_latex(name)}}}" for name in bath.orbitals)]))
    for sites in sites_by_pole(bath):
        lines.append(r"\hline\hline")
        for site in sites:
            lines.append(_row(_cells(bath.energies[[site]], digits) + _cells(bath.couplings[site], digits)))
    if bath.offset is not None:
        lines.append(r"\hline\hline")
        for index, row in enumerate(bath.offset):
            lines.append(_row(["offset" if index == 0 else "", *_cells(row, digits)]))
    return Written(encoded([*lines, r"\hline", r"\end{tabular}"]))


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cells(values: Array, digits: int) -> list[str]:
    if np.iscomplexobj(values):
        return [f"${value.real:.{digits}f}{value.imag:+.{digits}f}i$" for value in values.tolist()]
    return [f"${value:.{digits}f}$" for value in values.tolist()]


def as_latex(text: str) -> str:
    """A user's text as LaTeX that shows it, and that runs none of it."""
    # This form has each accent as a character of its own, after its letter.
    letters = re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFD", printable(text)))
    return "".join(_accented(letter[0], letter[1:]) for letter in letters)


def _accented(char: str, accents: str) -> str:
    latex = _character(char)
    for accent in accents:
        if accent in _ACCENTS:
            latex = f"\\{_ACCENTS[accent]}{{{latex}}}"
        else:
            latex += _character(accent)
    return latex


def _character(char: str) -> str:
    if char in _TEXT:
        return _TEXT[char]
    if char.isascii():
        return char
    if char in _MATH:
        return f"${_MATH[char]}$"
    if char in _LIKE_LATIN:
        return _LIKE_LATIN[char]
    if "α" <= char <= "ω":
        return f"$\\{unicodedata.name(char).split()[-1].lower()}$"
    if "Α" <= char <= "Ω":
        return f"$\\{unicodedata.name(char).split()[-1].capitalize()}$"
    # Unicode knows the plain characters behind subscripts, fractions and other variants.
    plain = unicodedata.normalize("NFKC", char)
    if plain == char:
        return f"[U+{ord(char):04X}]"
    script = _SCRIPTS.get(unicodedata.decomposition(char).partition(" ")[0])
    return f"{script}{{{as_latex(plain)}}}" if script else as_latex(plain)
