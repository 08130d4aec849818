"""The orbitals of a bath as EDIpack counts them."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.orbitals import NAMBU, ORBITAL, SPIN_ORBITAL
from hybfit.core.results import Record
from hybfit.errors import InputError
from hybfit.io.codes.levels import has_one_spin
from hybfit.remedies import Remedy
from hybfit.symmetry.finding import HOLDS
from hybfit.symmetry.intertwiners import kramers
from hybfit.symmetry.operations import transposition


def spin_sets(bath: Bath) -> list[list[int]]:
    """The orbitals of each of EDIpack's NSPIN spins. A superconductor has one, and lists its particles."""
    if bath.space == NAMBU:
        return [list(range(len(bath.orbitals) // 2))]
    if pairs := bath.orbital_basis.spin_pairs():
        return list(pairs)
    if bath.space == SPIN_ORBITAL and not has_one_spin(bath):
        raise InputError(
            "EDIpack needs each orbital once for each spin, and these hold both spins but are not so paired",
            Remedy.use(spins=...),
            Remedy.use("to keep one spin", block=...),
            Remedy.use(format="h0"),
            code="unsupported-bath",
        )
    return [list(range(len(bath.orbitals)))]


def edipack_order(bath: Bath) -> Array:
    """For each of EDIpack's indices, the orbital of the bath."""
    return np.arange(len(bath.orbitals)) if bath.space == NAMBU else np.concatenate(spin_sets(bath))


def sample_points(bath: Bath) -> Array:
    """A few points at which two functions with the energies of this bath can be told apart."""
    return 1j * np.geomspace(0.01, 1, 4) * (np.abs(bath.energies).max(initial=0) or 1.0)


def check_spins_known(record: Record) -> None:
    """Refuse Kramers pairs without spins. They hold both spins already, and EDIpack would add another."""
    bath = record.bath
    if bath.space != ORBITAL or bath.couplings.dtype.kind != "c":
        return
    delta = Bath(bath.energies, bath.couplings)(sample_points(bath))
    # Two equal real orbitals look like a Kramers pair too.
    if transposition(len(bath.orbitals)).gap(delta) < HOLDS:
        return
    if "Kramers" in (record.report["symmetries"] or ()) or kramers(delta, HOLDS) is not None:
        raise InputError(
            "the levels of this bath are Kramers pairs, so its orbitals hold both spins, and EDIpack must "
            "know which has which: it would count spin twice",
            Remedy.use("to say so, such as interleaved or up-down", spins=...),
            code="missing-option",
        )
