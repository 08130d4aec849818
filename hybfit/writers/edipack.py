"""EDIpack's restart files, for its `normal` and `hybrid` baths."""

import re

import numpy as np

from hybfit.arrays import Array
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.writers.text import encoded

_SPIN = re.compile(r"(?<![a-z])(up|down|dn|do|dw)(?![a-z])", re.IGNORECASE)


def _spins(bath: Bath) -> list[list[int]]:
    """The orbitals of each spin, up first, if the names say which is which."""
    marks = [match[1].lower() if (match := _SPIN.search(name)) else "" for name in bath.orbitals]
    up = [index for index, mark in enumerate(marks) if mark == "up"]
    down = [index for index, mark in enumerate(marks) if mark not in ("", "up")]
    return [up, down] if 2 * len(up) == 2 * len(down) == len(marks) else [list(range(len(marks)))]


def groups(bath: Bath, normal: bool) -> list[list[int]]:
    """The sets of orbitals that have bath levels of their own."""
    return [[orbital] for spin in _spins(bath) for orbital in spin] if normal else _spins(bath)


def levels(bath: Bath, normal: bool) -> list[Array]:
    """The sites of each group."""
    name = "edipack-normal" if normal else "edipack-hybrid"
    if bath.couplings.dtype.kind == "c":
        raise InputError(f"--format {name} holds real couplings only: add --real, or use --format h0")
    size = np.abs(bath.couplings)
    coupled = size > 1e-11 * size.max(axis=1, keepdims=True)
    owns = np.array([coupled[:, group].any(axis=1) for group in groups(bath, normal)])
    if (owns.sum(axis=0) > 1).any():
        remedy = "--format edipack-hybrid" if normal else "--format h0"
        raise InputError(
            f"--format {name} cannot couple a site to several {'orbitals' if normal else 'spins'}, as this Δ "
            f"needs: use {remedy}, or pick a part with --block"
        )
    return [np.flatnonzero(each) for each in owns]


def check(sketch: Bath, normal: bool, nbath: int | None) -> None:
    count = len(levels(sketch, normal))
    if nbath is not None and nbath % count:
        raise InputError(
            f"EDIpack needs the same number of levels for each {'orbital' if normal else 'spin'}, and "
            f"--nbath {nbath} is no multiple of {count}: use --npoles, which gives each the same"
        )


def _count(bath: Bath, normal: bool, npoles: int | None) -> int:
    counts = [len(each) for each in levels(bath, normal)]
    # With --npoles a short group only had a spare pole or direction, and gets levels without coupling.
    if npoles is None and len(set(counts)) > 1:
        raise InputError(
            f"EDIpack needs the same number of levels for each {'orbital' if normal else 'spin'}, but this "
            f"bath has {', '.join(map(str, counts))}: use --npoles, which gives each the same"
        )
    return max(counts)


def restart(bath: Bath, normal: bool, npoles: int | None) -> bytes:
    count, spins = _count(bath, normal, npoles), _spins(bath)
    label = {
        orbital: (f"l{place + 1}_", f"s{spin + 1}")
        for spin, each in enumerate(spins)
        for place, orbital in enumerate(each)
    }
    names, columns = [], []
    for group, sites in zip(groups(bath, normal), levels(bath, normal), strict=True):
        orbital, spin = label[group[0]]
        names += [f"#Ek_{orbital * normal}{spin}"] + [f"Vk_{''.join(label[each])}" for each in group]
        idle = np.zeros((count - len(sites), 1 + len(group)))
        # An idle level at zero energy would make the ground state degenerate.
        idle[:, 0] = np.abs(bath.energies).max() or 1.0
        columns.append(
            np.vstack([np.column_stack([bath.energies[sites], bath.couplings[sites][:, group]]), idle])
        )
    rows = [" ".join(f"{value:23.15E}" for value in row) for row in np.hstack(columns).tolist()]
    return encoded([" ".join(f"{name:>23}" for name in names), *rows])


def advice(bath: Bath, normal: bool, npoles: int | None) -> str:
    spins = _spins(bath)
    sizes = f"NBATH={_count(bath, normal, npoles)} NORB={len(spins[0])} NSPIN={len(spins)}"
    offset = "" if bath.offset is None else ". The file has no place for the offset: add it to Hloc"
    return f"In EDIpack's input set {sizes} BATH_TYPE={'normal' if normal else 'hybrid'}{offset}"
