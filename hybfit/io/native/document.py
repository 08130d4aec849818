"""A bath as a document: a nested dictionary of plain types, which JSON and HDF5 hold under the same names."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.orbitals import Orbitals
from hybfit.core.replicas import Replicas
from hybfit.core.results import AXIS_KEYS, Errors, Record
from hybfit.errors import InputError
from hybfit.io.text.json_files import json_array, json_complex
from hybfit.io.writer import Job, Written

Document = dict[str, Any]

BATH_FORMAT = "hybfit-bath"
VERSION = 1
# These keys describe the bath itself. All others are the report of its fit.
BATH_KEYS = (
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
)
# Stored replicas still belong to the sites beside them if the two Δ agree to this share.
REPLICAS_RTOL = 1e-6
# A report that is nested deeper is left behind, well before Python would run out of stack on it.
DEEPEST_REPORT = 100


def write_json(job: Job) -> Written:
    return Written(to_json(bath_document(job.record)))


def write_hdf5(job: Job) -> Written:
    return Written(to_hdf5(bath_document(job.record)))


def to_json(document: Document) -> bytes:
    """One key to a line, and in a list of objects one object to a line.

    `json` encodes every key and value. Only the line breaks are set here, since its `indent` would give each
    number of a matrix a line of its own, and users compare these files line by line.
    """
    members = [f"  {json.dumps(key)}: {_json_value(value)}" for key, value in document.items()]
    return ("{\n" + ",\n".join(members) + "\n}\n").encode()


def _json_value(value: Any) -> str:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(f"    {json.dumps(item, allow_nan=False)}" for item in value) + "\n  ]"
    return json.dumps(value, allow_nan=False)


def to_hdf5(document: Document) -> bytes:
    # Loading h5py would slow the start of every command that writes no HDF5.
    from hybfit.io.native.hdf5_document import encode

    return encode(document)


def complex_parts(values: Array) -> Document:
    return {"real": values.real.tolist(), "imag": values.imag.tolist()}


def orbital_basis_keys(orbital_basis: Orbitals) -> Document:
    return {
        "orbitals": list(orbital_basis.names),
        "spins": list(orbital_basis.spins),
        "space": orbital_basis.space,
    }


def impurity_keys(bath: Bath) -> Document:
    """What every form of a bath stores beside its sites."""
    offset = None if bath.offset is None else complex_parts(bath.offset)
    return {"offset": offset, **orbital_basis_keys(bath.orbital_basis)}


def bath_document(record: Record) -> Document:
    bath = record.bath
    document = {
        "format": BATH_FORMAT,
        "version": VERSION,
        "energies": bath.energies.tolist(),
        "couplings": complex_parts(bath.couplings),
        **impurity_keys(bath),
        "poles": bath.poles.tolist(),
        "ranks": bath.ranks.tolist(),
    }
    if bath.replicas is not None:
        document["replicas"] = {
            "basis": complex_parts(bath.replicas.basis),
            "parameters": bath.replicas.parameters.tolist(),
            "couplings": bath.replicas.couplings.tolist(),
        }
    # What is not known of a converted bath is null.
    return document | record.report | {name: record.report.get(name) for name in AXIS_KEYS}


def read_document(document: Document) -> Record:
    """The inverse of `bath_document`."""
    energies = json_array(document.get("energies"), "energies")
    bath = bath_with_sites(document, energies, json_complex(document.get("couplings"), "couplings"))
    if document.get("replicas") is not None:
        bath = _with_replicas(bath, document["replicas"])
    report = {key: value for key, value in document.items() if key not in BATH_KEYS}
    return Record(bath, usable_report(report))


def bath_with_sites(document: Document, energies: Array, couplings: Array) -> Bath:
    """The bath of these sites, with the `impurity_keys` of a document."""
    offset, names, spins = (document.get(key) for key in ("offset", "orbitals", "spins"))
    return Bath(
        energies,
        couplings,
        offset=None if offset is None else json_complex(offset, "offset"),
        orbitals=tuple(names) if isinstance(names, list) else (),
        # In HDF5, an unknown spin is the empty string.
        spins=tuple(spin or None for spin in spins) if isinstance(spins, list) else (),
        space=document.get("space"),
    )


def _with_replicas(bath: Bath, stored: Any) -> Bath:
    """The bath with its stored replicas, unless someone has changed the sites since."""
    if not isinstance(stored, dict):
        raise InputError(
            '"replicas" must have the keys "basis", "parameters" and "couplings"', code="unreadable-file"
        )
    replicas = Replicas(
        json_complex(stored.get("basis"), "basis"),
        json_array(stored.get("parameters"), "parameters"),
        json_array(stored.get("couplings"), "couplings"),
    )
    z = 1j * np.geomspace(0.01, 1, 3) * (np.abs(bath.energies).max(initial=0) or 1.0)
    of_sites, of_replicas = Bath(bath.energies, bath.couplings)(z), Bath(*replicas.sites())(z)
    if of_sites.shape != of_replicas.shape or norm(of_sites - of_replicas) >= REPLICAS_RTOL * norm(of_sites):
        return bath
    return replace(bath, replicas=replicas)


def usable_report(report: Document) -> Document:
    """The keys of a stored report that can be written again.

    Another program may have written the bath, with keys of its own, or with hybfit's in another meaning.
    """
    usable = {key: value for key, value in report.items() if _is_json(value, depth=0)}
    if not isinstance(usable.get("settings"), dict):
        usable.pop("settings", None)
    if not _are_warnings(usable.get("warnings")):
        usable.pop("warnings", None)
    if not all(isinstance(usable.get(name), int | float) for name in Errors._fields):
        for name in Errors._fields:
            usable.pop(name, None)
    return usable


def _is_json(value: Any, depth: int) -> bool:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return depth < DEEPEST_REPORT and all(_is_json(item, depth + 1) for item in items)
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, str | int | None)


def _are_warnings(stored: Any) -> bool:
    return isinstance(stored, list) and all(
        isinstance(warning, dict) and isinstance(warning.get("code"), str) for warning in stored
    )
