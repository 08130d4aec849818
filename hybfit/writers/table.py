"""The bath table of the paper's supporting information, as plain text and as LaTeX."""

import json
from dataclasses import replace
from itertools import groupby

import numpy as np

from hybfit.arrays import Array
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.fitting.expand import ALLOWED_LOSS, NEGLIGIBLE
from hybfit.results import Fit, measure
from hybfit.writers.text import as_pairs, encoded, orbitals_line, printable

PAPER_DIGITS, MOST_DIGITS = 4, 80
_LATEX = {char: "\\" + char for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
}  # fmt: skip


def as_written(fit: Fit, digits: int | None) -> tuple[Fit, int]:
    """The rounded bath with errors of its own. By default with the fewest decimals that cost no accuracy."""
    if digits is not None:
        return _rounded(fit, digits), digits
    allowed = max(fit.relative_error * (1 + ALLOWED_LOSS), NEGLIGIBLE)
    if fit.relative_error <= fit.settings.get("tol", 0):
        allowed = min(allowed, fit.settings["tol"])
    for decimals in range(PAPER_DIGITS, MOST_DIGITS):
        if fit.omega[0] > 0 or _round(fit.bath.energies, decimals).all():
            rounded = _rounded(fit, decimals)
            if rounded.relative_error <= allowed:
                break
    return rounded, decimals


def _round(values: Array, digits: int) -> Array:
    """Through text, so that the result is what a reader of the table gets."""
    flat = np.ascontiguousarray(values).view(float)
    rounded = np.array([float(f"{each:.{digits}f}") for each in flat.ravel().tolist()])
    return rounded.view(values.dtype).reshape(values.shape) + 0.0


def _rounded(fit: Fit, digits: int) -> Fit:
    old = fit.bath
    energies = _round(old.energies, digits)
    if fit.omega[0] == 0 and not energies.all():
        raise InputError(f"--digits {digits} rounds an energy to 0, where the grid has a point: ask for more")
    order = np.argsort(energies, kind="stable")
    offset = None if old.offset is None else _round(old.offset, digits)
    bath = Bath(energies[order], _round(old.couplings, digits)[order], offset, old.orbitals)
    errors = measure(bath, fit.omega, fit.delta)
    missed = errors.relative_error > fit.settings.get("tol", np.inf)
    return replace(fit, bath=bath, status="tolerance-missed" if missed else fit.status, **errors._asdict())


def _header(fit: Fit) -> list[str]:
    settings = {
        name: each for name, each in fit.settings.items() if each is not False and each not in (None, [])
    }
    source = settings.pop("source", None)
    lines = [f"hybfit {settings.pop('hybfit')} bath"] + [f"source: {source}"] * (source is not None)
    lines += [
        "settings: " + " ".join(f"{name}={_brief(value)}" for name, value in settings.items()),
        f"sites: {fit.bath.nbath}  poles: {len(fit.bath.poles)}  status: {fit.status}",
        f"error: {fit.error:.9e}  relative_error: {fit.relative_error:.9e}  max_error: {fit.max_error:.9e}",
    ]
    lines += [f"warnings: {' '.join(each.code for each in fit.warnings)}"] * bool(fit.warnings)
    return [printable(line) for line in lines]


def _brief(value: object) -> str:
    text = json.dumps(value, separators=(",", ":"))
    return text if len(text) < 300 else "(array)"


def _groups(bath: Bath) -> list[list[int]]:
    return [list(sites) for _, sites in groupby(range(bath.nbath), key=lambda site: bath.energies[site])]


def plain(fit: Fit, digits: int) -> bytes:
    """`fit` comes from `as_written`."""
    bath, size = fit.bath, len(fit.bath.orbitals)
    is_complex = bath.couplings.dtype.kind == "c"
    rows = np.column_stack([bath.energies, as_pairs(bath.couplings) if is_complex else bath.couplings])
    width = max(len(f"{-np.abs(rows).max():.{digits}f}") + 1, digits + 4)

    def row(values: Array) -> str:
        return " ".join(f"{value:{width}.{digits}f}" for value in values.tolist())

    lines = [f"# {line}" for line in _header(fit)] + orbitals_line(bath.orbitals)
    if bath.offset is not None:
        lines += [
            f"# offset: {row(each)}"
            for each in (as_pairs(bath.offset) if bath.offset.imag.any() else bath.offset)
        ]
    names = [f"V_{orbital}" for orbital in range(1, size + 1)]
    if is_complex:
        lines.append("# complex couplings: two columns each, Re then Im")
        names = [f"{part}_{name}" for name in names for part in ("Re", "Im")]
    lines.append(" ".join(["# epsilon", *names]))
    groups = _groups(bath)
    for index, sites in enumerate(groups):
        lines += [""] * (index > 0 and len(groups) < bath.nbath) + [row(rows[site]) for site in sites]
    return encoded(lines)


def latex(fit: Fit, digits: int) -> bytes:
    """`fit` comes from `as_written`."""
    bath, size = fit.bath, len(fit.bath.orbitals)

    def cells(values: Array) -> str:
        if values.dtype.kind == "c":
            return " & ".join(f"${each.real:.{digits}f}{each.imag:+.{digits}f}i$" for each in values.tolist())
        return " & ".join(f"${each:.{digits}f}$" for each in values.tolist())

    lines = [f"% {_escaped(line)}" for line in _header(fit)]
    lines += [rf"\begin{{tabular}}{{|r||{'c|' * size}}}", r"\hline"]
    titles = [r"\textbf{$\epsilon_\ell$}"] + [
        rf"\textbf{{$V_{{\ell,{index + 1}}}$}}" for index in range(size)
    ]
    lines.append(" & ".join(titles) + r" \\")
    if orbitals_line(bath.orbitals):
        lines.append(" & " + " & ".join(f"{{{_escaped(name)}}}" for name in bath.orbitals) + r" \\")
    for sites in _groups(bath):
        lines.append(r"\hline\hline")
        lines += [rf"{cells(bath.energies[[site]])} & {cells(bath.couplings[site])} \\" for site in sites]
    if bath.offset is not None:
        lines += [r"\hline\hline"] + [
            rf"{'' if index else 'offset'} & {cells(row)} \\" for index, row in enumerate(bath.offset)
        ]
    return encoded([*lines, r"\hline", r"\end{tabular}"])


def _escaped(text: str) -> str:
    """Plain pdfLaTeX stops at characters that it has no glyph for, so those are spelled out too."""
    return "".join(
        _LATEX.get(char, char) for char in printable(text).encode("ascii", "backslashreplace").decode()
    )
