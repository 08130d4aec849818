"""Particle-hole and Nambu symmetry: every level at ε has a partner at −ε."""

from dataclasses import replace

from hybfit.caller import spell
from hybfit.core.orbitals import NAMBU
from hybfit.errors import InputError
from hybfit.fitting.constraints.structure import Evidence, Structure
from hybfit.symmetry import finding


def impose_particle_hole(structure: Structure, evidence: Evidence) -> Structure:
    """The impurity's own level is free, since half filling puts it at −U/2."""
    operation = finding.particle_hole(structure.project(evidence.sample).dense())
    return structure.with_symmetry("particle-hole symmetry", [operation], evidence, binds_offset=False)


def impose_nambu(structure: Structure, evidence: Evidence) -> Structure:
    """The second half of the orbitals are holes: Δ₂₂(z) = −Δ₁₁(−z)ᵀ."""
    if evidence.delta.size % 2:
        raise InputError(
            f"{spell('symmetry', 'nambu')} needs as many holes as particles, "
            f"not {evidence.delta.size} orbitals",
            code="conflicting-options",
        )
    operation = finding.nambu(evidence.sample.dense())
    return as_nambu(structure.with_symmetry("Nambu symmetry", [operation], evidence))


def as_nambu(structure: Structure) -> Structure:
    return replace(structure, orbital_basis=replace(structure.orbital_basis, space=NAMBU))
