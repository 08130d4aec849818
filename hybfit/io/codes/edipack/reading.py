"""EDIpack's restart files. Spin 1 is up."""

import os
import re
from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import DOWN, NAMBU, UP
from hybfit.core.replicas import Replicas, basis_path, superconducting_sites
from hybfit.errors import InputError
from hybfit.io.source import Source, opened
from hybfit.io.text.table import parse_rows, parse_table

# EDIpack prints the basis into the restart file with two decimals.
PRINTED = 0.0051


def recognises(text: str) -> bool:
    return bool(re.search(r"^\W*(Ek_|V_i\d*\b)", text[:100_000], re.MULTILINE))


def read(source: Source) -> Bath:
    return _from_replicas(source) if "Lambda_i" in source.text[:100_000] else _from_levels(source)


def _spin_names(orbitals: int) -> tuple[str, ...]:
    return tuple(f"{spin}:{orbital}" for spin in (UP, DOWN) for orbital in range(orbitals))


def _from_levels(source: Source) -> Bath:
    """`Vk` and `Vak` couple an orbital to the level of its own spin, and `Vbk` to that of the other."""
    table = parse_table(source.text)
    check_limit("sites", len(table.values))
    labels = re.findall(r"([A-Za-z]+)_(?:l(\d{1,3})_)?s([12])", "".join(table.notes[-1:]))
    known = all(
        kind in ("Ek", "Dk") or (kind in ("Vk", "Vak", "Vbk") and int(orbital or 0))
        for kind, orbital, _ in labels
    )
    if len(labels) != table.values.shape[1] or not known or labels[0][0] != "Ek" or labels[-1][0][0] != "V":
        raise InputError("an EDIpack bath needs its header, with one name for each column")
    orbitals, kinds = max(int(orbital or 0) for _, orbital, _ in labels), {kind for kind, _, _ in labels}
    spins = 2 if "Vbk" in kinds else max(int(spin) for _, _, spin in labels)
    check_limit("orbitals", orbitals * spins)
    # Rows of e, d and the couplings, by orbital and spin. The levels of a hybrid bath name no orbital.
    levels = {
        label[1:]: np.zeros((len(table.values), 2 + orbitals * spins)) for label in labels if label[0] == "Ek"
    }
    for (kind, orbital, spin), column in zip(
        labels, numeric(table.values, "the bath", real=True).T, strict=True
    ):
        side = str(3 - int(spin)) if kind == "Vbk" else spin
        level = levels.get((orbital, side), levels.get(("", side)))
        if level is None:
            raise InputError(
                f"the header has {kind} for spin {spin}, but no Ek of the level that it belongs to"
            )
        level[:, {"Ek": 0, "Dk": 1}.get(kind, 1 + (int(spin) - 1) * orbitals + int(orbital or 0))] = column
    rows = np.concatenate([*levels.values()])
    if "Dk" in kinds:
        return Bath(*superconducting_sites(rows), space=NAMBU)
    return Bath(rows[:, 0], rows[:, 2:], None, _spin_names(orbitals) if spins == 2 else ())


def _from_replicas(source: Source) -> Bath:
    """The header, Nsym, a row `v … λ …` for each replica, and perhaps the basis."""
    rows, _, notes = parse_rows(source.text)
    header = notes[-1] if notes else ""
    count, width = len(re.findall("Lambda_i", header)), len(re.findall("V_i", header))
    body = [each for each in rows[1:] if each.dtype.kind != "c"]
    if (
        not count
        or rows[0].tolist() != [count]
        or not body
        or any(len(each) != count + width for each in body)
    ):
        raise InputError(
            f"expected a line with {count}, and then rows of {count + width} numbers, as the header has"
        )
    basis, values = (
        _basis(source, [each for each in rows if each.dtype.kind == "c"], count),
        numeric(body, "the bath"),
    )
    size = basis.shape[-1]
    check_limit("sites", len(values) * size)
    is_nambu = "ED_MODE=superc" in header or ("ED_MODE" not in header and width < size and _is_nambu(basis))
    if width not in (1, size // 2 if is_nambu else size):
        raise InputError(f"there are {width} couplings in a row, but the basis is {size} × {size}")
    signs = np.repeat([1, -1], size // 2) if is_nambu else np.ones(size)
    replicas = Replicas(
        basis * np.outer(signs, signs), values[:, width:], np.tile(values[:, :width], size // width)
    )
    names = _spin_names(size // 2) if "NSPIN=2" in header else ()
    return replace(Bath(*replicas.sites(), None, names, space=NAMBU if is_nambu else None), replicas=replicas)


def _is_nambu(basis: Array) -> bool:
    half = basis.shape[-1] // 2
    return basis.shape[-1] % 2 == 0 and np.allclose(basis[:, half:, half:], -basis[:, :half, :half].conj())


def _basis(source: Source, printed: list[Array], count: int) -> Array:
    """That of the file beside it, which has all digits, unless it is the basis of some other bath."""
    own, path = _matrices(printed, count) if printed else None, basis_path(source.name)
    if path is not None and os.path.isfile(path):
        with opened(path) as other:
            rows = parse_rows(other.text)[0]
            if own is None or rows[0].tolist() == [count]:
                exact = _matrices(rows[1:], count)
                if own is None or (
                    own.shape == exact.shape and np.abs((own - exact).view(float)).max() < PRINTED
                ):
                    return exact
    if own is None:
        raise InputError(
            f"the replicas need their basis, but there is no {path or 'hbasis.restart'} beside the file"
        )
    return own


def _matrices(rows: list[Array], count: int) -> Array:
    size = len(rows[0]) if rows else 0
    if not rows or len(rows) != count * size or any(len(each) != size for each in rows):
        raise InputError(f"expected {count} square matrices as the basis of the replicas")
    check_limit("orbitals", size)
    return numeric(rows, "the basis").astype(complex).reshape(count, size, size)
