"""Levenberg-Marquardt on every site's energy and couplings.

The unknowns are u = asinh ε and w = V √‖k‖, with k the site's column of K. In them a site's weight no
longer trades against its energy. Steps follow the curved valleys of the cost by geodesic acceleration
(Transtrum and Sethna, arXiv:1201.5885), and use the exact Hessian wherever it is positive definite.
"""

import numpy as np

from hybfit.arrays import Array, outer, pack, squared_norm
from hybfit.fitting.model.problem import EXACT, Problem
from hybfit.fitting.model.solutions import Sites, crawl, no_sites
from hybfit.fitting.sites.normal import NormalEquations


class _Point:
    def __init__(self, problem: Problem, energies: Array, vectors: Array) -> None:
        self.energies, self.vectors = energies, vectors
        self.raw = problem.kernel(energies, 2)
        self.lengths = np.sqrt(np.einsum("ij,ij->i", self.raw[0], self.raw[0]))
        self.raw /= self.lengths[:, None]
        self.residues = pack(outer(vectors))
        self.misfit = self.raw[0].T @ self.residues - problem.data
        self.cost = squared_norm(self.misfit) + problem.floor

    def kernel(self) -> Array:
        """The normalised kernel and its first two derivatives by u."""
        value, first, second = self.raw
        growth = np.einsum("ij,ij->i", value, first)[:, None]
        bend = (np.einsum("ij,ij->i", first, first) + np.einsum("ij,ij->i", value, second))[:, None]
        energy = self.energies[:, None]
        slope = first - growth * value
        curve = second - 2 * growth * first + (3 * growth**2 - bend) * value
        return np.stack([value, np.sqrt(1 + energy**2) * slope, (1 + energy**2) * curve + energy * slope])


def refine_sites(
    problem: Problem,
    start: Sites,
    maxiter: int,
    tolerance: float = 1e-8,
    rival: float = np.inf,
    damping: float = 1e-3,
) -> Sites:
    """Descend until the cost falls by less than `tolerance` of itself, or cannot catch up with `rival`.

    With a symmetry imposed, `start` must have it.
    """
    if not len(start):
        return no_sites(problem)
    start = start.by_energy()
    levels = np.array([each.start for each in start.levels()]) if problem.symmetry else None

    def point(energies: Array, vectors: Array) -> _Point:
        if levels is not None:
            energies, vectors = _symmetrised(problem, energies, vectors, levels)
        return _Point(problem, problem.confine(energies), vectors)

    lengths = np.linalg.norm(problem.kernel(problem.confine(start.energies))[0], axis=1)
    at = point(start.energies, start.couplings * np.sqrt(lengths)[:, None])
    history, converged, patience = [at.cost], False, 0
    equations = None
    for _ in range(maxiter):
        if at.cost < 1e-3 * EXACT or damping > 1e5:
            converged = True
            break
        if equations is None:
            kernel = at.kernel()
            kernel[1:, problem.held(at.energies, ((kernel[1] @ at.misfit) * at.residues).sum(1))] = 0
            equations = NormalEquations(kernel, at.vectors, at.residues, at.misfit, at.cost)
        exact = patience <= 0 and equations.factor(damping, exact=True)
        if not exact:
            # A failed factorisation is wasted, so the Hessian is left alone for a few steps.
            patience = patience - 1 if patience > 0 else 3
            if not equations.factor(damping, exact=False):
                damping *= 10
                continue
        step, promise = equations.step()
        place, vectors = equations.split(step)
        trial = None
        if np.abs(place).max() < 2:
            trial = point(np.sinh(np.arcsinh(at.energies) + place), at.vectors + vectors)
        if trial is None or trial.cost >= at.cost:
            if 0 <= promise < 0.01 * tolerance * at.cost + 1e-15 * at.cost**0.5:
                converged = True
                break
            damping *= 5
            continue
        gain, at, equations = at.cost - trial.cost, trial, None
        ratio = gain / max(promise, 1e-300)
        damping = max(damping * (0.1 if ratio > 0.75 else 0.5 if ratio > 0.3 else 1.5), 1e-15)
        history.append(at.cost)
        recent = history[max(len(history) - 5, 0)] - at.cost
        enough = at.cost * max(tolerance, crawl(len(history)))
        if recent < 4 * enough or (exact and gain < enough and damping < 1e-7):
            converged = True
            break
        if len(history) > 8 and at.cost > rival * min(1 + recent / at.cost, 1e3) ** 12:
            break
    return Sites(at.energies, at.vectors / np.sqrt(at.lengths)[:, None], at.cost, converged)


def _symmetrised(problem: Problem, energies: Array, vectors: Array, firsts: Array) -> tuple[Array, Array]:
    """Steps keep a symmetry but for rounding, which grows at a saddle point unless it is projected out.

    `firsts` has the first site of each level.
    """
    symmetry, counts = problem.symmetry, np.diff(firsts, append=len(energies))
    means = symmetry.project_poles(np.add.reduceat(energies, firsts) / counts)
    residues = symmetry.project_residues(np.add.reduceat(outer(vectors), firsts))
    values, bases = np.linalg.eigh(residues.real if problem.real else residues)
    level = np.arange(len(firsts)).repeat(counts)
    column = problem.size - 1 - (np.arange(len(energies)) - firsts[level])
    lengths = np.sqrt(np.maximum(values[level, column % problem.size], 0)) * (column >= 0)
    return means[level], bases[level, :, column % problem.size] * lengths[:, None]
