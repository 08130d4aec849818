"""The smallest blocks that a group leaves to be fitted, each with the copies that follow from it."""

from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, components, dagger, fixed_random, polar, runs
from hybfit.symmetry.operations import ROUNDING, Group, Operation

# Eigenvalues of an invariant matrix of order one that lie this close belong to one representation.
DEGENERATE = 1e-7


class Orbit(NamedTuple):
    # From the block to each place where it stands. The first keeps energies and phases.
    copies: list[Operation]
    group: Group  # what is left of the symmetry within the block


def by_orbitals(linked: Array, alive: Array, group: Group) -> list[Orbit]:
    """Blocks of whole orbitals, from the `linked` elements of data with the symmetry.

    Poles are shared within one.
    """
    linked = linked | np.eye(len(linked), dtype=bool)
    moves = [(np.abs(each.matrix) > ROUNDING) * 1.0 for each in group.operations]
    while True:
        units = components(linked)
        label = np.empty(len(linked), int)
        for index, unit in enumerate(units):
            label[unit] = index
        linked = label[:, None] == label
        # An operation that spreads one block over several makes them one.
        wider = linked | np.any(
            [move @ linked @ move.T + move.T @ linked @ move > 0 for move in moves], axis=0
        )
        if np.array_equal(wider, linked):
            break
        linked = wider
    orbits = _orbits([[np.eye(len(linked))[:, unit]] for unit in units], group)
    return [each for each in orbits if any(copy.matrix[alive].any() for copy in each.copies)]


def by_representations(size: int, group: Group) -> list[Orbit]:
    """One block for each kind of multiplet. Only time reversal and a mirror can be left within it."""
    units = _isotypic(size, Group(group.unitary)) if group.unitary else [[np.eye(size)]]
    return [_made_real(each) for each in _orbits(units, group)]


def _isotypic(size: int, group: Group) -> list[list[Array]]:
    """For each representation, a basis of its multiplicity space for each of its rows.

    Δ is alike in all those.
    """
    draws = fixed_random((2, size, size), complex)
    first, second = group.project(draws + dagger(draws))
    values, vectors = np.linalg.eigh(first)
    # The eigenspaces of one invariant matrix are irreducible, and a second links the equivalent ones.
    spaces = [vectors[:, run] for run in runs(values, DEGENERATE)]
    links = np.array([[np.abs(dagger(a) @ second @ b).max() > DEGENERATE for b in spaces] for a in spaces])
    units = []
    for members in components(links):
        lead = spaces[members[0]]
        aligned = [lead] + [
            spaces[each] @ polar(dagger(spaces[each]) @ second @ lead) for each in members[1:]
        ]
        units.append(list(np.array(aligned).T))
    return units


def _orbits(units: list[list[Array]], group: Group) -> list[Orbit]:
    """The group permutes the `units`. What takes one to itself acts alike on each of its bases."""
    spans = [np.hstack(unit) for unit in units]
    everything, owners = (
        dagger(np.hstack(spans)),
        np.repeat(range(len(units)), [each.shape[1] for each in spans]),
    )
    found, seen = [], set[int]()
    for first, unit in enumerate(units):
        if first in seen:
            continue
        reached, inner, width = {first: Operation(spans[first])}, [], unit[0].shape[1]
        for at in (queue := [first]):
            for operation in group.operations:
                moved = operation @ reached[at]
                to = int(owners[np.abs(everything @ moved.matrix[:, 0]).argmax()])
                if to in reached:
                    inner.append(_on_one_basis(reached[to].inverse() @ moved, width))
                else:
                    reached[to] = moved
                    queue.append(to)
        seen |= set(reached)
        rows = np.split(np.eye(width * len(unit)), len(unit), axis=1)
        found.append(
            Orbit([each @ Operation(row) for each in reached.values() for row in rows], Group(inner))
        )
    return found


def _on_one_basis(operation: Operation, width: int) -> Operation:
    """u, of a matrix v ⊗ u."""
    if len(operation.matrix) == width:
        return operation
    parts = operation.matrix[:, :width].reshape(-1, width, width)
    return Operation(
        polar(parts[np.abs(parts).sum(axis=(1, 2)).argmax()]), operation.conjugates, operation.mirrors
    )


def _made_real(orbit: Orbit) -> Orbit:
    """Time reversal with T² = +1 is plain transposition in some basis."""
    reversal = next((each for each in orbit.group.keeping if each.conjugates), None)
    if reversal is None or np.trace((reversal @ reversal).matrix).real < 0:
        return orbit
    # The real and imaginary parts of a symmetric unitary matrix commute, so one rotation makes it diagonal.
    rotation = np.linalg.eigh(reversal.matrix.real + 0.618 * reversal.matrix.imag)[1]
    turn = rotation * np.sqrt((rotation.T @ reversal.matrix @ rotation).diagonal() + 0j)
    turn = turn if np.abs(turn.imag).max() > ROUNDING else turn.real
    return Orbit([each @ Operation(turn) for each in orbit.copies], orbit.group.within(turn))
