"""`hybfit.read_bath`: a bath from any file that holds one, whatever its name."""

import io
import os
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from hybfit.caller import called_with, spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import Spin
from hybfit.core.results import Notice, Record
from hybfit.errors import InputError, Remedy
from hybfit.io.bath_columns import LAYOUT, names_of_a_bath, sections_of_a_bath
from hybfit.io.codes import fcidump
from hybfit.io.codes.edipack import reading as edipack
from hybfit.io.hdf5 import find, open_hdf5, walk
from hybfit.io.native.document import Document, check_heading, read_document
from hybfit.io.native.table import has_own_columns, read_table
from hybfit.io.parsing import number, parse_json, parse_rows
from hybfit.io.source import Source, opened
from hybfit.options.baths import EdMode, StoredBathOptions
from hybfit.options.declaration import Path, documents

# The names of only so many arrays of an archive are searched for a bath.
MOST_KEYS = 2000

_ANDPAR = re.compile(r"^[^\w\n]*Eps\(k\)[^\n]*(.*?)^[^\w\n]*tpar\(k\)[^\n]*(.*)", re.I | re.M | re.S)


class StoredBath(NamedTuple):
    record: Record  # the bath, with what the file says of its fit
    reading: str  # how the file was read, for a summary
    notices: tuple[Notice, ...] = ()
    is_stated: bool = True  # whether the file says that it is a bath, as a table without a header does not


@documents(StoredBathOptions)
def read_bath(
    path: Path,
    *,
    spins: str | Sequence[Spin] | None = StoredBathOptions.spins,
    ed_mode: EdMode | None = StoredBathOptions.ed_mode,
    norb: int | None = StoredBathOptions.norb,
) -> Bath:
    """Read a bath from a table, JSON, HDF5, a chain, a FCIDUMP, hubb.andpar or an EDIpack restart file.

    Parameters
    ----------
    path : path
        The file, or "-" for standard input. Its content tells the format.
    {options}

    Returns
    -------
    Bath
        A chain gives the sites that diagonalise it. The impurity's block of a FCIDUMP is the offset.

    Raises
    ------
    InputError
        If the file is damaged, or holds something else, such as Δ on a grid.

    Warns
    -----
    UserWarning
        If the mode of EDIpack's replicas, or the impurity in a FCIDUMP, had to be guessed.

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
    options = StoredBathOptions(spins=spins, ed_mode=ed_mode, norb=norb)
    with called_with(options.given, options.names()):
        stored = read_stored(path, options)
    for notice in stored.notices:
        warnings.warn(notice.message, stacklevel=2)
    return stored.record.bath


def read_stored(path: Path, options: StoredBathOptions) -> StoredBath:
    with opened(path) as source:
        stored = _read(source, options)
        check_limit("sites", stored.record.bath.nbath)
        record = with_spins(stored.record, options.spins)
    warned = [*record.report["warnings"], *(notice.as_stored() for notice in stored.notices)]
    return stored._replace(record=replace(record, report=record.report | {"warnings": warned}))


def with_spins(record: Record, spins: str | Sequence[Spin] | None) -> Record:
    if isinstance(spins, str) and spins == "both":
        reason = "a mode couples to both spins at once"
        record.bath.require_fermions(spell("spins", spins), reason, Remedy.leave_out("spins"))
    return record.with_spins(spins)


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
    return read_stored(given, StoredBathOptions()).record.bath


def bath_advice(source: Source) -> str | None:
    """For a file that could not be read as Δ: a sentence on its bath, if it shows signs of one."""
    with suppress(InputError):
        if _read(source, StoredBathOptions()).is_stated:
            return "this is a bath, not Δ: `hybfit eval` gives its Δ, and `hybfit convert` other formats"
    with suppress(InputError):
        return _foreign_bath(source)
    return None


def _read(source: Source, options: StoredBathOptions) -> StoredBath:
    is_text = not (source.is_hdf5 or source.is_numpy or source.is_json)
    if is_text and edipack.recognises(source.text):
        _refuse_unused(options, "norb")
        bath, notices = edipack.read_restart(source, options.ed_mode, options.spins)
        return StoredBath(Record(bath), "a restart file of EDIpack", notices)
    _refuse_unused(options, "ed_mode")
    is_foreign_text = is_text and not has_own_columns(source.text)
    if is_foreign_text and fcidump.recognises(source.text):
        return StoredBath(*fcidump.read(source.text, options.norb))
    _refuse_unused(options, "norb")
    if is_foreign_text and (sections := _ANDPAR.search(source.text)):
        return StoredBath(
            Record(_read_andpar(*sections.groups())), "hubb.andpar, without its chemical potential"
        )
    if finding := _foreign_bath(source):
        raise InputError(finding, code="unreadable-file")
    if is_text:
        record, columns = read_table(source.text)
        return StoredBath(record, columns.reading, is_stated=columns.is_named)
    document = _document(source)
    return StoredBath(
        read_document(document), f"{document['format']} in {'HDF5' if source.is_hdf5 else 'JSON'}"
    )


def _refuse_unused(options: StoredBathOptions, name: Literal["ed_mode", "norb"]) -> None:
    if name in options.given:
        meant_for = "EDIpack's files" if name == "ed_mode" else "a FCIDUMP"
        raise InputError(
            f"{spell(name)} is for {meant_for}, and this is none",
            Remedy.leave_out(name),
            code="conflicting-options",
        )


def _document(source: Source) -> Document:
    if source.is_numpy:
        raise InputError(
            "this is a NumPy file, not a bath",
            Remedy.other(f"give a bath as {LAYOUT}"),
            code="unreadable-file",
        )
    if source.is_json:
        return parse_json(source.text)
    # Loading h5py would slow the start of every command that reads no HDF5.
    from hybfit.io.native.hdf5_document import decode

    with open_hdf5(source) as file:
        # An archive of something else may be huge, so it is refused before it is loaded.
        check_heading(decode(file, ("format", "version")))
        return decode(file)


def _read_andpar(energies_text: str, couplings_text: str) -> Bath:
    """The two lists of the one-band ED codes. One more number may follow, the chemical potential."""
    energies, couplings = (
        np.concatenate(parse_rows(text + "\n")[0]) for text in (energies_text, couplings_text)
    )
    has_marked_potential = "chemical potential" in couplings_text.lower()
    if len(couplings) - len(energies) not in ((1,) if has_marked_potential else (0, 1)):
        raise InputError(
            f"there are {len(energies)} energies under Eps(k), but {len(couplings)} numbers under tpar(k), "
            "which should be as many couplings and the chemical potential",
            code="unreadable-file",
        )
    return Bath(energies, couplings[: len(energies)])


def _foreign_bath(source: Source) -> str | None:
    """A sentence on a bath in a layout that hybfit does not read, if the file's names show one."""
    if source.is_hdf5 or source.is_numpy or source.is_json:
        names = names_of_a_bath(_keys(source))
    else:
        names = None if has_own_columns(source.text) else sections_of_a_bath(source.text)
    if names is None:
        return None
    return (
        f"this seems to hold a bath, with energies in {names[0]} and couplings in {names[1]}, but in a "
        f"layout that hybfit does not read. `hybfit convert` takes {LAYOUT}"
    )


def _keys(source: Source) -> list[str]:
    """The paths of the arrays in an archive or in JSON. There are none if it states a format of hybfit's."""
    if source.is_numpy:
        import zipfile

        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist()]
        return []
    if source.is_json:
        if re.search(r'"format"\s*:\s*"hybfit-', source.text):
            return []
        return re.findall(r'"(\w+)"\s*:\s*[\[{]', source.text)
    with open_hdf5(source) as file:
        if find(file, "format") is not None and find(file, "version") is not None:
            return []
        return [path for path, _ in islice(walk(file, lambda group: False), MOST_KEYS)]
