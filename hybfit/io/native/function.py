"""Functions of frequency: Δ and Σ in the formats that hybfit reads, and spectra for plotting programs."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Statistics
from hybfit.core.orbitals import Orbitals
from hybfit.io.files import as_pairs, encoded, orbital_basis_lines, printable
from hybfit.io.native.document import Document, orbital_basis_keys, to_hdf5
from hybfit.version import __version__


def native(
    title: str,
    omega: Array,
    values: Array,
    orbital_basis: Orbitals,
    as_hdf5: bool = False,
    eta: float | None = None,
    statistics: Statistics = "fermion",
) -> bytes:
    """`values` has shape (frequencies, orbitals, orbitals). They lie at iω, or with `eta` at ω + iη."""
    header: Document = {"hybfit": __version__}
    if eta is not None:
        header |= {"kind": "real", "eta": float(eta)}
    if statistics == "boson":
        header["statistics"] = statistics
    if as_hdf5:
        return to_hdf5({"omega": omega, "delta": values} | header | orbital_basis_keys(orbital_basis))
    size = len(orbital_basis)
    lines = [f"# {printable(title)}"]
    lines += [f"# {key}: {value}" for key, value in header.items()]
    lines += orbital_basis_lines(orbital_basis)
    lines.append(f"# omega, then Re and Im of each element of the {size}x{size} matrix, row by row")
    # Adding 0.0 turns negative zeros into plain ones.
    rows = np.column_stack([omega, as_pairs(values.reshape(len(omega), -1))]) + 0.0
    layout = " ".join(["% .16e"] * rows.shape[1])
    return encoded(lines + [layout % tuple(row) for row in rows.tolist()])


def spectrum_table(title: str, distance: Array, momenta: Array, energies: Array, weight: Array) -> bytes:
    """One row for each k and ω, with a blank line after each k, as gnuplot's `splot` wants it.

    On a lattice without momenta, `momenta` has no columns and `distance` is the band energy.
    """
    if momenta.size:
        lines = [f"# A(k, omega) {printable(title)}", "# distance kx ky omega A"]
    else:
        lines = [f"# A(epsilon, omega) {printable(title)}", "# epsilon omega A"]
    for place, weights_at_k in zip(np.column_stack([distance, momenta]), weight, strict=True):
        start = " ".join(f"{coordinate:.6f}" for coordinate in place)
        for energy, value in zip(energies, weights_at_k, strict=True):
            lines.append(f"{start} {energy:10.5f} {value:.6e}")
        lines.append("")
    return encoded(lines)


def dos_table(title: str, energies: Array, dos: Array) -> bytes:
    lines = [f"# local density of states for one site and spin, {printable(title)}", "# omega dos"]
    lines += [f"{energy:10.5f} {value:.6e}" for energy, value in zip(energies, dos, strict=True)]
    return encoded(lines)
