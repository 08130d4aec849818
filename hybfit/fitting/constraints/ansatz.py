"""Replica and general baths: copies of the impurity, with one coupling or with one for each orbital."""

from dataclasses import replace

from hybfit.caller import spell
from hybfit.core.orbitals import NAMBU
from hybfit.errors import InputError
from hybfit.fitting.constraints.structure import Evidence, Structure
from hybfit.remedies import Remedy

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
    if evidence.delta.size > MOST_ORBITALS:
        raise InputError(
            f"{spell('ansatz')} with {evidence.delta.size} orbitals: the limit is {MOST_ORBITALS}",
            code="limit-exceeded",
        )
    # The Nambu symmetry is the one mirror that a replica has within itself.
    allowed_mirrors = 1 if structure.orbital_basis.space == NAMBU else 0
    if sum(operation.mirrors for operation in structure.operations) > allowed_mirrors:
        raise InputError(
            f"{spell('ansatz')} does not fit replicas in mirror pairs",
            Remedy.leave_out("symmetry", "ph"),
            code="conflicting-options",
        )
    return replace(structure, ansatz="general")
