"""Shared poles, and a size for each block: how the independent blocks of Δ relate in the fit."""

from dataclasses import replace

from hybfit.fitting.constraints.structure import Evidence, Structure


def share_poles(structure: Structure, evidence: Evidence) -> Structure:
    return replace(structure, shared=True)


def size_each(structure: Structure, evidence: Evidence) -> Structure:
    return replace(structure, per_block=True)
