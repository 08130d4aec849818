"""The matrices O_i of a replica: EDIpack's file hbasis.restart, and the checks on a user's own basis."""

import io
import os
import re
from typing import Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, dagger, hermitian_part, numeric, pack, qr_triangle
from hybfit.core.limits import check_limit
from hybfit.core.orbitals import NAMBU, Orbitals
from hybfit.errors import InputError, about
from hybfit.io.codes.edipack.layout import REPLICA_TYPES
from hybfit.io.source import Source, opened
from hybfit.io.text.table import parse_rows
from hybfit.remedies import Remedy

# EDIpack allows a matrix to miss its form by this much. Here it is a share of the largest element.
FORM_RTOL = 1e-6
# A matrix depends on the earlier ones if they leave less than this share of its norm.
INDEPENDENT_RTOL = 1e-8


def basis_path(restart: str) -> str | None:
    """Where EDIpack keeps the basis for a file of replicas, or None for a stream.

    Each inequivalent site has a basis of its own.
    """
    if restart == "-" or restart.startswith("/dev/"):
        return None
    folder, name = os.path.split(restart)
    site = re.search(r"_ineq\d+", name)
    ending = ".used" if name.endswith(".used") else ".restart"
    return os.path.join(folder, f"hbasis{site[0] if site else ''}{ending}")


def parse_basis(source: Source) -> Array:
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
    return matrices_from_rows(rows[1:], int(count))


def matrices_from_rows(rows: list[Array], count: int) -> Array:
    """`count` square matrices that stand one below the other."""
    size = len(rows[0]) if rows else 0
    if not rows or len(rows) != count * size or any(len(row) != size for row in rows):
        raise InputError(
            f"expected {count} square matrices as the basis of the replicas", code="unreadable-file"
        )
    check_limit("orbitals", size)
    return numeric(rows, "the basis").astype(complex).reshape(count, size, size)


def matrix_lines(basis: Array) -> list[str]:
    """The matrices as Fortran reads them, each followed by a blank line."""
    lines = []
    for matrix in (basis.astype(complex) + 0.0).tolist():
        for row in matrix:
            lines.append(" ".join(f"({element.real:.16E},{element.imag:.16E})" for element in row))
        lines.append("")
    return lines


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
                from hybfit.io.archives.numpy_files import load_npy

                return checked_basis(numeric(load_npy(io.BytesIO(source.content)), "the basis"), size)
            basis = checked_basis(parse_basis(source), size)
    pairs = orbital_basis.spin_pairs()
    if pairs is None or orbital_basis.space == NAMBU:
        return basis
    place_in_file = np.argsort(np.ravel(pairs))
    return basis[:, place_in_file][:, :, place_in_file]


def checked_basis(basis: Array, size: int) -> Array:
    """Independent Hermitian matrices of this size, real if they can be."""
    if basis.ndim != 3 or basis.shape[1:] != (size, size) or not len(basis):
        raise InputError(
            f"expected matrices of size {size} × {size}, as Δ has, not an array of shape {basis.shape}",
            code="invalid-option",
        )
    if len(basis) > size**2:
        raise InputError(
            f"{len(basis)} matrices of size {size} × {size} cannot be independent", code="invalid-option"
        )
    for number, matrix in enumerate(basis, 1):
        if np.abs(matrix - dagger(matrix)).max() > FORM_RTOL * np.abs(matrix).max():
            raise InputError(f"matrix {number} is not Hermitian", code="invalid-option")
    basis = hermitian_part(basis)
    vectors = pack(basis + 0j)
    new_parts = np.abs(qr_triangle(vectors.T).diagonal())
    dependent = np.flatnonzero(new_parts <= INDEPENDENT_RTOL * np.linalg.norm(vectors, axis=1))
    if len(dependent):
        raise InputError(
            f"matrix {dependent[0] + 1} is zero or a combination of those before it, so nothing fixes its λ",
            code="invalid-option",
        )
    return basis if basis.imag.any() else basis.real


def has_nambu_form(matrices: Array) -> bool:
    """Whether the block of the holes is −conj of that of the particles, as EDIpack demands in superc."""
    half, is_odd = divmod(matrices.shape[-1], 2)
    return not is_odd and _vanishes(matrices[:, half:, half:] + matrices[:, :half, :half].conj(), matrices)


def has_singlet_pairing(matrices: Array) -> bool:
    """Whether the block between particles and holes is symmetric."""
    pairing = between_halves(matrices)
    return _vanishes(pairing - pairing.swapaxes(-1, -2), matrices)


def between_halves(matrices: Array) -> Array:
    """The block that flips the spin, or in a superconductor the one that pairs."""
    half = matrices.shape[-1] // 2
    return matrices[..., :half, half:]


def _vanishes(difference: Array, matrices: Array) -> bool:
    return bool(np.abs(difference).max() <= FORM_RTOL * np.abs(matrices).max())
