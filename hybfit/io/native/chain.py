"""The bath as one chain, or as a chain of its occupied and one of its empty sites, in JSON or HDF5."""

from typing import Any

import numpy as np

from hybfit.core.chains import Chain, chains_of
from hybfit.core.limits import check_limit
from hybfit.core.results import Record
from hybfit.errors import InputError
from hybfit.io.native.document import (
    VERSION,
    Document,
    bath_with_sites,
    complex_parts,
    impurity_keys,
    to_hdf5,
    to_json,
)
from hybfit.io.text.json_files import json_complex
from hybfit.io.writer import HDF5_ENDINGS, Job, Written

SINGLE_FORMAT = "hybfit-chain"
DOUBLE_FORMAT = "hybfit-double-chain"
SIDES = ("occupied", "empty")
# The settings of a fit that say whether its offset is the impurity's level or a constant in Δ.
OFFSET_SETTINGS = ("kind", "level", "offset", "source")


def write_single(job: Job) -> Written:
    bath = job.record.bath
    (chain,) = chains_of(bath, [np.ones(bath.nbath, bool)])
    return _written(job, SINGLE_FORMAT, _chain_keys(chain))


def write_double(job: Job) -> Written:
    bath = job.record.bath
    chains = chains_of(bath, [bath.energies < 0, bath.energies >= 0])
    return _written(job, DOUBLE_FORMAT, dict(zip(SIDES, map(_chain_keys, chains), strict=True)))


def _chain_keys(chain: Chain) -> Document:
    return {
        "sizes": chain.sizes,
        "onsite": [complex_parts(matrix) for matrix in chain.onsite],
        "hopping": [complex_parts(matrix) for matrix in chain.hopping],
    }


def _written(job: Job, stored_format: str, chain_keys: Document) -> Written:
    document = {"format": stored_format, "version": VERSION, **impurity_keys(job.record.bath), **chain_keys}
    if job.record.bath.offset is not None:
        settings = job.record.report["settings"]
        document["settings"] = {name: settings[name] for name in OFFSET_SETTINGS if name in settings}
    if job.path.lower().endswith(HDF5_ENDINGS):
        return Written(to_hdf5(document))
    return Written(to_json(document))


def read_single(document: Document) -> Record:
    return _record(document, [_stored_chain(document, "the chain")])


def read_double(document: Document) -> Record:
    return _record(document, [_stored_chain(document.get(side), f"the {side} chain") for side in SIDES])


def _record(document: Document, chains: list[Chain]) -> Record:
    check_limit("sites", sum(sum(chain.sizes) for chain in chains))
    chains = [chain for chain in chains if chain.onsite]
    if len({len(chain.hopping[0]) for chain in chains}) > 1:
        raise InputError("the chains couple to different numbers of orbitals", code="unreadable-file")
    report = {"settings": document["settings"]} if isinstance(document.get("settings"), dict) else {}
    if not chains:
        return Record(bath_with_sites(document, np.zeros(0), np.zeros(0)), report)
    energies, couplings = zip(*(chain.sites() for chain in chains), strict=True)
    return Record(bath_with_sites(document, np.concatenate(energies), np.concatenate(couplings)), report)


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
