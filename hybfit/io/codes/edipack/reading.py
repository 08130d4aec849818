"""Reading EDIpack's restart files."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import Spin
from hybfit.core.replicas import nambu_signs
from hybfit.core.results import Notice
from hybfit.errors import InputError
from hybfit.io.codes.edipack.basis import (
    basis_path,
    between_halves,
    has_nambu_form,
    matrices_from_rows,
    parse_basis,
)
from hybfit.io.codes.edipack.input_file import parse_settings, stated_beside
from hybfit.io.codes.edipack.layout import MODES, Layout
from hybfit.io.source import Source, opened
from hybfit.io.text.table import parse_rows, parse_table
from hybfit.remedies import Remedy

# The header lies within this many characters.
HEAD = 100_000
# EDIpack prints the basis into the restart file with two decimals, so it is this far off at most.
PRINTED_ATOL = 0.0051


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


def _layout_of_levels(names: list[str], nbath: int) -> Layout:
    header = " ".join(names)
    if "Dk_" in header:
        mode, nspin = "superc", 1
    elif "Vbk_" in header:
        mode, nspin = "nonsu2", 2
    else:
        mode, nspin = "normal", 2 if "_s2" in header else 1
    norb = max([1, *map(int, re.findall(r"_l(\d+)", header))])
    check_limit("orbitals", norb * nspin)
    return Layout("normal" if "Ek_l" in header else "hybrid", mode, nspin, norb, nbath)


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
    basis = _exact_basis(source.name, matrices_from_rows(printed, count) if printed else None, count)
    check_limit("sites", len(body) * basis.shape[-1])
    bath_type = "general" if width > 1 or re.search(r"V_i\d", header) else "replica"
    return _ReplicaFile(source.name, header, bath_type, numeric(body, "the bath"), basis)


def _exact_basis(restart: str, printed: Array | None, count: int) -> Array:
    """The basis of the file beside the bath, which has all digits, unless it is that of some other bath."""
    path = basis_path(restart)
    if path is not None and os.path.isfile(path):
        with opened(path) as source:
            exact = parse_basis(source)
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
    layout = Layout(file.bath_type, mode, nspin, norb, len(file.rows), file.basis)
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
    stated = parse_settings(file.header)
    in_header = [(mode, nspin) for mode, nspin in choices if mode == stated.get("ED_MODE")]
    choices = [(mode, nspin) for mode, nspin in in_header if str(nspin) == stated.get("NSPIN")] or choices
    if ed_mode is not None:
        modes = [mode for mode, _ in choices]
        if ed_mode not in modes:
            raise _other_mode(ed_mode, modes)
        choices = [(mode, nspin) for mode, nspin in choices if mode == ed_mode]
    if len(choices) > 1:
        in_input = stated_beside(file.name, file.bath_type, len(file.rows), file.size)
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


def _guess_warning(layout: Layout, choices: list[tuple[str, int]]) -> Notice:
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
