"""Which free sites make up each replica. M sites do if their coupling matrix W has a diagonal W Wᴴ."""

import numpy as np

from hybfit.core.arrays import Array, fixed_random, outer, pack
from hybfit.fitting.model.solutions import Sites

# The orders from which swaps set out, besides those by energy and by weight.
SHUFFLES = 30
# Beside the misfit of W Wᴴ, this much counts that the sites of a replica should span all orbitals.
SPANNING = (1.0, 1e-4)


def groupings(sites: Sites, count: int, is_general: bool, mirrored: bool) -> list[Array]:
    """Distinct ways to deal sorted sites to `count` replicas: site numbers, one row for each."""
    size = sites.couplings.shape[1]
    residues = outer(sites.couplings) + 0j
    weights = np.einsum("lii->l", residues).real + 1e-300
    allowed = residues * np.eye(size) if is_general else weights[:, None, None] * np.eye(size) / size
    features = (
        pack(residues - allowed) / weights.mean(),
        pack(residues / weights[:, None, None] - np.eye(size) / size),
    )
    # Under a mirror each replica holds both partners, so only the lower half is placed.
    units = len(sites) // 2 if mirrored else len(sites)
    excess, gaps = ((each[:units] + each[::-1][:units] if mirrored else each) for each in features)
    plain = [np.arange(units), np.argsort(weights[:units], kind="stable")]
    found = [plain[0] // (units // count)]
    for spanning in SPANNING:
        gram = excess @ excess.T + spanning * gaps @ gaps.T
        orders = [*plain, *np.argsort(fixed_random((SHUFFLES, units), float), axis=1)]
        ends = [_swapped(np.argsort(order) // (units // count), gram) for order in orders]
        found += [ends[0][1], min(ends, key=lambda end: end[0])[1]]
    members = {
        tuple(sorted(tuple(np.flatnonzero(label == each)) for each in range(count))): None for label in found
    }
    return [np.hstack([each, len(sites) - 1 - each]) if mirrored else each for each in map(np.array, members)]


def _swapped(label: Array, gram: Array) -> tuple[float, Array]:
    """Swap the pair that lowers Σ_k ‖Σ_{l in k} feature_l‖² most, until none does."""
    distance = gram.diagonal()[:, None] + gram.diagonal() - 2 * gram
    while True:
        same = label[:, None] == label
        pull = gram @ same  # of each site with the replica of each other one
        change = np.where(same, 0, pull + pull.T - pull.diagonal()[:, None] - pull.diagonal() + distance)
        first, second = divmod(int(change.argmin()), len(label))
        if change[first, second] > -1e-12 * gram.trace() - 1e-300:
            return float(pull.trace()), label
        label[[first, second]] = label[[second, first]]
