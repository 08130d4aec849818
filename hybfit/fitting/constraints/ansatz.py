"""EDIpack's forms of a bath.

`replica` and `general` are copies of the impurity, with one coupling or with one for each orbital. `pairs`
are superconducting levels, each of which couples particles and holes to the same real mixture of orbitals.
"""

from dataclasses import replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.orbitals import NAMBU
from hybfit.errors import InputError
from hybfit.fitting.constraints.mirrors import as_nambu
from hybfit.fitting.constraints.structure import Evidence, Structure
from hybfit.remedies import Remedy
from hybfit.symmetry.operations import Operation, transposition

# A replica has up to the square of this many parameters, and no exact solver takes even one such replica.
MOST_ORBITALS = 24


def impose_replica(structure: Structure, evidence: Evidence) -> Structure:
    if not evidence.delta.diagonal.any(axis=0).all():
        raise InputError(
            f"{spell('ansatz', 'replica')} couples to every orbital, but some do not hybridize",
            Remedy.use(ansatz="general"),
            code="conflicting-options",
        )
    return replace(impose_general(structure, evidence), ansatz="replica")


def impose_general(structure: Structure, evidence: Evidence) -> Structure:
    _check_size(evidence)
    # The Nambu symmetry is the one mirror that a replica has within itself.
    allowed_mirrors = 1 if structure.orbital_basis.space == NAMBU else 0
    if sum(operation.mirrors for operation in structure.operations) > allowed_mirrors:
        raise InputError(
            f"{spell('ansatz')} does not fit replicas in mirror pairs",
            Remedy.leave_out("symmetry", "ph"),
            code="conflicting-options",
        )
    return replace(structure, ansatz="general")


def impose_pairs(structure: Structure, evidence: Evidence) -> Structure:
    _check_size(evidence)
    name, size = spell("ansatz", "pairs"), evidence.delta.size
    if size % 2:
        raise InputError(f"{name} needs as many holes as particles, not {size} orbitals", code="invalid-data")
    singlet = Operation(np.kron([[0.0, 1], [-1, 0]], np.eye(size // 2)), conjugates=True, mirrors=True)
    if structure.pattern or not all(singlet.is_like(operation) for operation in structure.operations):
        raise InputError(
            f"{name} has Nambu symmetry with singlet pairing, and can keep no other structure",
            Remedy.leave_out("diagonal"),
            Remedy.leave_out("symmetry"),
            code="conflicting-options",
        )
    if not structure.operations:
        structure = structure.with_symmetry(f"the Nambu symmetry of {name}", [singlet], evidence)
    if not structure.real:
        structure = structure.with_symmetry(f"Δ = Δᵀ, which {name} has,", [transposition(size)], evidence)
    return replace(as_nambu(structure), ansatz="pairs", real=True)


def _check_size(evidence: Evidence) -> None:
    if evidence.delta.size > MOST_ORBITALS:
        raise InputError(
            f"{spell('ansatz')} with {evidence.delta.size} orbitals: the limit is {MOST_ORBITALS}",
            code="limit-exceeded",
        )
