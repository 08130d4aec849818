"""A bath and its report from a table, whether hybfit or someone else wrote it."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit
from hybfit.core.results import AXIS_KEYS, BOUND_KEYS, Errors, Record
from hybfit.errors import InputError
from hybfit.io.native.document import usable_report
from hybfit.io.native.not_a_bath import refuse_a_function
from hybfit.io.native.table import LONG_SETTING
from hybfit.io.text.header import parse_names, stated_orbital_basis
from hybfit.io.text.table import number, parse_table
from hybfit.remedies import Remedy

# The line that names the columns. A spreadsheet may have changed its comment sign and its separators.
_COLUMN_NAMES = re.compile(r"^\W*epsilon\W+(Re_)?V_1\b.*", re.MULTILINE)
_SITES = re.compile(r"^\W*sites: (\d{1,9})\b", re.MULTILINE)


def read_table(text: str) -> Record:
    values, notes = _rows_and_notes(text)
    check_limit("sites", len(values))
    header = "\n".join(notes)
    column_names = _COLUMN_NAMES.search(header)
    if not column_names:
        refuse_a_function(values, notes)
    if values.shape[1] < 2:
        raise InputError(
            "a bath table has one row per site: ε, then its coupling to each orbital", code="unreadable-file"
        )
    _check_row_count(header, len(values))
    couplings = values[:, 1:]
    if column_names and column_names[1]:
        couplings = _joined_pairs(couplings)
    size = couplings.shape[1]
    names = re.search(r"^# orbitals: (.*)", header, re.MULTILINE)
    spins, space = stated_orbital_basis(notes, size)
    orbitals = parse_names(names[1], size) if names else ()
    bath = Bath(values[:, 0], couplings, _offset(header, size), orbitals, spins, space)
    return Record(bath, usable_report(_report(header)))


def _rows_and_notes(text: str) -> tuple[Array, list[str]]:
    """A bath without sites has no rows, so that only its header says how many columns there are."""
    sites, column_names = _SITES.search(text), _COLUMN_NAMES.search(text)
    if sites and int(sites[1]) == 0 and column_names and not text[column_names.end() :].strip():
        return np.zeros((0, 1 + column_names[0].count("V_"))), text.splitlines()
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
    names = "|".join([*Errors._fields, *AXIS_KEYS, *BOUND_KEYS])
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
