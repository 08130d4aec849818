"""The file h0.in of the solver pomerol2dcore: `i j Re Im` for each element of the one-body matrix.

The indices count from 0, in the order impurity ↑, impurity ↓, bath ↑, bath ↓.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.orbitals import NAMBU
from hybfit.core.results import Record
from hybfit.errors import Remedy, with_remedies
from hybfit.io.files import Job, Written, encoded
from hybfit.io.level import impurity_block_advice


def write(job: Job) -> Written:
    bath = _ordered_by_spin(job.record.bath)
    one_body = bath.hamiltonian()
    lines = []
    for row, column in np.argwhere(one_body):
        element = one_body[row, column]
        lines.append(f"{row} {column} {element.real:.16e} {element.imag:.16e}")
    return Written(encoded(lines), _advice(bath, job.record))


def _ordered_by_spin(bath: Bath) -> Bath:
    """In the solver's order, with uncoupled sites that give both spins equally many, if spins are known."""
    pairs = bath.orbital_basis.spin_pairs()
    if pairs is None:
        return bath
    order = [*pairs[0], *pairs[1]]
    sites = bath.sites_by_group(pairs)
    if sites is None:
        sites = _halves(bath, pairs[1])
    count = max(map(len, sites))
    energies = np.zeros((2, count))
    couplings = np.zeros((2, count, len(order)), bath.couplings.dtype)
    for spin, own in enumerate(sites):
        energies[spin, : len(own)] = bath.energies[own]
        couplings[spin, : len(own)] = bath.couplings[own][:, order]
        if len(own) < count:
            energies[spin, len(own) :] = bath.idle_energy
    offset = None if bath.offset is None else bath.offset[np.ix_(order, order)]
    orbital_basis = bath.orbital_basis.take(order)
    return Bath.on(orbital_basis, energies.ravel(), couplings.reshape(2 * count, len(order)), offset)


def _halves(bath: Bath, down: list[int]) -> list[Array]:
    """Sites that mix the spins have none of their own, so any halves will do. The first is mostly up."""
    weights = np.abs(bath.couplings) ** 2
    share_of_down = weights[:, down].sum(axis=1) / np.maximum(weights.sum(axis=1), np.finfo(float).tiny)
    return np.array_split(np.argsort(share_of_down, kind="stable"), 2)


def _advice(bath: Bath, record: Record) -> str:
    if bath.space == NAMBU:
        return "h0.in holds the Nambu matrix, which pomerol2dcore would take for a model without pairing."
    if bath.orbital_basis.spin_pairs() is None:
        return with_remedies(
            "h0.in has the orbitals in the order of the data, without spins. pomerol2dcore needs both spins, "
            "and would take it for another model.",
            [
                Remedy.use("if each orbital stands for both", spins="both"),
                Remedy.use("to say their order", spins=...),
            ],
        )
    sizes = f"n_orb={len(bath.orbitals) // 2} n_bath={bath.nbath // 2} index_order=0"
    return f"In pomerol2dcore's input set {sizes}. {impurity_block_advice(record)}"
