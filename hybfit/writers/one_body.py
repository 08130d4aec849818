"""The one-body Hamiltonian of impurity and bath, as FCIDUMP and as DCore's h0.in."""

import numpy as np

from hybfit.arrays import Array
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.writers.text import encoded


def hamiltonian(bath: Bath) -> Array:
    """Impurity first: h[a, N_c + l] = V_la. The impurity's block is the offset, or zero."""
    size = len(bath.orbitals)
    offset = np.zeros((size, size)) if bath.offset is None else bath.offset
    return np.block([[offset, bath.couplings.T], [bath.couplings.conj(), np.diag(bath.energies)]]) + 0.0


def check_real(bath: Bath) -> None:
    if hamiltonian(bath).dtype.kind == "c":
        raise InputError("--format fcidump holds real integrals only: add --real, or use --format h0")


def fcidump(bath: Bath) -> bytes:
    """NELEC fills the bath levels below zero and half of the impurity."""
    check_real(bath)
    matrix = hamiltonian(bath)
    electrons = len(bath.orbitals) + 2 * int((bath.energies < 0).sum())
    lines = [
        f" &FCI NORB={len(matrix)},NELEC={electrons},MS2={electrons % 2},",
        "  ORBSYM=" + "1," * len(matrix),
    ]
    lines += ["  ISYM=1,", " &END"]
    lines += [
        f"{matrix[i, j]:24.16E} {i + 1:4d} {j + 1:4d}    0    0" for i, j in np.argwhere(np.tril(matrix))
    ]
    return encoded([*lines, f"{0:24.16E}    0    0    0    0"])


def h0(bath: Bath) -> bytes:
    matrix = hamiltonian(bath)
    return encoded(
        f"{i} {j} {matrix[i, j].real:.16e} {matrix[i, j].imag:.16e}" for i, j in np.argwhere(matrix)
    )
