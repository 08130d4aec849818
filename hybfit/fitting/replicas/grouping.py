"""Which free sites make up each replica.

M sites are a replica of M orbitals if their coupling matrix W has a diagonal W Wᴴ. So the sites are dealt out
such that the other elements of their residues cancel within each replica.
"""

import numpy as np

from hybfit.core.arrays import Array, fixed_random, outer, pack
from hybfit.fitting.model.solutions import Sites

# The number of irregular orders from which swaps set out, besides those by energy and by weight.
SHUFFLES = 30
# The sites of a replica should also span all orbitals. That is tried as a strong aim and as a weak one.
SPANNING_WEIGHTS = (1.0, 1e-4)


def groupings(sites: Sites, count: int, is_general: bool, is_nambu: bool) -> list[Array]:
    """Distinct ways to deal sites, sorted by energy, to `count` replicas.

    Each way is an array of site numbers, with a row for each replica.
    """
    weights, excess, lopsidedness = _features(sites, is_general)
    if is_nambu:
        # A replica holds both partners at ±E, so only the lower half of the sites is dealt.
        half = len(sites) // 2
        weights = weights[:half]
        excess = excess[:half] + excess[::-1][:half]
        lopsidedness = lopsidedness[:half] + lopsidedness[::-1][:half]
    dealt = len(weights)
    per_replica = dealt // count
    by_energy, by_weight = np.arange(dealt), np.argsort(weights, kind="stable")
    orders = [by_energy, by_weight, *np.argsort(fixed_random((SHUFFLES, dealt), float), axis=1)]

    # An assignment has the replica of each site.
    assignments = [by_energy // per_replica]
    for spanning in SPANNING_WEIGHTS:
        gram = excess @ excess.T + spanning * lopsidedness @ lopsidedness.T
        ends = [_after_swaps(np.argsort(order) // per_replica, gram) for order in orders]
        _, from_energies = ends[0]
        _, best = min(ends, key=lambda end: end[0])
        assignments += [from_energies, best]

    distinct = dict.fromkeys(_members(assignment, count) for assignment in assignments)
    found = [np.array(members) for members in distinct]
    if is_nambu:
        return [np.hstack([members, len(sites) - 1 - members]) for members in found]
    return found


def _features(sites: Sites, is_general: bool) -> tuple[Array, Array, Array]:
    """For each site: its weight, the part of its residue that no D² holds, and its lopsidedness.

    The last two are packed matrices, whose sums over the sites of a true replica vanish.
    """
    size = sites.couplings.shape[1]
    residues = outer(sites.couplings) + 0j
    weights = np.einsum("lii->l", residues).real + 1e-300
    allowed = residues * np.eye(size) if is_general else weights[:, None, None] * np.eye(size) / size
    excess = pack(residues - allowed) / weights.mean()
    lopsidedness = pack(residues / weights[:, None, None] - np.eye(size) / size)
    return weights, excess, lopsidedness


def _members(assignment: Array, count: int) -> tuple[tuple[int, ...], ...]:
    """The sites of each replica, in a form that does not depend on how the replicas are numbered."""
    return tuple(sorted(tuple(np.flatnonzero(assignment == replica)) for replica in range(count)))


def _after_swaps(assignment: Array, gram: Array) -> tuple[float, Array]:
    """Swap the two sites that lower Σ_k ‖Σ_{l in k} feature_l‖² most, until none do. Returns that sum too."""
    distance = gram.diagonal()[:, None] + gram.diagonal() - 2 * gram
    while True:
        are_together = assignment[:, None] == assignment
        # The overlap of each site with the whole replica of each other site.
        pull = gram @ are_together
        change = pull + pull.T - pull.diagonal()[:, None] - pull.diagonal() + distance
        change[are_together] = 0
        first, second = divmod(int(change.argmin()), len(assignment))
        if change[first, second] > -1e-12 * gram.trace() - 1e-300:
            return float(pull.trace()), assignment
        assignment[[first, second]] = assignment[[second, first]]
