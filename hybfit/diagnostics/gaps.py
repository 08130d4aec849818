"""A level that an odd number of sites leaves in the gap of an insulator.

Along any direction among the orbitals, f(ω) = −Im Δ(iω) / ω = ∫ A(ε) dε / (ω² + ε²). So its divided
differences in ω² are, up to a sign, ∫ A(ε) dε / Π_n (ω_n² + ε²), in which nothing cancels. At the lowest
frequencies they weigh what lies near zero far above the rest. If a level alone gives many times the integral
of the data, it stands for nothing in them.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.results import Notice
from hybfit.core.samples import Misfit
from hybfit.remedies import Remedy

# The divided differences take up to this many of the lowest frequencies.
MOST_FREQUENCIES = 8
# A spurious level has this many times the weight that the data allow at its energy.
EXCESS_WEIGHT = 4.0
# It lies within this share of the gap.
DEEP_IN_GAP = 0.4
# A gap must be this many times the lowest frequency. In a metal, f(ω) falls to half within twice that.
LEAST_GAP = 3.0
# A bath with a smaller relative error has no level but those of the data.
EXACT = 1e-9


def spurious_level_warning(omega: Array, misfit: Misfit, groups: list[Array]) -> list[Notice]:
    """`misfit` is taken at iω, and `groups` has the orbitals of each independent block."""
    bath = misfit.bath
    positive = slice(1 if omega[0] == 0 else 0, None)
    omega = omega[positive]
    if misfit.errors.relative_error < EXACT or len(omega) < MOST_FREQUENCIES:
        return []
    spurious = []
    for orbitals in groups:
        sites = np.flatnonzero(bath.couplings[:, orbitals].any(axis=1))
        if not _is_odd(len(sites), len(orbitals)):
            continue
        site = sites[np.abs(bath.energies[sites]).argmin()]
        coupling = bath.couplings[site, orbitals]
        along_site = (misfit.varying.block(orbitals)[positive] @ coupling) @ coupling.conj()
        weight = float(np.vdot(coupling, coupling).real)
        if _is_spurious(float(bath.energies[site]), weight, omega, -along_site.imag / (weight * omega)):
            spurious.append(site)
    if not spurious:
        return []
    first = spurious[0]
    finding = (
        f"Δ has a gap, but an odd number of sites leaves a level in it, at {bath.energies[first]:.2g} with "
        f"|V|² = {np.linalg.norm(bath.couplings[first]) ** 2:.2g}. Such a level slows or stops a DMFT loop."
    )
    return [
        Notice.of("spurious-level", finding, Remedy.other("use an even number of sites for each orbital"))
    ]


def _is_odd(sites: int, orbitals: int) -> bool:
    """Whether the number of sites is odd, in all or for each orbital."""
    return sites % 2 == 1 or sites % (2 * orbitals) == orbitals


def _is_spurious(energy: float, weight: float, omega: Array, f: Array) -> bool:
    if f[0] <= 0:
        return False
    # For a spectrum at ±g alone, f falls to half at ω = g.
    has_halved = f < f[0] / 2
    if not has_halved.any():
        return False
    first = int(has_halved.argmax())
    gap = np.interp(-f[0] / 2, -f[first - 1 : first + 1], omega[first - 1 : first + 1])
    if gap < LEAST_GAP * omega[0] or abs(energy) > DEEP_IN_GAP * gap:
        return False
    squares, differences = omega[:MOST_FREQUENCIES] ** 2, f[:MOST_FREQUENCIES]
    for order in range(MOST_FREQUENCIES):
        own_share = weight / np.prod(squares[: order + 1] + energy**2)
        if own_share > EXCESS_WEIGHT * abs(differences[0]):
            return True
        differences = -np.diff(differences) / (squares[order + 1 :] - squares[: -order - 1])
    return False
