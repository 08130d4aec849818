"""The bath table of the paper's supporting information, as plain text and as LaTeX."""

import json
from itertools import groupby

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.results import BOUND_KEYS, Errors, Record
from hybfit.io.text.output import as_pairs, encoded, has_names, orbital_basis_lines, printable
from hybfit.version import __version__

_LATEX = {char: "\\" + char for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
}  # fmt: skip


def _header(record: Record) -> list[str]:
    bath, report = record.bath, record.report
    settings = {
        name: each
        for name, each in report["settings"].items()
        if each is not False and each not in (None, [])
    }
    source = settings.pop("source", None)
    lines = [f"hybfit {settings.pop('hybfit', __version__)} bath"] + [f"source: {source}"] * (
        source is not None
    )
    lines += ["settings: " + " ".join(f"{name}={_brief(value)}" for name, value in settings.items())] * bool(
        settings
    )
    lines.append(
        f"sites: {bath.nbath}  poles: {len(bath.poles)}"
        + f"  status: {report['status']}" * bool(report["status"])
    )
    if report["error"] is not None:
        lines.append("  ".join(f"{name}: {report[name]:.9e}" for name in Errors._fields))
    if proven := [name for name in BOUND_KEYS if isinstance(report.get(name), int | float)]:
        lines.append("  ".join(f"{name}: {report[name]!r}" for name in proven))
    lines += [f"warnings: {' '.join(each['code'] for each in report['warnings'])}"] * bool(report["warnings"])
    return [printable(line) for line in lines]


def _brief(value: object) -> str:
    text = json.dumps(value, separators=(",", ":"))
    return text if len(text) < 300 else "(array)"


def _groups(bath: Bath) -> list[list[int]]:
    return [list(sites) for _, sites in groupby(range(bath.nbath), key=lambda site: bath.energies[site])]


def plain(record: Record, digits: int) -> bytes:
    """The bath has been rounded to `digits`."""
    bath, size = record.bath, len(record.bath.orbitals)
    is_complex = bath.couplings.dtype.kind == "c"
    rows = np.column_stack([bath.energies, as_pairs(bath.couplings) if is_complex else bath.couplings])
    width = max(len(f"{-np.abs(rows).max(initial=0):.{digits}f}") + 1, digits + 4)

    def row(values: Array) -> str:
        return " ".join(f"{value:{width}.{digits}f}" for value in values.tolist())

    lines = [f"# {line}" for line in _header(record)] + orbital_basis_lines(bath.orbital_basis)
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


def latex(record: Record, digits: int) -> bytes:
    """The bath has been rounded to `digits`."""
    bath, size = record.bath, len(record.bath.orbitals)

    def cells(values: Array) -> str:
        if values.dtype.kind == "c":
            return " & ".join(f"${each.real:.{digits}f}{each.imag:+.{digits}f}i$" for each in values.tolist())
        return " & ".join(f"${each:.{digits}f}$" for each in values.tolist())

    lines = [f"% {_escaped(line)}" for line in _header(record)]
    lines += [rf"\begin{{tabular}}{{|r||{'c|' * size}}}", r"\hline"]
    titles = [r"\textbf{$\epsilon_\ell$}"] + [
        rf"\textbf{{$V_{{\ell,{index + 1}}}$}}" for index in range(size)
    ]
    lines.append(" & ".join(titles) + r" \\")
    if has_names(bath.orbital_basis):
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
