"""Where one more pole would help a fit, or one that is of no use where it is."""

import numpy as np

from hybfit.core.arrays import Array, pack, unpack
from hybfit.fitting.problem import PoleFit, Problem
from hybfit.fitting.sdp import LeastSquares

# A pole is misplaced if moving it alone leaves less than this share of the cost.
MISPLACED = 0.9


def with_pole(problem: Problem, poles: Array, energy: float) -> Array:
    """The sorted poles with one at `energy`, and with its mirror image if a mirror is imposed."""
    new = [energy] if problem.symmetry.mirror is None else [energy, -energy]
    return np.sort(np.append(poles, new))


def pole_additions(problem: Problem, fit: PoleFit, count: int) -> list[Array]:
    """The poles of `fit` plus one, at the `count` places where a positive residue gains most.

    No two of those places lie in the same gap between the poles.
    """
    kernel = problem.nodes.kernel(fit.poles)[0]
    unexplained = problem.data - kernel.T @ pack(fit.residues)
    trial = problem.trial_kernel
    pulls = np.linalg.eigvalsh(unpack(trial @ unexplained, problem.real))
    # Only the part of a new column that the other poles cannot imitate limits its weight.
    basis = np.linalg.qr(kernel.T)[0]
    novelty = np.linalg.norm(trial - trial @ basis @ basis.T, axis=1) + 1e-6 * np.linalg.norm(trial, axis=1)
    gain = np.linalg.norm(np.maximum(pulls, 0), axis=1) / novelty
    energies = problem.nodes.trial_energies
    if problem.symmetry.mirror is not None:
        gain[energies < 0] = 0
    by_gain = np.argsort(-gain, kind="stable")
    gaps = np.searchsorted(fit.poles, energies[by_gain])
    best_of_gaps = by_gain[np.sort(np.unique(gaps, return_index=True)[1])]
    return [
        with_pole(problem, fit.poles, energies[place]) for place in best_of_gaps[:count] if gain[place] > 0
    ]


def without_misplaced_poles(fixed: LeastSquares) -> LeastSquares:
    """Move the pole with the most negative residue to where it gains most, for as long as that gains much.

    In a poor start such a pole would lose its weight. A barrier would keep it in its place instead.
    """
    problem = fixed.problem
    for _ in fixed.poles:
        lowest = np.linalg.eigvalsh(fixed.unconstrained)[:, 0]
        worst = int(lowest.argmin())
        kept = np.delete(fixed.poles, worst if problem.symmetry.mirror is None else [worst, -1 - worst])
        if lowest[worst] >= 0 or not len(kept):
            break
        rest = LeastSquares(problem, kept)
        fit = PoleFit(kept, rest.unconstrained / rest.lengths[:, None, None], rest.least_cost)
        starts = pole_additions(problem, fit, 1)
        # With a mirror, a pole at zero has no partner to make room for a pair.
        if not starts or len(starts[0]) != len(fixed.poles):
            break
        other = LeastSquares(problem, starts[0])
        if other.least_cost > MISPLACED * fixed.least_cost:
            break
        fixed = other
    return fixed
