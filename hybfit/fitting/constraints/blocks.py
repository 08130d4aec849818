"""--shared-poles and --per-block: how the independent blocks of Δ relate in the fit."""

from dataclasses import replace

from hybfit.errors import InputError
from hybfit.fitting.constraints.protocol import Evidence, Structure


def share_poles(structure: Structure, evidence: Evidence) -> Structure:
    return replace(structure, shared=True)


def size_each(structure: Structure, evidence: Evidence) -> Structure:
    if structure.ansatz:
        raise InputError("every replica of --ansatz spans all blocks alike: leave out --per-block")
    return replace(structure, per_block=True)
