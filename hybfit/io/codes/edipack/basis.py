"""The user's own basis O_i for replicas, from an array or from EDIpack's hbasis.restart."""

import os
from typing import Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.orbitals import Orbitals
from hybfit.errors import InputError, about
from hybfit.io.source import opened
from hybfit.io.text.table import parse_rows


def read_basis(given: Any, orbital_basis: Orbitals, ansatz: str = "replica") -> Array:
    """An array of shape (matrices, orbitals, orbitals)."""
    size = len(orbital_basis)
    with about(spell("basis")):
        if isinstance(given, str | os.PathLike):
            with opened(given) as source:
                # The first line counts the matrices.
                given = np.concatenate(parse_rows(source.text)[0][1:]).reshape(-1, size, size)
        basis = numeric(given, "the basis")
        if basis.ndim != 3 or basis.shape[1:] != (size, size):
            raise InputError(
                f"expected matrices of size {size} × {size}, not an array of shape {basis.shape}",
                code="invalid-option",
            )
        return basis
