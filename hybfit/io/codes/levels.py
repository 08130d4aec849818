"""What the solver formats share: whose site is whose, idle levels, and what the offset means."""

from collections.abc import Sequence

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.results import Record

# A coupling under this share of its site's largest is rounding.
UNCOUPLED = 1e-11


def has_one_spin(bath: Bath) -> bool:
    return len(set(bath.spins)) == 1 and bath.spins[0] is not None


def sites_by_group(bath: Bath, groups: Sequence[Sequence[int]]) -> list[Array] | None:
    """The sites that couple to each group of orbitals; None if one couples to several."""
    size = np.abs(bath.couplings)
    coupled = size > UNCOUPLED * size.max(axis=1, keepdims=True)
    owns = np.array([coupled[:, list(group)].any(axis=1) for group in groups])
    return None if (owns.sum(axis=0) > 1).any() else [np.flatnonzero(each) for each in owns]


def idle_energy(bath: Bath) -> float:
    """For a level that only fills a row. At zero energy it would make the ground state degenerate."""
    return float(max(np.abs(bath.energies).max(), np.abs(bath.couplings).max()) or 1.0)


def offset_origin(record: Record) -> str:
    """`level` for h − μ from G₀, `constant` for one in a file of Δ, `unknown`, or `none`."""
    settings = record.report["settings"]
    if record.bath.offset is None:
        return "none"
    if settings.get("kind") in WEISS_KINDS:
        return "level"
    return "constant" if "source" in settings else "unknown"
