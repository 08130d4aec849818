"""`hybfit.read_bath`: a bath from any file that holds one, whatever its name."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace

from hybfit.caller import called_with, spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import Spin
from hybfit.core.results import Notice, Record
from hybfit.errors import InputError
from hybfit.io.codes.edipack import reading as edipack
from hybfit.io.native.document import check_heading, read_document
from hybfit.io.native.table import read_table
from hybfit.io.source import Source, opened
from hybfit.io.text.json_files import parse_json
from hybfit.io.text.table import number
from hybfit.options.baths import EdMode, StoredBathOptions
from hybfit.options.declaration import Path, documents
from hybfit.remedies import Remedy


@documents(StoredBathOptions)
def read_bath(
    path: Path,
    *,
    spins: str | Sequence[Spin] | None = StoredBathOptions.spins,
    ed_mode: EdMode | None = StoredBathOptions.ed_mode,
) -> Bath:
    """Read a bath from a table, JSON, HDF5, a chain, a double chain or an EDIpack restart file.

    Parameters
    ----------
    path : path
        The file, or "-" for standard input. Its content tells the format.
    {options}

    Returns
    -------
    Bath
        A chain gives the sites that diagonalise it.

    Raises
    ------
    InputError
        If the file is damaged, or holds something else, such as Δ on a grid.

    Warns
    -----
    UserWarning
        If the mode of EDIpack's replicas had to be guessed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hybfit
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "bath.json")
    >>> advice = hybfit.write(hybfit.Bath([-1.0, 0.5], [0.5, 0.4]), path)
    >>> hybfit.read_bath(path).energies.tolist()
    [-1.0, 0.5]
    >>> folder.cleanup()
    """
    options = StoredBathOptions(spins=spins, ed_mode=ed_mode)
    with called_with(options.given, options.names()):
        record, notices = read_record(path, options)
    for notice in notices:
        warnings.warn(notice.message, stacklevel=2)
    return record.bath


def read_record(path: Path, options: StoredBathOptions) -> tuple[Record, tuple[Notice, ...]]:
    """The bath with what the file says of its fit, and any warnings about reading it."""
    with opened(path) as source:
        if _is_edipack(source):
            bath, notices = edipack.read_restart(source, options.ed_mode, options.spins)
            record = Record(bath)
        elif options.ed_mode is not None:
            raise InputError(
                f"{spell('ed_mode')} is for EDIpack's files, and this is none",
                Remedy.leave_out("ed_mode"),
                code="conflicting-options",
            )
        else:
            record, notices = _read_native(source), ()
        check_limit("sites", record.bath.nbath)
        record = record.with_spins(options.spins)
    stored = [*record.report["warnings"], *(notice.as_stored() for notice in notices)]
    return replace(record, report=record.report | {"warnings": stored}), notices


def read_init(given: Path) -> Bath | Array:
    """The start of a fit: a bath file, or energies such as `-3,0.5,3`."""
    if isinstance(given, str) and not os.path.exists(given):
        energies = [number(word.strip()) for word in given.split(",")]
        if all(isinstance(energy, float) for energy in energies):
            return numeric(energies, spell("init"))
        if "," in given:
            raise InputError(
                f"{spell('init', given)} is neither a file nor a list of energies such as -3,0.5,3",
                code="invalid-option",
            )
    # A start need not be certain, so the warnings are dropped.
    record, _ = read_record(given, StoredBathOptions())
    return record.bath


def _is_edipack(source: Source) -> bool:
    if source.is_hdf5 or source.is_numpy or source.is_json:
        return False
    return edipack.recognises(source.text)


def _read_native(source: Source) -> Record:
    if source.is_hdf5:
        from hybfit.io.archives.hdf5 import open_hdf5
        from hybfit.io.native.hdf5_document import decode

        with open_hdf5(source) as file:
            # An archive of something else may be huge, so it is refused before it is loaded.
            check_heading(decode(file, ("format", "version")))
            return read_document(decode(file))
    if source.is_json:
        return read_document(parse_json(source.text))
    if source.is_numpy:
        raise InputError("this is a NumPy file, not a bath", code="unreadable-file")
    return read_table(source.text)
