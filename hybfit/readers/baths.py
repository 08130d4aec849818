"""Baths from files: the table, JSON and HDF5 that hybfit writes, and EDIpack's restart files."""

import os
import re
from typing import Any

import numpy as np

from hybfit.arrays import Array, numeric
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.limits import check_limit, check_shape
from hybfit.readers.header import parse_names
from hybfit.readers.json_files import json_array, json_complex, parse_json
from hybfit.readers.raw import spin_names
from hybfit.readers.source import Path, Source, opened
from hybfit.readers.text import Table, number, parse_table

VERSION = 1


def read_bath(path: Path) -> Bath:
    """A bath from a table, JSON or HDF5 file of hybfit, or from an EDIpack restart file."""
    with opened(path) as source:
        if source.is_hdf5:
            bath = _from_hdf5(source)
        elif source.is_json:
            bath = from_document(parse_json(source.text))
        else:
            table = parse_table(source.text)
            check_limit("sites", len(table.values))
            bath = _from_edipack(table) if table.notes and "Ek_" in table.notes[-1] else _from_table(table)
        check_limit("sites", bath.nbath)
        return bath


def read_init(given: Path) -> Bath | Array:
    """A bath file, or energies such as `-3,0.5,3`."""
    if isinstance(given, str) and not os.path.exists(given):
        energies = [number(each.strip()) for each in given.split(",")]
        if all(isinstance(each, float) for each in energies):
            return numeric(energies, "--init")
        if "," in given:
            raise InputError(f"--init {given} is neither a file nor a list of energies such as -3,0.5,3")
    return read_bath(given)


def _check_format(name: Any, version: Any) -> None:
    if name != "hybfit-bath":
        raise InputError('this is not a bath: its "format" should be "hybfit-bath"')
    if version not in (VERSION, str(VERSION)):
        raise InputError(
            f"the bath has format version {version}, which this hybfit does not know: upgrade it"
        )


def from_document(document: dict[str, Any]) -> Bath:
    _check_format(document.get("format"), document.get("version"))
    offset, names = document.get("offset"), document.get("orbitals")
    return Bath(
        json_array(document.get("energies"), "energies"),
        json_complex(document.get("couplings"), "couplings"),
        None if offset is None else json_complex(offset, "offset"),
        tuple(names) if isinstance(names, list) else (),
    )


def _from_hdf5(source: Source) -> Bath:
    from hybfit.readers import hdf5

    def matrix(name: str) -> Array:
        real, imaginary = (
            numeric(hdf5.load(hdf5.need(file, f"{name}/{part}")), name) for part in ("real", "imag")
        )
        return real + 1j * imaginary

    with hdf5.open_hdf5(source) as file:
        name, names = hdf5.find(file, "format"), hdf5.find(file, "orbitals")
        _check_format(None if name is None else hdf5.text(hdf5.load(name)), hdf5.scalar(file, "version"))
        return Bath(
            hdf5.load(hdf5.need(file, "energies")),
            matrix("couplings"),
            None if hdf5.find(file, "offset") is None else matrix("offset"),
            () if names is None else tuple(hdf5.strings(names)),
        )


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
    return Bath(values[:, 0], couplings, _offset(header, size), parse_names(names[1], size) if names else ())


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


def _from_edipack(table: Table) -> Bath:
    """`Ek_l1_s1 Vk_l1_s1 …` (normal) or `Ek_s1 Vk_l1_s1 Vk_l2_s1 …` (hybrid)."""
    labels = re.findall(r"([A-Za-z]+)_(?:l(\d{1,3})_)?s([12])", table.notes[-1])
    known = all(kind == "Ek" or (kind == "Vk" and int(orbital or 0)) for kind, orbital, _ in labels)
    if len(labels) != table.values.shape[1] or not known or labels[0][0] != "Ek" or labels[-1][0] != "Vk":
        raise InputError("only EDIpack's normal and hybrid baths, with one name for each column, can be read")
    orbitals = max(int(orbital or 0) for _, orbital, _ in labels)
    spins = max(int(spin) for _, _, spin in labels)
    check_shape(1, orbitals * spins)
    energies, couplings = [], []
    for (kind, orbital, spin), column in zip(
        labels, numeric(table.values, "the bath", real=True).T, strict=True
    ):
        if kind == "Ek":
            energies.append(column)
            couplings.append(np.zeros((len(column), orbitals * spins)))
        else:
            couplings[-1][:, (int(spin) - 1) * orbitals + int(orbital) - 1] = column
    names = tuple(f"{spin}:{orbital}" for spin in spin_names(2) for orbital in range(orbitals))
    return Bath(np.concatenate(energies), np.concatenate(couplings), None, names if spins == 2 else ())
