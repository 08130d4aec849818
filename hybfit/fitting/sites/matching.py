"""Give a new bath the order and the signs of an old one, so that a DMFT loop can mix the two."""

import numpy as np

from hybfit.core.arrays import Array

# The distance between sites with no orbital in common. It outweighs any difference in energy.
OTHER_BLOCK = 1e4


def align(
    energies: Array, couplings: Array, block: Array, old: Array, old_couplings: Array
) -> tuple[Array, Array]:
    """Match the sites of a new bath to those of an old one, whose energies are `old`.

    `block` numbers the block of orbitals to which each new site couples. Returns the new couplings with the
    signs or phases nearest to the old ones, and each site's index in the old bath, or −1 if it has none.
    """
    is_degenerate = (energies[:, None] == energies) & (block[:, None] == block)
    overlap = couplings.conj() @ old_couplings.T
    lengths = np.linalg.norm(couplings, axis=1) + 1e-300
    old_lengths = np.linalg.norm(old_couplings, axis=1) + 1e-300
    squared_cosines = np.abs(overlap / lengths[:, None] / old_lengths) ** 2
    # Degenerate sites mix freely, so what counts is whether an old site lies in the space that they span.
    in_span = is_degenerate @ squared_cosines
    distance = _energy_distance(energies, old) + np.abs(1 - in_span)
    # This term only decides between the members of such a level.
    distance += 0.01 * (1 - squared_cosines)
    distance[in_span < 1e-12] += OTHER_BLOCK
    places = _assignment(distance)

    matched_overlap = np.where(places >= 0, overlap[np.arange(len(places)), places], 0)
    aligned = couplings * _phases(matched_overlap)[:, None]
    for first in set(is_degenerate.argmax(axis=1).tolist()):
        level = np.flatnonzero(is_degenerate[first])
        if len(level) > 1 and (places[level] >= 0).all():
            # The mixture nearest to the old sites is taken if it keeps the couplings nearly orthogonal.
            left, _, right = np.linalg.svd(overlap[level][:, places[level]].T)
            mixed = left @ right @ couplings[level]
            gram = np.abs(mixed @ mixed.conj().T)
            if np.triu(gram, 1).max() < 0.1 * gram.max():
                aligned[level] = mixed
    return aligned, places


def _energy_distance(energies: Array, old: Array) -> Array:
    """The squared distance of each energy from each old one, which is relative for large energies.

    With a square, the least total distance keeps sites that are alike in the order of their energies.
    """
    scale = 0.3 * (np.median(np.abs(old)) or np.abs(energies).max() or 1.0)
    return (np.arcsinh(energies / scale)[:, None] - np.arcsinh(old / scale)) ** 2


def _assignment(distance: Array) -> Array:
    """For each row a column of its own, or −1 if none is left, with the least total distance."""
    columns = distance.argmin(axis=1)
    if len(set(columns.tolist())) == len(columns):
        return columns
    # This import takes longer than a warm start, which after a small change does not get here.
    from scipy.optimize import linear_sum_assignment

    rows, chosen = linear_sum_assignment(distance)
    columns[:] = -1
    columns[rows] = chosen
    return columns


def _phases(numbers: Array) -> Array:
    """z / |z|, and 1 for z = 0."""
    numbers = np.where(numbers == 0, 1, numbers)
    return numbers / np.abs(numbers)
