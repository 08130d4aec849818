"""Baths from files: the table, JSON, HDF5 and chain that hybfit writes, and EDIpack's restart files."""

import json
import os
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, direct_sum, eigh_by_blocks, norm, numeric
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit
from hybfit.core.replicas import Replicas
from hybfit.core.results import BOUND_KEYS, Errors, Record
from hybfit.errors import InputError
from hybfit.io.codes.edipack import reading as edipack
from hybfit.io.source import Path, opened
from hybfit.io.text.header import parse_names, stated_orbital_basis
from hybfit.io.text.json_files import json_array, json_complex, parse_json
from hybfit.io.text.table import Table, number, parse_table

VERSION = 1
# The keys of a document that describe the bath itself. All others are its report.
_BATH_KEYS = {
    "format",
    "version",
    "energies",
    "couplings",
    "offset",
    "orbitals",
    "spins",
    "space",
    "poles",
    "ranks",
    "replicas",
}


def read_bath(path: Path) -> Bath:
    """A bath from a table, JSON, HDF5 or chain file of hybfit, or from an EDIpack restart file."""
    return read_record(path).bath


def read_record(path: Path) -> Record:
    """The same, with what the file says of its fit."""
    with opened(path) as source:
        if source.is_hdf5:
            from hybfit.io.archives import hdf5

            with hdf5.open_hdf5(source) as file:
                _check_format(hdf5.document(file, ("format", "version")))
                record = _from_stored(hdf5.document(file))
        elif source.is_json:
            record = _from_stored(parse_json(source.text))
        elif re.search(r"^# sites: 0\b", source.text, re.MULTILINE):
            notes = source.text.splitlines()
            table = Table(np.zeros((0, len(notes[-1].split()) - 1)), [], notes)
            record = Record(_from_table(table), _table_report(source.text))
        elif edipack.recognises(source.text):
            record = Record(edipack.read(source))
        else:
            table = parse_table(source.text)
            check_limit("sites", len(table.values))
            record = Record(_from_table(table), _table_report("\n".join(table.notes)))
        check_limit("sites", record.bath.nbath)
        return record


def read_init(given: Path) -> Bath | Array:
    """A bath file, or energies such as `-3,0.5,3`."""
    if isinstance(given, str) and not os.path.exists(given):
        energies = [number(each.strip()) for each in given.split(",")]
        if all(isinstance(each, float) for each in energies):
            return numeric(energies, "--init")
        if "," in given:
            raise InputError(f"--init {given} is neither a file nor a list of energies such as -3,0.5,3")
    return read_bath(given)


def _check_format(document: dict[str, Any]) -> None:
    if document.get("format") not in ("hybfit-bath", "hybfit-chain"):
        raise InputError('this is not a bath: its "format" should be "hybfit-bath"')
    if document.get("version") not in (VERSION, str(VERSION)):
        raise InputError(
            f"the bath has format version {document.get('version')}, which this hybfit does not know: "
            "upgrade it"
        )


def _from_stored(document: dict[str, Any]) -> Record:
    if document.get("format") == "hybfit-chain":
        return Record(from_document(document))
    bath, report = (
        from_document(document),
        {key: each for key, each in document.items() if key not in _BATH_KEYS},
    )
    # Someone else's program may have written the bath, and a report of its own.
    warnings = report.get("warnings", [])
    is_ours = (
        isinstance(report.get("settings", {}), dict)
        and isinstance(warnings, list)
        and all(isinstance(each, dict) and isinstance(each.get("code"), str) for each in warnings)
        and len({isinstance(report.get(name), int | float) for name in Errors._fields}) == 1
        and isinstance(report.get("error"), int | float | None)
        and isinstance(report.get("relative_error"), int | float | None)
    )
    return Record(bath, report if is_ours and _is_finite(report) else {})


def _is_finite(report: dict[str, Any]) -> bool:
    try:
        return bool(json.dumps(report, allow_nan=False))
    except (ValueError, TypeError):
        return False


def from_document(document: dict[str, Any]) -> Bath:
    _check_format(document)
    offset, names, spins = (document.get(key) for key in ("offset", "orbitals", "spins"))
    if document["format"] == "hybfit-chain":
        energies, couplings = _from_chain(document)
    else:
        energies = json_array(document.get("energies"), "energies")
        couplings = json_complex(document.get("couplings"), "couplings")
    bath = Bath(
        energies,
        couplings,
        None if offset is None else json_complex(offset, "offset"),
        tuple(names) if isinstance(names, list) else (),
        tuple(each or None for each in spins) if isinstance(spins, list) else (),
        document.get("space"),
    )
    return bath if document.get("replicas") is None else _with_replicas(bath, document["replicas"])


def _with_replicas(bath: Bath, stored: Any) -> Bath:
    """Unless someone has changed the sites since."""
    if not isinstance(stored, dict):
        raise InputError('"replicas" must have the keys "basis", "parameters" and "couplings"')
    parameters, couplings = (json_array(stored.get(key), key) for key in ("parameters", "couplings"))
    replicas = Replicas(json_complex(stored.get("basis"), "basis"), parameters, couplings)
    z = 1j * np.geomspace(0.01, 1, 3) * (np.abs(bath.energies).max(initial=0) or 1.0)
    own, theirs = Bath(bath.energies, bath.couplings)(z), Bath(*replicas.sites())(z)
    return (
        replace(bath, replicas=replicas)
        if own.shape == theirs.shape and norm(own - theirs) < 1e-6 * norm(own)
        else bath
    )


def _from_chain(document: dict[str, Any]) -> tuple[Array, Array]:
    try:
        onsite, hopping = (
            [json_complex(each, key) for each in document[key]] for key in ("onsite", "hopping")
        )
        if not onsite and not hopping:
            return np.zeros(0), np.zeros(0)
        edges = np.cumsum([0, *map(len, onsite)])
        check_limit("sites", edges[-1])
        matrix = direct_sum(onsite)
        for index, link in zip(range(len(onsite) - 1), hopping[1:], strict=True):
            matrix[edges[index + 1] : edges[index + 2], edges[index] : edges[index + 1]] = link.conj().T
        # Each block by itself, or degenerate levels of different blocks would mix.
        energies, vectors = eigh_by_blocks(np.tril(matrix) + np.tril(matrix, -1).conj().T)
        return energies, (hopping[0] @ vectors[: edges[1]]).T
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError("the shells of the chain do not fit together") from None


def _table_report(header: str) -> dict[str, Any]:
    report: dict[str, Any] = {}
    errors = re.search(r"error: (\S+)\s+relative_error: (\S+)\s+max_error: ([^\s,;\"]+)", header)
    if errors and all(isinstance(number(each), float) for each in errors.groups()):
        report |= dict(zip(Errors._fields, map(number, errors.groups()), strict=True))
    for name, value in re.findall(rf"\b({'|'.join(BOUND_KEYS)}): ([\d.e+-]+)", header):
        with suppress(ValueError):
            report[name] = json.loads(value)
    if status := re.search(r"^\W*sites:.*status: ([a-z-]+)", header, re.MULTILINE):
        report["status"] = status[1]
    if codes := re.search(r"^\W*warnings: ([a-z -]+)", header, re.MULTILINE):
        report["warnings"] = [{"code": code, "message": ""} for code in codes[1].split()]
    settings, source = (re.search(rf"^# {key}: (.*)", header, re.MULTILINE) for key in ("settings", "source"))
    if settings:
        report["settings"] = {"source": source[1]} if source else {}
        for name, value in re.findall(r'(\w+)=((?:"(?:[^"\\]|\\.)*"|\S)+)', settings[1]):
            with suppress(ValueError):
                report["settings"][name] = json.loads(value)
    return report if _is_finite(report) else {}


def _from_table(table: Table) -> Bath:
    values, header = table.values, "\n".join(table.notes)
    if re.search(r"^\W*(omega|ω)\b", header, re.MULTILINE):
        raise InputError("this is Δ on a grid, not a bath: `hybfit fit` turns it into one")
    if values.shape[1] < 2:
        raise InputError("a bath table has one row per site: ε, then its coupling to each orbital")
    couplings = values[:, 1:]
    if re.search(r"^\W*epsilon\W+Re_V_1\b", header, re.MULTILINE):
        if couplings.shape[1] % 2:
            raise InputError("the header announces Re and Im of each coupling, but a column is missing")
        couplings = couplings[:, ::2] + 1j * couplings[:, 1::2]
    size = couplings.shape[1]
    stated = re.search(r"^\W*sites: (\d{1,9})\b", header, re.MULTILINE)
    if stated and int(stated[1]) != len(values):
        raise InputError(
            f"the header announces {stated[1]} sites, but there are {len(values)} rows: "
            "the file looks truncated. If you edited it, remove that header line"
        )
    names = re.search(r"^# orbitals: (.*)", header, re.MULTILINE)
    return Bath(
        values[:, 0],
        couplings,
        _offset(header, size),
        parse_names(names[1], size) if names else (),
        *stated_orbital_basis(table.notes, size),
    )


def _offset(header: str, size: int) -> Array | None:
    """From the lines `# offset: …`, one for each row, in the layout of the couplings."""
    rows = re.findall(r"^\W*offset:([^a-df-z\n]*)$", header, re.MULTILINE)
    if not rows:
        return None
    try:
        values = parse_table("\n".join(rows) + "\n").values
    except InputError:
        values = np.zeros((0, 0))
    if values.shape == (size, 2 * size):
        return values[:, ::2] + 1j * values[:, 1::2]
    if values.shape != (size, size):
        raise InputError(f"the offset in the header is not a {size} × {size} matrix")
    return values
