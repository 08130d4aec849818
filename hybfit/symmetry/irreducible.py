"""The smallest blocks that a group leaves to be fitted, each with the copies that follow from it."""

from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, components, dagger, fixed_random, polar, runs
from hybfit.symmetry.operations import ROUNDING, Group, Operation

# Eigenvalues of an invariant matrix of order one that lie this close belong to one representation.
DEGENERATE = 1e-7

# A subspace on which Δ is one block, repeated: a basis of shape (orbitals, block size) for every repeat.
Sector = list[Array]


class Orbit(NamedTuple):
    """One block to fit, and all the places where the symmetry puts it."""

    # These lead from the block to each place where it stands. The first keeps energies and phases.
    copies: list[Operation]
    # What is left of the symmetry within the block.
    group: Group


def by_orbitals(linked: Array, alive: Array, group: Group) -> list[Orbit]:
    """Blocks of whole orbitals. Poles are shared within a block.

    `linked` marks the elements that data with the symmetry have, and `alive` the orbitals that have any.
    """
    size = len(linked)
    linked = linked | np.eye(size, dtype=bool)
    moves = [(np.abs(operation.matrix) > ROUNDING).astype(float) for operation in group.operations]
    while True:
        blocks = components(linked)
        label = np.empty(size, int)
        for index, block in enumerate(blocks):
            label[block] = index
        linked = label[:, None] == label
        # An operation that spreads one block over several makes them one.
        wider = linked.copy()
        for move in moves:
            wider |= move @ linked @ move.T + move.T @ linked @ move > 0
        if np.array_equal(wider, linked):
            break
        linked = wider
    orbits = _orbits([[np.eye(size)[:, block]] for block in blocks], group)
    return [orbit for orbit in orbits if any(copy.matrix[alive].any() for copy in orbit.copies)]


def by_representations(size: int, group: Group) -> list[Orbit]:
    """One block for each kind of multiplet. Only time reversal and a mirror can be left within it."""
    if not group.unitary:
        return [_made_real(Orbit([Operation(np.eye(size))], group))]
    sectors = _isotypic_sectors(size, Group(group.unitary))
    return [_made_real(orbit) for orbit in _orbits(sectors, group)]


def _isotypic_sectors(size: int, group: Group) -> list[Sector]:
    """A sector for each irreducible representation of a unitary group, with a basis for each of its rows."""
    draws = fixed_random((2, size, size), complex)
    first, second = group.project(draws + dagger(draws))
    # The eigenspaces of one generic invariant matrix are irreducible. A second links the equivalent ones.
    values, vectors = np.linalg.eigh(first)
    spaces = [vectors[:, run] for run in runs(values, DEGENERATE)]
    links = np.array([[np.abs(dagger(a) @ second @ b).max() for b in spaces] for a in spaces])
    sectors = []
    for members in components(links > DEGENERATE):
        lead, *others = (spaces[member] for member in members)
        aligned = [lead] + [space @ polar(dagger(space) @ second @ lead) for space in others]
        sectors.append(list(np.array(aligned).T))
    return sectors


def _orbits(sectors: list[Sector], group: Group) -> list[Orbit]:
    """The orbits in which the group permutes the sectors.

    An operation that takes a sector to itself acts alike on all of its bases.
    """
    spans = [np.hstack(sector) for sector in sectors]
    to_sector_basis = dagger(np.hstack(spans))
    sector_of_vector = np.repeat(range(len(sectors)), [span.shape[1] for span in spans])
    orbits = []
    seen: set[int] = set()
    for first, sector in enumerate(sectors):
        if first in seen:
            continue
        block_size = sector[0].shape[1]
        # A breadth-first walk. Every way back to a sector already reached is a symmetry within the block.
        reached = {first: Operation(spans[first])}
        within_block = []
        queue = [first]
        for source in queue:
            for operation in group.operations:
                moved = operation @ reached[source]
                image = int(sector_of_vector[np.abs(to_sector_basis @ moved.matrix[:, 0]).argmax()])
                if image in reached:
                    within_block.append(_on_one_basis(reached[image].inverse() @ moved, block_size))
                else:
                    reached[image] = moved
                    queue.append(image)
        seen |= set(reached)
        repeats = np.split(np.eye(block_size * len(sector)), len(sector), axis=1)
        copies = [way @ Operation(repeat) for way in reached.values() for repeat in repeats]
        orbits.append(Orbit(copies, Group(within_block)))
    return orbits


def _on_one_basis(operation: Operation, block_size: int) -> Operation:
    """The factor u of a matrix v ⊗ u, in which v mixes the repeats of a block and u acts within it."""
    if len(operation.matrix) == block_size:
        return operation
    multiples = operation.matrix[:, :block_size].reshape(-1, block_size, block_size)
    largest = multiples[np.abs(multiples).sum(axis=(1, 2)).argmax()]
    return Operation(polar(largest), operation.conjugates, operation.mirrors)


def _made_real(orbit: Orbit) -> Orbit:
    """The orbit in the basis in which a time reversal with T² = +1 is plain transposition, if it has one."""
    reversal = next((operation for operation in orbit.group.keeping if operation.conjugates), None)
    if reversal is None or np.trace((reversal @ reversal).matrix).real < 0:
        return orbit
    # The real and imaginary parts of a symmetric unitary matrix commute. So the eigenvectors of a generic
    # mixture of the two make it diagonal.
    rotation = np.linalg.eigh(reversal.matrix.real + 0.618 * reversal.matrix.imag)[1]
    basis = rotation * np.sqrt((rotation.T @ reversal.matrix @ rotation).diagonal() + 0j)
    if np.abs(basis.imag).max() <= ROUNDING:
        basis = basis.real
    return Orbit([copy @ Operation(basis) for copy in orbit.copies], orbit.group.within(basis))
