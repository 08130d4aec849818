"""Give a new bath the order and the signs of an old one, so that a DMFT loop can mix the two."""

import numpy as np

from hybfit.core.arrays import Array, components, pack
from hybfit.core.replicas import Replicas, level_of_orbitals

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


# A flipped Hamiltonian still lies in the basis if no more than this share of its norm is left over.
IN_BASIS_RTOL = 1e-10


def matched(new: Replicas, old: Replicas, penalty: Array | float = 0.0) -> tuple[Replicas, Array]:
    """The same bath as `new` in the order and with the signs of `old`, and each replica's place in `old`.

    Replicas for which `old` has no place come last, and the places leave them out. `penalty`, of shape (new,
    old), is added to the squared distances.
    """
    # This import is slow, and only a fit from a start needs it.
    from scipy.optimize import linear_sum_assignment

    count = len(new.couplings)
    # For each place in the old bath, all new replicas with the signs that they would have there.
    variants = [_with_nearest_signs(new, couplings) for couplings in old.couplings]
    distances = np.zeros((count, len(variants)))
    for place, (variant, hamiltonian) in enumerate(zip(variants, old.hamiltonians, strict=True)):
        distances[:, place] += np.linalg.norm(variant.hamiltonians - hamiltonian, axis=(1, 2)) ** 2
        distances[:, place] += np.linalg.norm(variant.couplings - old.couplings[place], axis=1) ** 2
    places, chosen = linear_sum_assignment((distances + penalty).T)
    rows = [(variants[place], index) for place, index in zip(places, chosen, strict=True)]
    rows += [(new, index) for index in range(count) if index not in chosen]
    parameters = np.array([source.parameters[index] for source, index in rows])
    couplings = np.array([source.couplings[index] for source, index in rows])
    return Replicas(new.basis, parameters, couplings), places


def _with_nearest_signs(replicas: Replicas, target: Array) -> Replicas:
    """The same bath, with the signs that bring the couplings of each replica nearest to `target`."""
    basis, couplings = replicas.basis, replicas.couplings
    levels = level_of_orbitals(basis.shape[-1], couplings.shape[-1])
    # For each replica and level: positive where its couplings point as those of the target do.
    agreement = (couplings * target) @ np.eye(basis.shape[-1])[levels]

    # A set of levels that the basis links to no others can change its sign as a whole, with no change of H.
    signs = np.ones_like(agreement)
    for linked in components(np.abs(basis).sum(axis=0) > 0):
        signs[:, linked] = signs_of(agreement[:, linked].sum(axis=1))[:, None]

    # A single level can do so only if the basis also holds the H that results.
    matrices = pack(basis + 0j)
    wanted = pack(flipped(replicas.hamiltonians + 0j, signs_of(agreement)))
    parameters = np.linalg.lstsq(matrices.T, wanted.T, rcond=None)[0].T
    left_over = np.linalg.norm(parameters @ matrices - wanted, axis=1)
    is_held = left_over <= IN_BASIS_RTOL * np.linalg.norm(wanted, axis=1)
    flips_singly = (is_held & (signs != signs_of(agreement)).any(axis=1))[:, None]
    signs = np.where(flips_singly, signs_of(agreement), signs)
    parameters = np.where(flips_singly, parameters, replicas.parameters)
    return Replicas(basis, parameters, couplings * signs[:, levels])


def signs_of(values: Array) -> Array:
    """With 1 for zero."""
    return np.where(values < 0, -1.0, 1.0)


def flipped(hamiltonians: Array, signs: Array) -> Array:
    """S H S, for the diagonal matrices S whose elements are the last axis of `signs`."""
    return hamiltonians * signs[..., :, None] * signs[..., None, :]
