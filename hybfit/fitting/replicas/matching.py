"""The order and the signs of replicas are free. Here they are chosen to follow an older bath."""

import numpy as np

from hybfit.core.arrays import Array, components, pack
from hybfit.core.replicas import Replicas, level_of_orbitals
from hybfit.fitting.replicas.family import flipped, signs_of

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
