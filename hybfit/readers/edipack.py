"""EDIpack's restart files. Spin 1 is up."""

import re

import numpy as np

from hybfit.arrays import numeric
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.limits import check_limit
from hybfit.orbitals import DOWN, UP
from hybfit.readers.source import Source
from hybfit.readers.text import parse_table


def recognises(text: str) -> bool:
    return bool(re.search(r"^\W*Ek_", text[:100_000], re.MULTILINE))


def read(source: Source) -> Bath:
    """`Ek_l1_s1 Vk_l1_s1 …` (normal) or `Ek_s1 Vk_l1_s1 Vk_l2_s1 …` (hybrid)."""
    table = parse_table(source.text)
    check_limit("sites", len(table.values))
    labels = re.findall(r"([A-Za-z]+)_(?:l(\d{1,3})_)?s([12])", "".join(table.notes[-1:]))
    known = all(kind == "Ek" or (kind == "Vk" and int(orbital or 0)) for kind, orbital, _ in labels)
    if len(labels) != table.values.shape[1] or not known or labels[0][0] != "Ek" or labels[-1][0] != "Vk":
        raise InputError("only EDIpack's normal and hybrid baths, with one name for each column, can be read")
    orbitals = max(int(orbital or 0) for _, orbital, _ in labels)
    spins = max(int(spin) for _, _, spin in labels)
    check_limit("orbitals", orbitals * spins)
    energies, couplings = [], []
    for (kind, orbital, spin), column in zip(
        labels, numeric(table.values, "the bath", real=True).T, strict=True
    ):
        if kind == "Ek":
            energies.append(column)
            couplings.append(np.zeros((len(column), orbitals * spins)))
        else:
            couplings[-1][:, (int(spin) - 1) * orbitals + int(orbital) - 1] = column
    names = tuple(f"{spin}:{orbital}" for spin in (UP, DOWN) for orbital in range(orbitals))
    return Bath(np.concatenate(energies), np.concatenate(couplings), None, names if spins == 2 else ())
