"""What the formats for solvers share: which site belongs to which orbitals, idle levels, and the offset."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import UNCOUPLED_RTOL, Bath
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.results import Record


def has_one_spin(bath: Bath) -> bool:
    """Whether all orbitals are known to have the same spin."""
    return len(set(bath.spins)) == 1 and bath.spins[0] is not None


def sites_by_group(bath: Bath, groups: Sequence[Sequence[int]]) -> list[Array] | None:
    """The sites that couple to each group of orbitals, or None if a site couples to several groups."""
    strengths = np.abs(bath.couplings)
    is_coupled = strengths > UNCOUPLED_RTOL * strengths.max(axis=1, keepdims=True)
    # The shape is (groups, sites).
    belongs = np.array([is_coupled[:, list(group)].any(axis=1) for group in groups])
    if (np.count_nonzero(belongs, axis=0) > 1).any():
        return None
    return [np.flatnonzero(row) for row in belongs]


def idle_energy(bath: Bath) -> float:
    """The energy of a level that only fills a row. At zero it would make the ground state degenerate."""
    return float(max(np.abs(bath.energies).max(initial=0), np.abs(bath.couplings).max(initial=0)) or 1.0)


def offset_origin(record: Record) -> Literal["none", "level", "constant", "unknown"]:
    """What the offset is: the impurity's level h − μ, from G₀ or as given, or a constant in a file of Δ."""
    settings = record.report["settings"]
    if record.bath.offset is None:
        return "none"
    if settings.get("kind") in WEISS_KINDS or settings.get("level") is not None:
        return "level"
    return "constant" if "source" in settings else "unknown"
