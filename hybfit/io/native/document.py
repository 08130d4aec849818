"""A bath as a document: a nested dictionary of plain types, which JSON and HDF5 hold under the same names.

It has the sites themselves, or one chain, or a chain of the occupied and one of the empty sites.
"""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.chains import Chain, chains_of
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import Orbitals
from hybfit.core.replicas import Replicas
from hybfit.core.results import AXIS_KEYS, Errors, Record
from hybfit.errors import InputError, Remedy
from hybfit.io.files import HDF5_ENDINGS, Job, Written
from hybfit.io.parsing import json_array, json_complex
from hybfit.version import __version__

Document = dict[str, Any]

BATH_FORMAT = "hybfit-bath"
# Bosons have a format of their own, so that no program takes their modes for sites.
BOSON_FORMAT = "hybfit-boson-bath"
CHAIN_FORMAT = "hybfit-chain"
DOUBLE_CHAIN_FORMAT = "hybfit-double-chain"
VERSION = 1
# These keys describe the bath itself. All others are the report of its fit.
BATH_KEYS = (
    "format",
    "version",
    "hybfit",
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
SIDES = ("occupied", "empty")
# The settings of a fit that say whether its offset is the impurity's level or a constant in Δ.
OFFSET_SETTINGS = ("kind", "level", "offset", "source")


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


def heading(stored_format: str) -> Document:
    """The first keys of every document: its format, the version of that, and the release that wrote it."""
    return {"format": stored_format, "version": VERSION, "hybfit": __version__}


def complex_parts(values: Array) -> Document:
    return {"real": values.real.tolist(), "imag": values.imag.tolist()}


def orbital_basis_keys(orbital_basis: Orbitals) -> Document:
    return {
        "orbitals": list(orbital_basis.names),
        "spins": list(orbital_basis.spins),
        "space": orbital_basis.space,
    }


def _impurity_keys(bath: Bath) -> Document:
    """What every form of a bath stores beside its sites."""
    offset = None if bath.offset is None else complex_parts(bath.offset)
    return {"offset": offset, **orbital_basis_keys(bath.orbital_basis)}


def bath_document(record: Record) -> Document:
    bath = record.bath
    document = {
        **heading(BOSON_FORMAT if bath.statistics == "boson" else BATH_FORMAT),
        "energies": bath.energies.tolist(),
        "couplings": complex_parts(bath.couplings),
        **_impurity_keys(bath),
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


def check_heading(document: Document) -> None:
    """Refuse a document that holds no bath, or one in a later version of its format."""
    if document.get("format") not in (BATH_FORMAT, BOSON_FORMAT, CHAIN_FORMAT, DOUBLE_CHAIN_FORMAT):
        raise InputError(
            f'this is not a bath: its "format" should be "{BATH_FORMAT}"', code="unreadable-file"
        )
    if document.get("version") not in (VERSION, str(VERSION)):
        raise InputError(
            f"the bath has format version {document.get('version')}, which this hybfit does not know",
            Remedy.other("upgrade it"),
            code="unreadable-file",
        )


def read_document(document: Document) -> Record:
    """The bath of a document, which may hold it as sites or as chains."""
    check_heading(document)
    if document["format"] == CHAIN_FORMAT:
        return _record_of_chains(document, [_stored_chain(document, "the chain")])
    if document["format"] == DOUBLE_CHAIN_FORMAT:
        chains = [_stored_chain(document.get(side), f"the {side} chain") for side in SIDES]
        return _record_of_chains(document, chains)
    energies = json_array(document.get("energies"), "energies")
    bath = _bath_with_sites(document, energies, json_complex(document.get("couplings"), "couplings"))
    if document.get("replicas") is not None and bath.statistics == "fermion":
        bath = _with_replicas(bath, document["replicas"])
    report = {key: value for key, value in document.items() if key not in BATH_KEYS}
    return Record(bath, usable_report(report))


def _bath_with_sites(document: Document, energies: Array, couplings: Array) -> Bath:
    """The bath of these sites, with the `_impurity_keys` of a document."""
    offset, names, spins = (document.get(key) for key in ("offset", "orbitals", "spins"))
    return Bath(
        energies,
        couplings,
        offset=None if offset is None else json_complex(offset, "offset"),
        orbitals=tuple(names) if isinstance(names, list) else (),
        # In HDF5, an unknown spin is the empty string.
        spins=tuple(spin or None for spin in spins) if isinstance(spins, list) else (),
        space=document.get("space"),
        statistics="boson" if document["format"] == BOSON_FORMAT else "fermion",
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


# Chains


def write_chain(job: Job) -> Written:
    bath = job.record.bath
    (chain,) = chains_of(bath, [np.ones(bath.nbath, bool)])
    return _chain_file(job, CHAIN_FORMAT, _chain_keys(chain))


def write_double_chain(job: Job) -> Written:
    bath = job.record.bath
    chains = chains_of(bath, [bath.energies < 0, bath.energies >= 0])
    return _chain_file(job, DOUBLE_CHAIN_FORMAT, dict(zip(SIDES, map(_chain_keys, chains), strict=True)))


def _chain_keys(chain: Chain) -> Document:
    return {
        "sizes": chain.sizes,
        "onsite": [complex_parts(matrix) for matrix in chain.onsite],
        "hopping": [complex_parts(matrix) for matrix in chain.hopping],
    }


def _chain_file(job: Job, stored_format: str, chain_keys: Document) -> Written:
    document = {**heading(stored_format), **_impurity_keys(job.record.bath), **chain_keys}
    if job.record.bath.offset is not None:
        settings = job.record.report["settings"]
        document["settings"] = {name: settings[name] for name in OFFSET_SETTINGS if name in settings}
    if job.path.lower().endswith(HDF5_ENDINGS):
        return Written(to_hdf5(document))
    return Written(to_json(document))


def _record_of_chains(document: Document, chains: list[Chain]) -> Record:
    check_limit("sites", sum(sum(chain.sizes) for chain in chains))
    chains = [chain for chain in chains if chain.onsite]
    if len({len(chain.hopping[0]) for chain in chains}) > 1:
        raise InputError("the chains couple to different numbers of orbitals", code="unreadable-file")
    report = {"settings": document["settings"]} if isinstance(document.get("settings"), dict) else {}
    if not chains:
        return Record(_bath_with_sites(document, np.zeros(0), np.zeros(0)), report)
    energies, couplings = zip(*(chain.sites() for chain in chains), strict=True)
    return Record(_bath_with_sites(document, np.concatenate(energies), np.concatenate(couplings)), report)


def _stored_chain(stored: Any, subject: str) -> Chain:
    if not isinstance(stored, dict) or not all(isinstance(stored.get(key), list) for key in Chain._fields):
        raise InputError(f'{subject} must have the lists "onsite" and "hopping"', code="unreadable-file")
    chain = Chain(
        [json_complex(matrix, "onsite") for matrix in stored["onsite"]],
        [json_complex(matrix, "hopping") for matrix in stored["hopping"]],
    )
    if not _shells_fit(chain):
        raise InputError(f"the shells of {subject} do not fit together", code="unreadable-file")
    return chain


def _shells_fit(chain: Chain) -> bool:
    matrices = [*chain.onsite, *chain.hopping]
    if len(chain.onsite) != len(chain.hopping) or not all(matrix.ndim == 2 for matrix in matrices):
        return False
    for shell, size in enumerate(chain.sizes):
        inner_size = len(chain.onsite[shell - 1]) if shell else len(chain.hopping[0])
        if chain.onsite[shell].shape != (size, size) or chain.hopping[shell].shape != (inner_size, size):
            return False
    return True
