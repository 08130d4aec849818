"""The impurity's one-body matrix h − μ, from a number, a list, an array or a file."""

import io
import os
from typing import Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, dagger, direct_sum, hermitian_part, numeric
from hybfit.errors import InputError, about
from hybfit.io.archives.numpy_files import load_npy
from hybfit.io.source import Path, opened
from hybfit.io.text.table import parse_table

# A matrix that was printed with few digits may miss its adjoint by this share of its largest element.
HERMITIAN_RTOL = 1e-5


def read_level(given: Any, orbitals: int, is_nambu: bool = False) -> Array:
    """A Hermitian matrix of shape (orbitals, orbitals).

    In Nambu space the second half of the orbitals are holes. A level h for the particles alone then gives the
    holes −hᵀ.
    """
    with about(spell("level")):
        if isinstance(given, str | os.PathLike):
            values = _from_text_or_file(given, orbitals)
        else:
            values = numeric(given, "the level")
        if is_nambu and max(values.shape, default=1) < orbitals:
            particles = _as_matrix(values, orbitals // 2)
            matrix = direct_sum([particles, -particles.T])
        else:
            matrix = _as_matrix(values, orbitals)
        if np.abs(matrix - dagger(matrix)).max() > HERMITIAN_RTOL * np.abs(matrix).max():
            raise InputError("h − μ must be a Hermitian matrix, with a real diagonal", code="invalid-option")
        return hermitian_part(matrix)


def _from_text_or_file(given: Path, orbitals: int) -> Array:
    if isinstance(given, str):
        try:
            numbers = [float(word) for word in given.replace("−", "-").split(",")]
        except ValueError:
            pass  # It is the name of a file.
        else:
            return numeric(numbers, "the level")
    with opened(given) as source:
        if source.is_numpy:
            return numeric(load_npy(io.BytesIO(source.content)), "the array")
        table = parse_table(source.text).values
    if table.shape == (orbitals, 2 * orbitals) and table.dtype.kind != "c":
        # Each element is a pair of columns, Re and Im.
        return np.ascontiguousarray(table).view(complex)
    return table


def _as_matrix(values: Array, orbitals: int) -> Array:
    if values.size == 1:
        return values.item() * np.eye(orbitals)
    if values.shape == (orbitals, orbitals):
        return values
    if values.shape in ((orbitals,), (1, orbitals), (orbitals, 1)):
        return np.diag(values.ravel())
    if values.shape == (2, orbitals // 2, orbitals // 2) and orbitals % 2 == 0:
        # Spin blocks, as `fit` takes them for Δ.
        return direct_sum(list(values))
    raise InputError(
        f"expected one number, one for each of the {orbitals} orbitals, or a {orbitals} × {orbitals} matrix, "
        f"not an array of shape {values.shape}",
        code="invalid-option",
    )
