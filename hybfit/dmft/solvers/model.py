"""An impurity model as the solvers see it.

Its one-body part has the bath as a star or as chains, its configurations are strings of bits, and its ground
states are searched for sector by sector.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from hybfit.core.arrays import Array, qr_triangle
from hybfit.core.chains import lanczos_shells, lowdin
from hybfit.dmft.impurity import Impurity
from hybfit.errors import InputError

# A level may be frozen if it lies this many times further out than the cluster's energies. It then only
# shifts the cluster's levels, and would slow every Lanczos run down.
FROZEN_DISTANCE = 300.0
# It is frozen if the weight V²/ε² that the cluster's electrons have on it is also below this.
FROZEN_WEIGHT = 1e-8
# A level under this share of the cluster's energies lies at zero, and is neither occupied nor empty.
ZERO_LEVEL = 1e-5
# A hopping under this share of them is rounding.
ZERO_HOPPING = 1e-10


@dataclass(frozen=True, eq=False)
class SolverModel:
    """An impurity model in the solver's basis, in which the cluster's sites come first."""

    one_body: Array  # shape (sites, sites)
    U: float
    cluster: int  # the number of sites that have the interaction
    core_energy: float  # of the occupied levels of the bath that were left out
    core_electrons: int  # in those levels
    # In chains, each site's shell is −1, −2, … outwards along the occupied bath, 1, 2, … along the empty
    # one, and 0 on the cluster and for levels at zero. Its anchor is the cluster site that it is centred on.
    shell: Array
    anchor: Array

    @property
    def sites(self) -> int:
        return len(self.one_body)

    def active_electrons(self, total: int | None) -> int | None:
        """The electrons on this model's sites, if the whole impurity is to have `total`."""
        if total is None:
            return None
        electrons = total - self.core_electrons
        if not 0 <= electrons <= 2 * self.sites:
            raise InputError(
                f"this impurity holds {self.core_electrons} to {self.core_electrons + 2 * self.sites} "
                f"electrons, not {total}",
                code="unsupported-bath",
            )
        return electrons

    def total_electrons(self, of_ground_states: Iterable[int]) -> int | None:
        """The electrons of the whole impurity, if all its ground states have the same number."""
        numbers = set(of_ground_states)
        return self.core_electrons + numbers.pop() if len(numbers) == 1 else None


def hartree_filling(one_body: Array, U: float, cluster: int) -> int:
    """The number of electrons if each site of the cluster is shifted by U/2. A level at zero holds one."""
    shifts = np.where(np.arange(len(one_body)) < cluster, U / 2, 0.0)
    levels = np.linalg.eigvalsh(one_body + np.diag(shifts)).round(3)
    return int(2 * np.count_nonzero(levels < 0) + np.count_nonzero(levels == 0))


def star(impurity: Impurity) -> SolverModel:
    """Each site of the bath has its own energy, and couples to the cluster only."""
    hopping, energies, couplings, core_energy, core_electrons = _active_part(impurity)
    for pole in np.unique(energies):
        # Sites of one energy mix freely. Made triangular, their couplings leave the hopping a third sparser.
        sites = np.flatnonzero(energies == pole)
        triangle = qr_triangle(couplings[sites])
        couplings[sites] = 0
        couplings[sites[: len(triangle)]] = triangle * np.where(triangle.diagonal() < 0, -1, 1)[:, None]
    one_body = np.block([[hopping, couplings.T], [couplings, np.diag(energies)]])
    zeros = np.zeros(len(one_body), int)
    return SolverModel(
        one_body, impurity.U, len(hopping), core_energy, core_electrons, shell=zeros, anchor=zeros
    )


def chains(impurity: Impurity) -> SolverModel:
    """The occupied and the empty bath each as a block-tridiagonal chain, whose far shells hardly stir.

    Every shell has its orbitals centred on cluster sites, so that a symmetry of the cluster only permutes
    them.
    """
    hopping, energies, couplings, core_energy, core_electrons = _active_part(impurity)
    size, scale = len(hopping), _energy_scale(impurity)
    at_zero = np.abs(energies) <= ZERO_LEVEL * scale
    sides = {-1: (energies < 0) & ~at_zero, 0: at_zero, 1: (energies > 0) & ~at_zero}
    found = lanczos_shells(energies, couplings, sides.values(), partial(lowdin, least=ZERO_HOPPING * scale))
    # The columns of `basis` are the orbitals of all shells, as mixtures of the bath's sites.
    basis = np.zeros((len(energies), 0))
    shell, anchor = [0] * size, list(range(size))
    for side, shells in zip(sides, found, strict=True):
        centres = np.arange(size)
        for depth, (vectors, parents) in enumerate(shells, 1):
            basis = np.hstack([basis, vectors])
            centres = centres[parents]
            shell += [side * depth] * len(centres)
            anchor += centres.tolist()
    inner, links = basis.T @ (energies[:, None] * basis), basis.T @ couplings
    # What no chain reaches does not couple, and is full or empty by the sign of its energy.
    unreached = 1 - (basis**2).sum(axis=1)
    core_energy += 2 * float(np.minimum(energies, 0) @ unreached)
    core_electrons += 2 * round(float(unreached[energies < 0].sum()))
    one_body = np.block([[hopping, links.T], [links, 0.5 * (inner + inner.T)]])
    one_body[np.abs(one_body) < ZERO_HOPPING * scale] = 0
    return SolverModel(
        one_body, impurity.U, size, core_energy, core_electrons, np.array(shell), np.array(anchor)
    )


def _energy_scale(impurity: Impurity) -> float:
    return max(float(np.abs(impurity.hopping).max()), abs(impurity.U), 1.0)


class _ActivePart(NamedTuple):
    """An impurity model without its frozen levels."""

    hopping: Array  # with the shift by the frozen levels
    energies: Array
    couplings: Array
    core_energy: float
    core_electrons: int


def _active_part(impurity: Impurity) -> _ActivePart:
    _check_solvable(impurity)
    bath = impurity.bath
    strengths = (bath.couplings**2).sum(axis=1)
    is_far = np.abs(bath.energies) > FROZEN_DISTANCE * _energy_scale(impurity)
    is_frozen = is_far & (strengths <= FROZEN_WEIGHT * bath.energies**2)
    energies, couplings = bath.energies[is_frozen], bath.couplings[is_frozen]
    # Both the cluster's levels and the frozen ones shift to second order in the coupling.
    occupied_levels = (energies + strengths[is_frozen] / energies)[energies < 0]
    return _ActivePart(
        hopping=impurity.hopping - (couplings.T / energies) @ couplings,
        energies=bath.energies[~is_frozen],
        couplings=bath.couplings[~is_frozen],
        core_energy=2 * float(occupied_levels.sum()),
        core_electrons=2 * len(occupied_levels),
    )


def _check_solvable(impurity: Impurity) -> None:
    bath = impurity.bath
    if np.iscomplexobj(bath.couplings) or np.iscomplexobj(impurity.hopping) or bath.offset is not None:
        raise InputError(
            "the impurity solvers take real hoppings and couplings, and no offset", code="unsupported-bath"
        )
    size = len(bath.orbitals)
    if np.shape(impurity.hopping) != (size, size):
        raise InputError(
            f"the bath couples to {size} sites, but the hopping has another size", code="unsupported-bath"
        )


# Occupations of one spin as the bits of an integer: bit i is set if site i holds an electron.


@cache
def bit_counts() -> Array:
    """The number of set bits in every integer below 2¹⁶."""
    as_bytes = np.arange(2**16, dtype=np.uint16).view(np.uint8)
    return np.unpackbits(as_bytes).reshape(-1, 16).sum(axis=1, dtype=np.uint8)


def count_bits(strings: Array) -> Array:
    """The number of electrons in each of a list of strings. numpy 1.26 has no function for this."""
    quarters = np.ascontiguousarray(strings, np.uint64).view(np.uint16).reshape(-1, 4)
    counts = bit_counts()[quarters]
    return counts[:, 0] + counts[:, 1] + counts[:, 2] + counts[:, 3]


def fermion_signs(passed: Array) -> Array:
    """The sign of an operator that is moved past the electrons in each of the strings `passed`."""
    return 1.0 - 2.0 * (count_bits(passed) % 2)


# The search of a truncated solver for its ground states, over particle numbers and spins.
#
# Each sector is first solved at a small size. Only those that can still be lowest go on to the next size.

# States within this energy of the lowest are ground states too.
DEGENERACY = 1e-6
# Up to this many sites every sector is tried. Beyond it, only the neighbours of the best so far are.
MOST_SITES_FOR_ALL_SECTORS = 5
# From a sector to its neighbours: the change in the number of electrons, and in twice the spin.
NEIGHBOUR_STEPS = ((-1, -1), (-1, 1), (1, -1), (1, 1), (-2, 0), (2, 0), (0, -2), (0, 2))


class Label(NamedTuple):
    """The quantum numbers of a sector."""

    electrons: int
    twice_spin: int

    def exists(self, sites: int) -> bool:
        most_unpaired = min(self.electrons, 2 * sites - self.electrons)
        return 0 <= self.twice_spin <= most_unpaired and (self.electrons - self.twice_spin) % 2 == 0


class SectorState(Protocol):
    """The lowest state of a sector, as far as it has been converged."""

    @property
    def estimate(self) -> float:
        """The best guess at its exact energy."""

    @property
    def uncertainty(self) -> float:
        """How far that guess may be off."""

    def advance(self) -> bool:
        """Go on to the next size. Returns False if there is none."""


AnySectorState = TypeVar("AnySectorState", bound=SectorState)


def lowest_sectors(
    model: SolverModel, begin: Callable[[Label], AnySectorState], total: int | None
) -> dict[Label, AnySectorState]:
    """The sectors of the ground states, fully converged. `begin` solves a sector at the first size.

    If `total` is given, only the sectors in which the impurity has that many electrons are searched.
    """
    electrons = model.active_electrons(total)
    filling = hartree_filling(model.one_body, model.U, model.cluster) if electrons is None else electrons
    centre = Label(filling, filling % 2)
    candidates = {centre: begin(centre)}

    def untried_neighbours(label: Label) -> list[Label]:
        allowed = [other for other in _neighbours(label, model) if electrons in (None, other.electrons)]
        return [other for other in allowed if other not in candidates]

    while True:
        for label in untried_neighbours(centre):
            candidates[label] = begin(label)
        leading_label = min(candidates, key=lambda label: candidates[label].estimate)
        leader = candidates[leading_label]
        if leader.estimate < candidates[centre].estimate - DEGENERACY:
            centre = leading_label
            continue
        ceiling = leader.estimate + leader.uncertainty + DEGENERACY
        rivals = {
            label: candidate
            for label, candidate in candidates.items()
            if candidate.estimate - candidate.uncertainty <= ceiling
        }
        have_advanced = [candidate.advance() for candidate in rivals.values()]
        if any(have_advanced):
            continue
        lowest = {
            label: candidate
            for label, candidate in rivals.items()
            if candidate.estimate <= leader.estimate + DEGENERACY
        }
        # A degenerate sector has neighbours of its own, which may be degenerate too.
        centre = next((label for label in lowest if untried_neighbours(label)), centre)
        if not untried_neighbours(centre):
            return lowest


def _neighbours(label: Label, model: SolverModel) -> list[Label]:
    if model.sites <= MOST_SITES_FOR_ALL_SECTORS:
        around = [
            Label(electrons, twice_spin)
            for electrons in range(2 * model.sites + 1)
            for twice_spin in range(model.sites + 1)
        ]
    else:
        around = [
            Label(label.electrons + added, label.twice_spin + turned) for added, turned in NEIGHBOUR_STEPS
        ]
    return [neighbour for neighbour in around if neighbour.exists(model.sites)]
