"""Reading EDIpack's restart files, the basis of their replicas, and the input file beside them."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatch
from typing import Any, NamedTuple

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import NAMBU, Orbitals, Spin
from hybfit.core.replicas import nambu_signs
from hybfit.core.results import Notice
from hybfit.errors import InputError, Remedy, about
from hybfit.io.codes.edipack.layout import (
    MODES,
    REPLICA_TYPES,
    EdipackLayout,
    basis_path,
    between_halves,
    checked_basis,
    has_nambu_form,
)
from hybfit.io.parsing import parse_rows, parse_table
from hybfit.io.source import Source, opened

# The header lies within this many characters.
HEAD = 100_000
# EDIpack prints the basis into the restart file with two decimals, so it is this far off at most.
PRINTED_ATOL = 0.0051
# The driver chooses the name. EDIpack saves what it has really used as used.NAME, so those files come first.
NAME_PATTERNS = (("used.*",), ("*.conf", "*.in", "input*"))
# Only this many files are looked at.
MOST_FILES = 50
# An input file has some 20,000 characters. No more than this many are read.
MOST_CHARACTERS = 100_000


class _ReplicaFile(NamedTuple):
    """What a file of replicas holds."""

    name: str
    header: str
    bath_type: str
    rows: Array  # the couplings and parameters of each replica
    basis: Array

    @property
    def size(self) -> int:
        return int(self.basis.shape[-1])

    @property
    def choices(self) -> list[tuple[str, int]]:
        """The values of (ED_MODE, NSPIN) with which EDIpack can have written such a file."""
        choices = [("normal", 1)]
        if self.size % 2 == 0:
            choices += [("normal", 2), ("nonsu2", 2)]
        width = self.rows.shape[1] - len(self.basis)
        if self.bath_type == "general" and width != self.size:
            choices = []
        if has_nambu_form(self.basis) and (self.bath_type == "replica" or 2 * width == self.size):
            choices.append(("superc", 1))
        if not choices:
            raise InputError(
                f"there are {width} couplings in a row, but the basis is {self.size} × {self.size}",
                code="unreadable-file",
            )
        return choices


def recognises(text: str) -> bool:
    return bool(re.search(r"^[^\w\n]*(Ek_[ls]\d|V_i\d*\b)", text[:HEAD], re.MULTILINE))


def read_restart(
    source: Source, ed_mode: str | None = None, spins: str | Sequence[Spin] | None = None
) -> tuple[Bath, tuple[Notice, ...]]:
    """The bath, and a warning if its mode is a guess.

    `spins` only shows that the user knows the orbitals. The caller gives them to the bath.
    """
    if "Lambda_i" in source.text[:HEAD]:
        return _read_replicas(_parse_replicas(source), ed_mode, knows_spins=spins is not None)
    return _read_levels(source, ed_mode), ()


def _read_levels(source: Source, ed_mode: str | None) -> Bath:
    """The names in the header of a `normal` or `hybrid` bath tell its whole layout."""
    table = parse_table(source.text)
    check_limit("sites", len(table.values))
    names = re.findall(r"[A-Za-z]+_(?:l\d{1,3}_)?s[12]", "".join(table.notes[-1:]))
    layout = _layout_of_levels(names, len(table.values))
    if len(names) != table.values.shape[1] or sorted(names) != sorted(layout.columns):
        raise InputError(
            "an EDIpack bath needs its header, with one name for each column", code="unreadable-file"
        )
    if ed_mode not in (None, layout.mode):
        raise _other_mode(ed_mode, [layout.mode])
    array = layout.new_array()
    for name, column in zip(names, numeric(table.values, "the bath", real=True).T, strict=True):
        array[layout.columns[name]] = column
    return layout.bath(array)


def _layout_of_levels(names: list[str], nbath: int) -> EdipackLayout:
    header = " ".join(names)
    if "Dk_" in header:
        mode, nspin = "superc", 1
    elif "Vbk_" in header:
        mode, nspin = "nonsu2", 2
    else:
        mode, nspin = "normal", 2 if "_s2" in header else 1
    norb = max([1, *map(int, re.findall(r"_l(\d+)", header))])
    check_limit("orbitals", norb * nspin)
    return EdipackLayout("normal" if "Ek_l" in header else "hybrid", mode, nspin, norb, nbath)


def _parse_replicas(source: Source) -> _ReplicaFile:
    """The header, the number of matrices, a row for each replica, and perhaps the basis."""
    rows, _, notes = parse_rows(source.text)
    header = notes[-1] if notes else ""
    count, width = header.count("Lambda_i"), header.count("V_i")
    # Only the rows of the basis are complex.
    body = [row for row in rows[1:] if row.dtype.kind != "c"]
    printed = [row for row in rows if row.dtype.kind == "c"]
    has_sizes = body and rows[0].tolist() == [count] and all(len(row) == count + width for row in body)
    if not (count and width and has_sizes):
        raise InputError(
            f"expected a line with {count}, and then rows of {count + width} numbers, as the header has",
            code="unreadable-file",
        )
    basis = _exact_basis(source.name, _matrices_from_rows(printed, count) if printed else None, count)
    check_limit("sites", len(body) * basis.shape[-1])
    bath_type = "general" if width > 1 or re.search(r"V_i\d", header) else "replica"
    return _ReplicaFile(source.name, header, bath_type, numeric(body, "the bath"), basis)


def _exact_basis(restart: str, printed: Array | None, count: int) -> Array:
    """The basis of the file beside the bath, which has all digits, unless it is that of some other bath."""
    path = basis_path(restart)
    if path is not None and os.path.isfile(path):
        with opened(path) as source:
            exact = _parse_basis(source)
            if printed is None and len(exact) != count:
                raise InputError(
                    f"expected {count} matrices as the basis of the replicas, not {len(exact)}",
                    code="unreadable-file",
                )
        if printed is None:
            return exact
        if printed.shape == exact.shape and np.abs((printed - exact).view(float)).max() < PRINTED_ATOL:
            return exact
    if printed is None:
        raise InputError(
            f"the replicas need their basis, but there is no {path or 'hbasis.restart'} beside the file",
            code="unreadable-file",
        )
    return printed


def _read_replicas(
    file: _ReplicaFile, ed_mode: str | None, knows_spins: bool
) -> tuple[Bath, tuple[Notice, ...]]:
    choices = _narrowed(file, ed_mode, knows_spins)
    mode, nspin = _likeliest(choices, file.basis)
    norb = file.size // (2 if mode == "superc" else nspin)
    layout = EdipackLayout(file.bath_type, mode, nspin, norb, len(file.rows), file.basis)
    array = layout.new_array()
    array[np.column_stack(list(layout.columns.values()))] = file.rows
    bath = layout.bath(array)
    if mode == "superc" and bath.replicas is not None:
        # hybfit's own replicas couple holes and particles alike.
        replicas = bath.replicas.with_signs(nambu_signs(file.size))
        bath = replace(bath, couplings=replicas.sites()[1], replicas=replicas)
    return bath, (_guess_warning(layout, choices),) if len(choices) > 1 else ()


def _narrowed(file: _ReplicaFile, ed_mode: str | None, knows_spins: bool) -> list[tuple[str, int]]:
    """What is left of the choices after the header, the user and EDIpack's input have had their say."""
    choices = file.choices
    # hybfit writes the settings into the header, which EDIpack skips.
    stated = _parse_settings(file.header)
    in_header = [(mode, nspin) for mode, nspin in choices if mode == stated.get("ED_MODE")]
    choices = [(mode, nspin) for mode, nspin in in_header if str(nspin) == stated.get("NSPIN")] or choices
    if ed_mode is not None:
        modes = [mode for mode, _ in choices]
        if ed_mode not in modes:
            raise _other_mode(ed_mode, modes)
        choices = [(mode, nspin) for mode, nspin in choices if mode == ed_mode]
    if len(choices) > 1:
        in_input = _stated_beside(file.name, file.bath_type, len(file.rows), file.size)
        choices = [choice for choice in choices if choice in in_input] or choices
    if len(choices) > 1 and (knows_spins or ed_mode == "normal"):
        return [("normal", 1)]
    return choices


def _likeliest(choices: list[tuple[str, int]], basis: Array) -> tuple[str, int]:
    """A superconductor needs matrices for both its levels and its pairing. Spins are never guessed."""
    half = basis.shape[-1] // 2
    if ("superc", 1) in choices and basis[:, :half, :half].any() and between_halves(basis).any():
        return "superc", 1
    return choices[0]


def _guess_warning(layout: EdipackLayout, choices: list[tuple[str, int]]) -> Notice:
    finding = (
        "The file states neither ED_MODE nor NSPIN, and no input file of EDIpack beside it settles them. "
        f"It was read with NORB={layout.norb} NSPIN={layout.nspin} ED_MODE={layout.mode}."
    )
    if ("superc", 1) in choices:
        finding += " The sign of Δ between the two halves of the orbitals depends on the mode."
    return Notice.of(
        "mode-guessed",
        finding,
        Remedy.use(ed_mode=...),
        Remedy.use("for NSPIN=2", spins="up-down"),
        Remedy.other("put EDIpack's input file beside the bath"),
    )


def _other_mode(ed_mode: str | None, possible: list[str]) -> InputError:
    modes = " or ".join(mode for mode in MODES if mode in possible)
    return InputError(
        f"{spell('ed_mode', ed_mode)} does not suit this bath, which has ED_MODE={modes}",
        Remedy.leave_out("ed_mode"),
        code="conflicting-options",
    )


# The basis of the replicas


def read_basis(given: Any, orbital_basis: Orbitals, ansatz: str) -> Array:
    """The option `basis` as an array of shape (matrices, orbitals, orbitals), in the order of the data.

    An array has that order already. EDIpack's file has all orbitals of spin up first.
    """
    if ansatz not in REPLICA_TYPES:
        raise InputError(
            f"{spell('basis')} has the matrices of a replica, so it needs {spell('ansatz', 'replica')} or "
            f"{spell('ansatz', 'general')}",
            Remedy.leave_out("basis"),
            code="conflicting-options",
        )
    size = len(orbital_basis)
    with about(spell("basis")):
        if not isinstance(given, str | os.PathLike):
            return checked_basis(numeric(given, "the basis"), size)
        with opened(given) as source:
            if source.is_numpy:
                return checked_basis(source.array("the basis"), size)
            basis = checked_basis(_parse_basis(source), size)
    pairs = orbital_basis.spin_pairs()
    if pairs is None or orbital_basis.space == NAMBU:
        return basis
    place_in_file = np.argsort(np.ravel(pairs))
    return basis[:, place_in_file][:, :, place_in_file]


def _parse_basis(source: Source) -> Array:
    """The matrices of an hbasis.restart, whose first line counts them."""
    # In Fortran (1,0) is a complex number, and never one with a decimal comma.
    rows, _, notes = parse_rows(re.sub(r"\(\s*([-+]?\d+)\s*,", r"(\1.0,", source.text))
    if any("Lambda_i" in note for note in notes):
        raise InputError(
            "this file has the parameters of replicas, and EDIpack keeps their basis in hbasis.restart",
            code="unreadable-file",
        )
    count = rows[0][0] if rows and len(rows[0]) == 1 else 0
    if np.iscomplexobj(count) or not 1 <= count <= len(rows) or count != int(count):
        raise InputError("expected the number of matrices on the first line", code="unreadable-file")
    return _matrices_from_rows(rows[1:], int(count))


def _matrices_from_rows(rows: list[Array], count: int) -> Array:
    """`count` square matrices that stand one below the other."""
    size = len(rows[0]) if rows else 0
    if not rows or len(rows) != count * size or any(len(row) != size for row in rows):
        raise InputError(
            f"expected {count} square matrices as the basis of the replicas", code="unreadable-file"
        )
    check_limit("orbitals", size)
    return numeric(rows, "the basis").astype(complex).reshape(count, size, size)


# EDIpack's input file says what a file of replicas leaves open: the mode and the number of spins.


def _parse_settings(text: str) -> dict[str, str]:
    """Each NAME=value outside the comments, with the name in upper case and the value in lower case."""
    found = re.findall(r"\b(\w{1,30})[ \t]*=[ \t]*['\"]?(\w+)", re.sub(r"!.*", "", text))
    return {name.upper(): value.lower() for name, value in reversed(found)}


def _stated_beside(restart: str, bath_type: str, nbath: int, size: int) -> set[tuple[str, int]]:
    """The values of (ED_MODE, NSPIN) in those input files beside `restart` that describe such a bath."""
    if restart == "-" or restart.startswith("/dev/"):
        return set()
    for patterns in NAME_PATTERNS:
        inputs = map(_parse_settings, _texts(os.path.dirname(restart) or ".", patterns))
        found = {_mode_and_spins(settings, bath_type, nbath, size) for settings in inputs}
        if stated := {answer for answer in found if answer is not None}:
            return stated
    return set()


def _texts(folder: str, patterns: tuple[str, ...]) -> Iterator[str]:
    try:
        names = sorted(os.listdir(folder))
    except OSError:
        return
    names = [name for name in names if any(fnmatch(name.lower(), pattern) for pattern in patterns)]
    for name in names[:MOST_FILES]:
        path = os.path.join(folder, name)
        if os.path.isfile(path):
            with suppress(OSError), open(path, encoding="utf-8", errors="replace") as file:
                yield re.sub(r"(?m)^\s*#.*", "", file.read(MOST_CHARACTERS))


def _mode_and_spins(
    settings: dict[str, str], bath_type: str, nbath: int, size: int
) -> tuple[str, int] | None:
    """None for the input of some other bath. What the input leaves out has EDIpack's default."""
    mode, nspin = settings.get("ED_MODE", "normal"), settings.get("NSPIN", "1")
    if settings.get("BATH_TYPE") != bath_type or mode not in MODES or nspin not in ("1", "2"):
        return None
    norb, left_over = divmod(size, 2 if mode == "superc" else int(nspin))
    if left_over or settings.get("NORB", "1") != str(norb) or settings.get("NBATH", str(nbath)) != str(nbath):
        return None
    return mode, int(nspin)
