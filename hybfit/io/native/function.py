"""A matrix function of frequency, in the native input formats."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.orbitals import Orbitals
from hybfit.io.native.document import orbital_basis_keys, to_hdf5
from hybfit.io.text.output import as_pairs, encoded, orbital_basis_lines, printable


def native(title: str, omega: Array, values: Array, orbital_basis: Orbitals, as_hdf5: bool = False) -> bytes:
    if as_hdf5:
        return to_hdf5({"omega": omega, "delta": values} | orbital_basis_keys(orbital_basis))
    size = values.shape[-1]
    rows = np.column_stack([omega, as_pairs(values.reshape(len(omega), -1))]) + 0.0
    layout = " ".join(["% .16e"] * rows.shape[1])
    header = [f"# {printable(title)}", *orbital_basis_lines(orbital_basis)]
    header.append(f"# omega, then Re and Im of each element of the {size}x{size} matrix, row by row")
    return encoded(header + [layout % tuple(row) for row in rows.tolist()])


def spectrum_table(title: str, distance: Array, momenta: Array, energies: Array, weight: Array) -> bytes:
    """One row for each k and ω, with a blank line after each k, as gnuplot's `splot` wants it."""
    lines = [f"# A(k, omega) {printable(title)}", "# distance kx ky omega A"]
    for along, (kx, ky), row in zip(distance, momenta, weight, strict=True):
        lines += [
            f"{along:.6f} {kx:.6f} {ky:.6f} {w:10.5f} {a:.6e}" for w, a in zip(energies, row, strict=True)
        ] + [""]
    return encoded(lines)


def dos_table(title: str, energies: Array, dos: Array) -> bytes:
    lines = [f"# local density of states for one site and spin, {printable(title)}", "# omega dos"]
    return encoded(lines + [f"{w:10.5f} {a:.6e}" for w, a in zip(energies, dos, strict=True)])
