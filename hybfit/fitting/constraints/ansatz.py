"""--ansatz replica and general: copies of the impurity, with one coupling or with one for each orbital."""

from dataclasses import replace

from hybfit.core.orbitals import NAMBU
from hybfit.errors import InputError
from hybfit.fitting.constraints.protocol import Evidence, Structure

# A replica has up to the square of this many parameters, and no exact solver takes even one such replica.
MOST_ORBITALS = 24


def impose_replica(structure: Structure, evidence: Evidence) -> Structure:
    if not evidence.delta.diagonal.any(axis=0).all():
        raise InputError(
            "--ansatz replica couples to every orbital, but some do not hybridize: use --ansatz general"
        )
    return replace(impose_general(structure, evidence), ansatz="replica")


def impose_general(structure: Structure, evidence: Evidence) -> Structure:
    if evidence.delta.size > MOST_ORBITALS:
        raise InputError(f"--ansatz with {evidence.delta.size} orbitals: the limit is {MOST_ORBITALS}")
    if sum(each.mirrors for each in structure.operations) > (structure.orbital_basis.space == NAMBU):
        raise InputError("--ansatz does not fit replicas in mirror pairs: leave out --symmetry ph")
    return replace(structure, ansatz="general")
