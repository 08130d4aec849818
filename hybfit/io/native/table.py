"""The bath table of the paper's supporting information: a row `ε V_1 … V_n` for each site.

A bath of bosons has a row `Ω g_1 … g_n` for each mode. The table is written as plain text or as LaTeX, and
the plain text is read back with what its header says.
"""

import json
import re
import unicodedata
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath, Statistics
from hybfit.core.limits import check_limit
from hybfit.core.results import AXIS_KEYS, BOUND_KEYS, Errors, Record
from hybfit.errors import InputError, Remedy
from hybfit.io.bath_columns import BathColumns, bath_columns
from hybfit.io.files import Job, Written, as_pairs, encoded, has_names, orbital_basis_lines, printable
from hybfit.io.names import parse_names, stated_orbital_basis
from hybfit.io.native.document import BOSON_FORMAT, check_heading, heading, usable_report
from hybfit.io.parsing import number, parse_table
from hybfit.version import __version__

# A setting of this many characters is too long for a header, where a word stands in for it.
LONGEST_SETTING = 300
LONG_SETTING = "(array)"
# The line that names the columns. A spreadsheet may have changed its comment sign and its separators.
_COLUMN_NAMES = re.compile(r"^\W*(?:epsilon\W+(Re_)?V_1|(Omega)\W+g_1)\b.*", re.MULTILINE)
_SITES = re.compile(r"^\W*sites: (?:0\W+modes: )?(\d{1,9})\b", re.MULTILINE)


def write_table(job: Job) -> Written:
    bath, digits = job.record.bath, job.digits
    rows = np.column_stack([bath.energies, _real_columns(bath.couplings)])
    widest = f"{-np.abs(rows).max(initial=0):.{digits}f}"
    width = max(len(widest) + 1, digits + 4)

    def formatted(row: Array) -> str:
        return " ".join(f"{value:{width}.{digits}f}" for value in row.tolist())

    lines = [f"# {line}" for line in _header(job.record)] + orbital_basis_lines(bath.orbital_basis)
    if bath.offset is not None:
        lines += [f"# offset: {formatted(row)}" for row in _real_columns(bath.offset)]
    energy, coupling = ("Omega", "g") if bath.statistics == "boson" else ("epsilon", "V")
    names = [f"{coupling}_{orbital + 1}" for orbital in range(len(bath.orbitals))]
    if np.iscomplexobj(bath.couplings):
        lines.append("# complex couplings: two columns each, Re then Im")
        names = [f"{part}_{name}" for name in names for part in ("Re", "Im")]
    lines.append(" ".join(["#", energy, *names]))
    poles = _sites_by_pole(bath)
    has_degenerate_sites = len(poles) < bath.nbath
    for pole, sites in enumerate(poles):
        if pole > 0 and has_degenerate_sites:
            lines.append("")
        lines += [formatted(rows[site]) for site in sites]
    return Written(encoded(lines))


def _real_columns(matrix: Array) -> Array:
    return as_pairs(matrix) if np.iscomplexobj(matrix) else matrix


def _sites_by_pole(bath: Bath) -> list[list[int]]:
    """The runs of neighbouring sites that have one energy."""
    return [list(sites) for _, sites in groupby(range(bath.nbath), key=lambda site: bath.energies[site])]


def _header(record: Record) -> list[str]:
    """What is known of the fit, as lines without their comment sign."""
    bath, report = record.bath, record.report
    settings = {name: value for name, value in report["settings"].items() if _is_set(value)}
    lines = [f"hybfit {__version__} bath"]
    # Among the settings, the version is that of the fit, which a converted bath may have from earlier.
    if settings.get("hybfit") == __version__:
        del settings["hybfit"]
    if bath.statistics == "boson":
        lines.append("format: {format}  version: {version}".format_map(heading(BOSON_FORMAT)))
    if "source" in settings:
        lines.append(f"source: {settings.pop('source')}")
    if settings:
        lines.append("settings: " + " ".join(f"{name}={_brief(value)}" for name, value in settings.items()))
    # Earlier releases know no bosons, and refuse a table that has rows but announces no sites.
    counted = "sites: 0  modes" if bath.statistics == "boson" else "sites"
    sizes = f"{counted}: {bath.nbath}  poles: {len(bath.poles)}"
    lines.append(f"{sizes}  status: {report['status']}" if report["status"] else sizes)
    if report["error"] is not None:
        lines.append(_figures(report, Errors._fields, ".9e"))
    if _numbers(report, ("self_energy_error",)):
        lines.append(_figures(report, ("self_energy_error",), ".3e"))
    # For data on the imaginary axis, this line would only repeat the relative error.
    if _numbers(report, ("real_axis_error", "valid_time")):
        lines.append(_figures(report, AXIS_KEYS, ".9e"))
    if _numbers(report, BOUND_KEYS):
        lines.append(_figures(report, BOUND_KEYS, ""))
    if report["warnings"]:
        lines.append("warnings: " + " ".join(warning["code"] for warning in report["warnings"]))
    return [printable(line) for line in lines]


def _is_set(setting: Any) -> bool:
    return setting is not None and setting is not False and setting != []


def _brief(setting: Any) -> str:
    text = json.dumps(setting, separators=(",", ":"))
    return text if len(text) < LONGEST_SETTING else LONG_SETTING


def _numbers(report: dict[str, Any], names: tuple[str, ...]) -> dict[str, float]:
    return {name: report[name] for name in names if isinstance(report.get(name), int | float)}


def _figures(report: dict[str, Any], names: tuple[str, ...], style: str) -> str:
    return "  ".join(f"{name}: {value:{style}}" for name, value in _numbers(report, names).items())


# Reading


def has_own_columns(text: str) -> bool:
    """Whether a line names the columns as hybfit does, which settles what they are."""
    return bool(_COLUMN_NAMES.search(text))


def read_table(text: str) -> tuple[Record, BathColumns]:
    """The bath with what the header says of it, and how the columns were taken."""
    values, notes = _rows_and_notes(text)
    header = "\n".join(notes)
    own_names = _COLUMN_NAMES.search(header)
    stated = re.search(rf"^\W*format: ({BOSON_FORMAT})\W+version: (\w+)", header, re.MULTILINE)
    if stated:
        check_heading({"format": stated[1], "version": stated[2]})
    statistics: Statistics = "boson" if stated or (own_names and own_names[2]) else "fermion"
    if statistics == "boson":
        reading = "a table of bosonic modes, as Ω and its g to each orbital"
        columns = BathColumns(values[:, 0], values[:, 1:], reading)
    elif own_names:
        couplings = _joined_pairs(values[:, 1:]) if own_names[1] else values[:, 1:]
        reading = "a table of sites, as ε and its coupling to each orbital"
        columns = BathColumns(values[:, 0], couplings, reading)
    else:
        columns = bath_columns(values, notes)
    check_limit("sites", len(values))
    size = columns.couplings.shape[1]
    if not size:
        raise InputError(
            "a bath table has one row per site: ε, then its coupling to each orbital", code="unreadable-file"
        )
    _check_row_count(header, len(values))
    names = re.search(r"^# orbitals: (.*)", header, re.MULTILINE)
    spins, space = stated_orbital_basis(notes, size)
    orbitals = parse_names(names[1], size) if names else columns.orbitals
    offset = _offset(header, size)
    bath = Bath(columns.energies, columns.couplings, offset, orbitals, spins, space, statistics=statistics)
    return Record(bath, usable_report(_report(header))), columns


def _rows_and_notes(text: str) -> tuple[Array, list[str]]:
    """A bath without sites has no rows, so that only its header says how many columns there are."""
    sites, column_names = _SITES.search(text), _COLUMN_NAMES.search(text)
    if sites and int(sites[1]) == 0 and column_names and not text[column_names.end() :].strip():
        return np.zeros((0, 1 + len(re.findall(r"[Vg]_\d", column_names[0])))), text.splitlines()
    table = parse_table(text)
    return table.values, table.notes


def _check_row_count(header: str, rows: int) -> None:
    stated = _SITES.search(header)
    if stated and int(stated[1]) != rows:
        raise InputError(
            f"the header announces {stated[1]} sites, but there are {rows} rows: the file looks truncated",
            Remedy.other("if you edited it, remove that header line"),
            code="unreadable-file",
        )


def _joined_pairs(columns: Array) -> Array:
    if columns.shape[1] % 2:
        raise InputError(
            "the header announces Re and Im of each coupling, but a column is missing", code="unreadable-file"
        )
    return columns[:, ::2] + 1j * columns[:, 1::2]


def _offset(header: str, size: int) -> Array | None:
    """From the lines `# offset: …`, one for each row. A line with any letter but an exponent's is prose."""
    rows = re.findall(r"^\W*offset:([^a-df-z\n]*)$", header, re.MULTILINE)
    if not rows:
        return None
    with suppress(InputError):
        values = parse_table("\n".join(rows) + "\n").values
        if values.shape == (size, size):
            return values
        if values.shape == (size, 2 * size):
            return _joined_pairs(values)
    raise InputError(f"the offset in the header is not a {size} × {size} matrix", code="unreadable-file")


def _report(header: str) -> dict[str, Any]:
    report: dict[str, Any] = {}
    # The settings and the name of the source are the user's text, and may hold any word.
    figures = re.sub(r"^\W*(settings|source|orbitals): .*", "", header, flags=re.MULTILINE)
    names = "|".join([*Errors._fields, "self_energy_error", *AXIS_KEYS, *BOUND_KEYS])
    for name, cell in re.findall(rf"\b({names}): ([^\s,;\"]+)", figures):
        value = number(cell)
        if isinstance(value, float):
            report[name] = int(cell) if cell.isdigit() else value
    if status := re.search(r"^\W*sites:.*status: ([a-z-]+)", header, re.MULTILINE):
        report["status"] = status[1]
    if codes := re.search(r"^\W*warnings: ([a-z -]+)", header, re.MULTILINE):
        report["warnings"] = [{"code": code, "message": ""} for code in codes[1].split()]
    if settings := re.search(r"^# settings: (.*)", header, re.MULTILINE):
        source = re.search(r"^# source: (.*)", header, re.MULTILINE)
        report["settings"] = {"source": source[1]} if source else {}
        if version := re.search(r"^# hybfit (\S+) bath", header, re.MULTILINE):
            report["settings"]["hybfit"] = version[1]
        report["settings"] |= _settings(settings[1])
    return report


def _settings(line: str) -> dict[str, Any]:
    """From words `name=value`, where a value is JSON and has spaces only within its strings."""
    settings = {}
    for name, value in re.findall(r'(\w+)=((?:"(?:[^"\\]|\\.)*"|\S)+)', line):
        if value == LONG_SETTING:
            # That it was given still matters: the advice for a solver depends on whether a level was.
            settings[name] = value
        else:
            with suppress(ValueError, RecursionError):
                settings[name] = json.loads(value)
    return settings


# LaTeX, in ASCII, which pdfLaTeX sets without any package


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


def write_latex(job: Job) -> Written:
    bath, digits = job.record.bath, job.digits
    size = len(bath.orbitals)
    energy, coupling = (r"\Omega", "g") if bath.statistics == "boson" else (r"\epsilon", "V")
    titles = [rf"\textbf{{${energy}_\ell$}}"]
    titles += [rf"\textbf{{${coupling}_{{\ell,{orbital + 1}}}$}}" for orbital in range(size)]
    lines = [f"% {as_latex(line)}" for line in _header(job.record)]
    lines += [rf"\begin{{tabular}}{{|r||{'c|' * size}}}", r"\hline", _row(titles)]
    if has_names(bath.orbital_basis):
        lines.append(_row(["", *(f"{{{as_latex(name)}}}" for name in bath.orbitals)]))
    for sites in _sites_by_pole(bath):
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
