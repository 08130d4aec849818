"""The one-body Hamiltonian of impurity and bath, as FCIDUMP and as pomerol2dcore's h0.in."""

import numpy as np

from hybfit.advice import remedies
from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.orbitals import NAMBU, ORBITAL
from hybfit.core.results import Record
from hybfit.errors import InputError
from hybfit.io.codes.levels import has_one_spin, idle_energy, offset_origin, sites_by_group
from hybfit.io.text.output import encoded

# Spins whose Δ differ by less than this share are equal.
EQUAL_SPINS = 1e-7
# A level closer to zero than this share of its coupling is half filled.
AT_ZERO = 1e-3


def hamiltonian(bath: Bath) -> Array:
    """Impurity first: h[a, N_c + l] = V_la. The impurity's block is the offset, or zero."""
    size = len(bath.orbitals)
    offset = np.zeros((size, size)) if bath.offset is None else bath.offset
    return np.block([[offset, bath.couplings.T], [bath.couplings.conj(), np.diag(bath.energies)]]) + 0.0


def spatial(bath: Bath) -> Bath:
    """The bath of one spin, since the orbitals of a FCIDUMP each stand for both."""
    if bath.space == NAMBU:
        raise InputError("--format fcidump cannot hold a superconducting bath: use an EDIpack format")
    if hamiltonian(bath).dtype.kind == "c":
        raise InputError(
            "--format fcidump holds real integrals only." + remedies("add --real", "use --format h0")
        )
    if bath.space == ORBITAL or has_one_spin(bath):
        return bath
    pairs = bath.orbital_basis.spin_pairs()
    if pairs is None:
        raise InputError(
            "--format fcidump has spatial orbitals, but these hold both spins and do not say which is which."
            + remedies("give --spins", "use --format h0")
        )
    sites = sites_by_group(bath, pairs)
    offset = np.zeros((len(bath.orbitals),) * 2) if bath.offset is None else bath.offset
    if sites is not None and not offset[pairs[0]][:, pairs[1]].any():
        up, down = (
            Bath(bath.energies[own], bath.couplings[own][:, spin], offset[spin][:, spin])
            for own, spin in zip(sites, pairs, strict=True)
        )
        scale = np.median(np.abs(bath.energies)) + np.abs(bath.couplings).max() if bath.nbath else 1.0
        z = 1j * np.geomspace(0.01, 10, 8) * scale
        if norm(up(z) - down(z)) <= EQUAL_SPINS * norm(up(z)):
            return up
    raise InputError(
        "--format fcidump is spin-restricted, but the two spins differ or mix."
        + remedies("use --format h0", "add --symmetry spin if that is noise", "keep one spin with --block up")
    )


def electrons(bath: Bath) -> int:
    """Half of the impurity, the levels below zero, and half of those at zero."""
    at_zero = np.abs(bath.energies) <= AT_ZERO * np.linalg.norm(bath.couplings, axis=1)
    return len(bath.orbitals) + int(np.where(at_zero, 1, 2 * (bath.energies < 0)).sum())


def fcidump(record: Record) -> bytes:
    bath = spatial(record.bath)
    matrix, count = hamiltonian(bath), electrons(bath)
    lines = [f" &FCI NORB={len(matrix)},NELEC={count},MS2={count % 2},", "  ORBSYM=" + "1," * len(matrix)]
    lines += ["  ISYM=1,", " &END"]
    lines += [
        f"{matrix[i, j]:24.16E} {i + 1:4d} {j + 1:4d}    0    0" for i, j in np.argwhere(np.tril(matrix))
    ]
    return encoded([*lines, f"{0:24.16E}    0    0    0    0"])


def fcidump_advice(record: Record) -> str:
    bath = spatial(record.bath)
    return (
        f"The FCIDUMP has {len(bath.orbitals)} impurity and {bath.nbath} bath orbitals, each for both spins. "
        f"NELEC={electrons(bath)} half fills the impurity. {_impurity_block(record)}"
    )


def by_spin(bath: Bath) -> Bath:
    """In the order impurity ↑, impurity ↓, bath ↑, bath ↓, with idle levels that make the last two equal."""
    pairs = bath.orbital_basis.spin_pairs()
    if pairs is None:
        return bath
    order = [*pairs[0], *pairs[1]]
    if not bath.nbath:
        offset = None if bath.offset is None else bath.offset[order][:, order]
        return Bath.on(bath.orbital_basis.take(order), bath.energies, bath.couplings, offset)
    sites = sites_by_group(bath, pairs)
    if sites is None:
        # Sites that mix the spins have none of their own, so any halves will do.
        weights = np.abs(bath.couplings) ** 2
        sites = np.array_split(
            np.argsort(weights[:, pairs[1]].sum(1) / (weights.sum(1) + 1e-300), kind="stable"), 2
        )
    count = max(map(len, sites))
    energies, couplings = (
        np.full((2, count), idle_energy(bath)),
        np.zeros((2, count, len(order)), bath.couplings.dtype),
    )
    for spin, own in enumerate(sites):
        energies[spin, : len(own)], couplings[spin, : len(own)] = (
            bath.energies[own],
            bath.couplings[own][:, order],
        )
    offset = None if bath.offset is None else bath.offset[order][:, order]
    return Bath.on(
        bath.orbital_basis.take(order), energies.ravel(), couplings.reshape(-1, len(order)), offset
    )


def h0(record: Record) -> bytes:
    matrix = hamiltonian(by_spin(record.bath))
    return encoded(
        f"{i} {j} {matrix[i, j].real:.16e} {matrix[i, j].imag:.16e}" for i, j in np.argwhere(matrix)
    )


def h0_advice(record: Record) -> str:
    bath = by_spin(record.bath)
    if bath.space == NAMBU:
        return "h0.in holds the Nambu matrix, which pomerol2dcore would take for a model without pairing."
    if bath.orbital_basis.spin_pairs() is None:
        return (
            "h0.in has the orbitals in the order of the data, without spins. pomerol2dcore needs both spins, "
            "and would take it for another model."
            + remedies("give --spins both if each orbital stands for both", "say their order with --spins")
        )
    sizes = f"n_orb={len(bath.orbitals) // 2} n_bath={bath.nbath // 2} index_order=0"
    return f"In pomerol2dcore's input set {sizes}. {_impurity_block(record)}"


def _impurity_block(record: Record) -> str:
    return {
        "none": "The impurity's block is zero: add its levels h − μ.",
        "level": "The impurity's block is h − μ from G₀ already: add no levels.",
        "constant": "The impurity's block is the constant in Δ: add the levels h − μ to it.",
        "unknown": (
            "The impurity's block is the offset: h − μ if Δ came from G₀, and else to be added to that."
        ),
    }[offset_origin(record)]
