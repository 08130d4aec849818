"""From residues to sites: X = Σ V Vᴴ, less the eigenvalues that do not matter."""

import numpy as np

from hybfit.core.arrays import outer, pack, squared_norm
from hybfit.core.results import ALLOWED_LOSS, NEGLIGIBLE
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import PoleFit, Sites, misfit, scored

# Without a threshold from the user, only sites under this share of the heaviest one may be dropped.
DEFAULT_THRESHOLD = 1e-5
# Weights that differ by less than this share belong to one multiplet, which is kept or dropped whole.
SAME_WEIGHT = 1e-6


def expand(fit: PoleFit, least: float = 1e-14) -> Sites:
    """One site for each eigenvalue over `least` of its pole's largest, by energy and then by weight."""
    values, vectors = np.linalg.eigh(fit.residues)
    pole, column = np.nonzero(values > least * np.abs(values[:, -1:]))
    couplings = vectors[pole, :, column] * np.sqrt(values[pole, column])[:, None]
    return Sites(fit.poles[pole], couplings, fit.cost, fit.converged)


def truncate(problem: Problem, sites: Sites, threshold: float | None) -> Sites:
    """Drop the sites whose weight ‖V‖² is under `threshold`, the paper's δ, which is in the user's units.

    Without a threshold, as many of the lightest sites go as leave the error all but unchanged.
    """
    weights = (np.abs(sites.couplings) ** 2).sum(axis=1)
    if threshold is not None:
        return scored(problem, sites.take(weights * problem.residue_unit >= threshold))
    order = np.argsort(weights, kind="stable")
    light = order[weights[order] < DEFAULT_THRESHOLD * weights.max(initial=0)]
    if not len(light):
        return sites
    difference = misfit(problem, sites)
    kernel = problem.nodes.kernel(sites.energies[light])[0]
    allowed_cost = max((squared_norm(difference) + problem.floor) * (1 + ALLOWED_LOSS) ** 2, NEGLIGIBLE**2)
    dropped = 0
    for count, (site, column) in enumerate(zip(light, kernel, strict=True), 1):
        difference -= column[:, None] * pack(outer(sites.couplings[site]))
        ends_multiplet = weights[order[count]] > weights[site] * (1 + SAME_WEIGHT)
        if ends_multiplet and squared_norm(difference) + problem.floor <= allowed_cost:
            dropped = count
    return scored(problem, sites.take(np.sort(order[dropped:])))
