"""Poles as a form of bath, as in the paper: Δ = Σ_l X_l / (z − λ_l), with residues X_l ⪰ 0 of any rank.

Only the poles are unknowns, and the residues follow at their optimum (variable projection). The search runs
twice. `RelaxedPoles` lets the residues be any Hermitian matrices, which makes its descents cheap, and
its best cost a bound for the true one. `Poles` starts from there, and where the residues are positive already
it has nothing left to do. With one orbital a pole is a site. There poles with negative residues are dropped,
so the relaxed fit is a bath already.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from hybfit.core.arrays import Array, outer, pack, squared_norm, unpack
from hybfit.fitting import tuning
from hybfit.fitting.central_path import central_steps
from hybfit.fitting.optimize import Quadratic, Step, Stop, descend, levenberg_marquardt
from hybfit.fitting.problem import SAME_LEVEL, PoleFit, Problem, Sites, expand, no_sites
from hybfit.fitting.sdp import (
    CentralResidues,
    LeastSquares,
    Residues,
    direct_solution,
    end_of_path,
    solve_residues,
)
from hybfit.fitting.search import Form, Search, Stage, effort_for
from hybfit.fitting.starts import Projections
from hybfit.fitting.tuning import Effort
from hybfit.fitting.watch import record, tick
from hybfit.symmetry.operations import Group, Operation

# A pole has lost its weight if its scaled residue is under this share of the misfit.
WEIGHTLESS = 1e-4


class PoleForm(Form[PoleFit]):
    """The moves of poles. A start needs no residues."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        nothing = no_sites(problem)
        self.empty = PoleFit(nothing.energies, outer(nothing.couplings), nothing.cost)

    def additions(self, solution: PoleFit, room: int, number: int) -> list[PoleFit]:
        return pole_additions(self.problem, solution, room, number)

    def removals(self, solution: PoleFit, number: int) -> list[PoleFit]:
        fixed = LeastSquares(self.problem, solution.poles)
        # The rise in cost if a pole goes and the other residues follow.
        loss = (np.abs(fixed.unconstrained) ** 2).sum(axis=(1, 2)) / fixed.variances
        if self.problem.symmetry.mirror is not None:
            loss = loss[: (len(loss) + 1) // 2]
        return [
            PoleFit(_without(self.problem, solution.poles, int(index))) for index in loss.argsort()[:number]
        ]

    def adopted(self, bath: Sites, count: int) -> PoleFit:
        return PoleFit(merged_poles(self.problem, bath, count))

    def sites(self, solution: PoleFit) -> Sites:
        return expand(solution)


class RelaxedPoles(PoleForm):
    """Its starts are the energies of baths for the trace of Δ, which has every pole that Δ has."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.descend = partial(descend_relaxed, problem)
        trace = problem.data[:, :: problem.size + 1].sum(axis=1, keepdims=True)
        mirrors = [] if problem.symmetry.mirror is None else [Operation(np.eye(1), mirrors=True)]
        self.of_trace = Projections(replace(problem, data=trace, size=1, real=True, symmetry=Group(mirrors)))

    def effort(self, count: int) -> Effort:
        return tuning.RELAXED_EFFORT

    def starts(self, count: int, stage: Stage) -> Iterator[PoleFit]:
        count = min(count, self.problem.most_poles)
        for bath in self.of_trace.starts(count):
            yield PoleFit(bath.energies if bath.is_exact or len(bath) < 2 else self._completed(bath, count))

    def _completed(self, bath: Sites, count: int) -> Array:
        """The poles of a start, from the energies of a bath for the trace that may have fewer."""
        problem, poles = self.problem, bath.energies
        guesses = [poles]
        if len(poles) < count and bath.cost < tuning.PICK_LIMIT:
            # At some sizes vector fitting gets stuck with a complex pair, and a pole or two fewer do better.
            guesses = [_respaced(problem, poles, size) for size in range(count, max(count - 3, 1), -1)]
        elif len(poles) < count and problem.size > 1:
            # A matrix shows more poles above its noise than its trace does.
            guesses = [_with_gaps_filled(problem, poles, count)]
        if bath.cost > tuning.VECTOR_FITTING_BELOW:
            return guesses[0]
        fitted = [_by_vector_fitting(problem, guess) for guess in guesses]
        return min(guesses[0], *fitted, key=lambda start: _placed(problem, start).least_cost)


class Poles(PoleForm):
    """`free` is the search over free sites, which finds an exact bath of low rank more surely."""

    def __init__(self, relaxed: Search[PoleFit], free: Search[Sites], projections: Projections) -> None:
        super().__init__(relaxed.form.problem)
        self.relaxed = relaxed
        self.free = free
        self.projections = projections
        self.descend = partial(descend_poles, self.problem)

    def effort(self, count: int) -> Effort:
        return effort_for(tuning.POLE_EFFORTS, count * self.problem.elements)

    def starts(self, count: int, stage: Stage) -> Iterator[PoleFit]:
        relaxed = self.relaxed.at(count, stage)
        if stage == "start":
            yield _with_free_residues(self.problem, relaxed.poles) if len(relaxed) else self.empty
            return
        # Near an exact fit of low rank the valleys are too narrow for the poles to descend along.
        if self.problem.size > 1 and relaxed.cost < tuning.FINE_COST and self._are_few_sites(count, relaxed):
            yield _as_poles(self.problem, self.free.at(count, "rough"))
        yield PoleFit(relaxed.poles)

    def _are_few_sites(self, count: int, relaxed: PoleFit) -> bool:
        """Whether `count` sites follow the data about as well as so many poles of any rank."""
        dense = self.projections.dense(count)
        allowed = max(relaxed.cost / tuning.ACCURATE, tuning.PICK_LIMIT)
        return dense.rank <= 2 * count and dense.projected(count).cost < allowed

    def floor(self, count: int) -> float:
        return self.relaxed.at(count, "best").cost


def pole_additions(problem: Problem, solution: PoleFit, room: int, number: int) -> list[PoleFit]:
    """Starts with a pole more, where a positive residue gains most. No two lie in the same gap."""
    if len(solution) >= problem.most_poles:
        return []
    kernel = problem.nodes.kernel(solution.poles)[0]
    energies, trials, _ = problem.trials
    unexplained = problem.data - kernel.T @ pack(solution.residues)
    pulls = np.linalg.eigvalsh(unpack(trials @ unexplained, problem.real))
    # Only the part of a new column that the other poles cannot imitate limits its weight.
    basis = np.linalg.qr(kernel.T)[0]
    novelty = np.linalg.norm(trials - trials @ basis @ basis.T, axis=1) + 1e-6
    gain = np.linalg.norm(np.maximum(pulls, 0), axis=1) / novelty
    is_mirrored = problem.symmetry.mirror is not None
    if is_mirrored:
        # A pole at zero is its own image, and any other needs room for one.
        is_allowed = np.where(energies == 0, len(solution) % 2 == 0, room > 1)
        gain[~is_allowed] = 0

    by_gain = np.argsort(-gain, kind="stable")
    gaps = np.searchsorted(solution.poles, energies[by_gain])
    best_of_gaps = by_gain[np.sort(np.unique(gaps, return_index=True)[1])][:number]
    starts = []
    for energy in energies[best_of_gaps[gain[best_of_gaps] > 0]]:
        new = [energy, -energy] if is_mirrored and energy else [energy]
        starts.append(PoleFit(np.sort(np.append(solution.poles, new))))
    return starts


def merged_poles(problem: Problem, sites: Sites, count: int) -> Array:
    """The distinct energies of `sites`, with neighbours merged until at most `count` are left."""
    poles, pole_of_site = np.unique(sites.energies, return_inverse=True)
    if len(poles) <= count:
        return poles
    positions = problem.nodes.position(poles)
    residues = np.bincount(pole_of_site, (np.abs(sites.couplings) ** 2).sum(1))
    weights = residues / problem.nodes.energy_derivatives(poles)[0] + 1e-300
    while len(positions) > count:
        # Ward's rule: merge the pair whose weights move least on the way to their common centre.
        pair_weights = weights[:-1] + weights[1:]
        left = int(np.argmin(weights[:-1] / pair_weights * weights[1:] * np.diff(positions) ** 2))
        positions[left] += weights[left + 1] / pair_weights[left] * (positions[left + 1] - positions[left])
        weights[left] = pair_weights[left]
        positions = np.delete(positions, left + 1)
        weights = np.delete(weights, left + 1)
    return problem.nodes.energy(positions)


def _with_gaps_filled(problem: Problem, poles: Array, count: int) -> Array:
    """The same poles, and more in their widest gaps."""
    positions = problem.nodes.position(poles)
    while len(positions) < count:
        widest = int(np.diff(positions).argmax())
        positions = np.insert(positions, widest + 1, positions[widest : widest + 2].mean())
    return problem.nodes.energy(positions)


def _respaced(problem: Problem, poles: Array, count: int) -> Array:
    """More poles with the same distribution, which is how the fits of a smooth spectrum grow."""
    ranks = np.linspace(0, len(poles) - 1, count)
    return problem.nodes.energy(np.interp(ranks, np.arange(len(poles)), problem.nodes.position(poles)))


def _by_vector_fitting(problem: Problem, poles: Array) -> Array:
    """Better poles, at a leap along valleys that a descent only creeps through (Gustavsen and Semlyen, 1999).

    With σ(z) = 1 + Σ c_l / (z − λ_l), the c that let residues at λ fit σ Δ best follow from linear least
    squares. The zeros of σ are then better poles for Δ.
    """
    nodes, poles = problem.nodes, problem.allowed_poles(poles)
    # Poles can follow about one principal component of the data each.
    data = problem.components[: min(len(poles), problem.elements)]
    for _ in range(tuning.VECTOR_FITTING_ROUNDS):
        # What the residues and the offset can fit is projected out.
        fitted = nodes.kernel(poles)[0]
        if nodes.offset:
            fitted = np.vstack([fitted, (nodes.roots + 0j).view(float)])
        basis = np.linalg.qr(fitted.T)[0]
        terms_of_sigma = np.vstack([nodes.resolvent(poles), np.ones(len(nodes.z))])
        products = (terms_of_sigma[:, None] * data).view(float)
        products = (products - products @ basis @ basis.T).reshape(len(terms_of_sigma), -1)
        lengths = np.linalg.norm(products[:-1], axis=1) + 1e-300
        coefficients = np.linalg.lstsq(products[:-1].T / lengths, -products[-1], rcond=1e-14)[0] / lengths
        zeros = np.linalg.eigvals(np.diag(poles) - coefficients[:, None])
        # A complex pair becomes two real poles as far apart.
        poles = problem.allowed_poles(zeros.real + zeros.imag)
    return poles


def _as_poles(problem: Problem, sites: Sites) -> PoleFit:
    """The same bath with a pole for each of its levels."""
    sites = sites.by_energy()
    poles = np.array([sites.energies[level].mean() for level in sites.levels()])
    residues = np.array([outer(sites.couplings[level]).sum(axis=0) for level in sites.levels()])
    cost = squared_norm(problem.nodes.kernel(poles)[0].T @ pack(residues) - problem.data) + problem.floor
    return PoleFit(poles, residues, cost, sites.converged)


def _without(problem: Problem, poles: Array, index: int) -> Array:
    """The sorted poles without one, and without its mirror image if a mirror is imposed."""
    return np.delete(poles, index if problem.symmetry.mirror is None else [index, len(poles) - 1 - index])


# --- Descents -----------------------------------------------------------------------------------------------


class PolePoint:
    """Poles with the best residues of any sign, as a `Point` of the Levenberg-Marquardt loop.

    A step is the change of each position u. The slope of each column of K lies almost within the span Q of
    the columns, where the residues take it up, so J has only the part outside (Kaufman, BIT 15, 49, 1975).
    """

    def __init__(self, fixed: LeastSquares) -> None:
        self.fixed = fixed
        self.misfit = fixed.least_misfit
        self.cost = fixed.least_cost

    def quadratic(self) -> Quadratic:
        fixed = self.fixed
        self._residues = residues = fixed.inverse @ fixed.target
        terms = fixed.pole_derivatives(residues, self.misfit)
        self._outside = terms.outside
        mixed = (fixed.inverse @ terms.inside.T) * (terms.pull @ residues.T)
        relief = (fixed.inverse @ fixed.inverse.T) * (terms.pull @ terms.pull.T)
        hessian = terms.gauss_newton - mixed - mixed.T - relief + terms.second_order
        return Quadratic(
            terms.gradient, terms.gauss_newton, terms.gauss_newton.diagonal() + self.cost, hessian
        )

    def forward(self, step: Array) -> Array:
        return np.asarray((self._outside.T * step) @ self._residues)

    def backward(self, misfit: Array) -> Array:
        return np.asarray(((self._outside @ misfit) * self._residues).sum(axis=1))

    def distance(self, step: Array) -> float:
        return float(np.abs(step).max())

    def moved(self, step: Array) -> Self:
        return type(self)(self.fixed.moved(step))


def descend_relaxed(problem: Problem, start: PoleFit, stop: Stop) -> PoleFit:
    """The minimum below `start` with residues of any sign. With one orbital, a negative one is dropped."""
    poles = start.poles
    while True:
        steps = levenberg_marquardt(PolePoint(_placed(problem, poles)), stop, tuning.FIRST_DAMPING)
        point, converged = descend(_until_residues_cancel(steps), stop, lambda _: tick())
        fit = replace(
            _as_fit(Residues(point.fixed, point.fixed.unconstrained, point.cost)), converged=converged
        )
        if problem.size > 1 or fit.residues.real.min() > 0:
            return replace(fit, is_relaxed=True)
        poles = _without(problem, fit.poles, int(fit.residues.real.argmin()))
        if not len(poles) or fit.cost > stop.rival:
            return PoleFit(np.zeros(0))


def _until_residues_cancel(steps: Iterator[Step[PolePoint]]) -> Iterator[Step[PolePoint]]:
    """At the noise, two poles may close in on each other with huge residues of both signs.

    That gains next to nothing, and makes them ever worse a start. With one orbital the negative one is
    dropped.
    """
    first = next(steps)
    yield first
    allowed = max(tuning.CANCELLING, _negative_share(first.point.fixed))
    for step in steps:
        if step.point.fixed.problem.size > 1 and _negative_share(step.point.fixed) > allowed:
            return
        yield step


def _negative_share(fixed: LeastSquares) -> float:
    """The sum of the negative eigenvalues of the residues, over that of all."""
    values = np.linalg.eigvalsh(fixed.unconstrained)
    return float(-np.minimum(values, 0).sum() / (abs(values.sum()) + 1e-300))


def descend_poles(problem: Problem, start: PoleFit, stop: Stop) -> PoleFit:
    """The minimum below `start` with positive residues. Poles that meet or lose all weight are dropped.

    A descent that is given up has residues that are valid, but need not be the best.
    """
    if start.is_exact:
        return start
    steps = _constrained_steps(_placed(problem, start.poles), stop)
    at, converged = descend(steps, stop, lambda at: record(problem, _as_fit(at)))
    if isinstance(at, CentralResidues) and at.cost - at.gap < stop.rival:
        at = direct_solution(at.fixed) or end_of_path(at.fixed, at.point)
    if not isinstance(at, CentralResidues):
        at = _pruned(at)
    fit = _as_fit(at)
    residues = problem.symmetry.project_residues(fit.residues)
    # Rounding can leave the residues of any rank worse than those that the start came with.
    if start.cost < 0.99 * fit.cost:
        return start
    return PoleFit(fit.poles, residues.real if problem.real else residues, fit.cost, converged)


def _constrained_steps(fixed: LeastSquares, stop: Stop) -> Iterator[Step[Residues]]:
    """Those of Levenberg-Marquardt while no constraint is active, and else those along the central path."""
    # Near a weak constraint, a descent would take up and give up the barrier at every step without this.
    free_below = np.inf
    while True:
        for point, prospect in levenberg_marquardt(PolePoint(fixed), stop):
            if (free := direct_solution(point.fixed)) is None:
                break
            fixed, free_below = point.fixed, 0.5 * point.cost
            yield Step(free, prospect)
        else:
            return
        if (mended := _without_misplaced_poles(point.fixed)) is not point.fixed:
            fixed = mended
            continue
        for step in central_steps(fixed, stop):
            fixed = step.point.fixed
            if fixed.least_cost < free_below and direct_solution(fixed) is not None:
                break
            yield step
        else:
            return


def _without_misplaced_poles(fixed: LeastSquares) -> LeastSquares:
    """Move the pole with the most negative residue to where it gains most, for as long as that gains much.

    In a poor start such a pole would lose its weight. The barrier would keep it in its place instead.
    """
    problem = fixed.problem
    for _ in fixed.poles:
        lowest = np.linalg.eigvalsh(fixed.unconstrained)[:, 0]
        kept = _without(problem, fixed.poles, int(lowest.argmin()))
        if lowest.min() >= 0 or not len(kept):
            break
        starts = pole_additions(problem, _with_free_residues(problem, kept), len(fixed.poles) - len(kept), 1)
        other = _placed(problem, starts[0].poles) if starts else fixed
        if other.least_cost > tuning.MISPLACED * fixed.least_cost:
            break
        fixed = other
    return fixed


def _with_free_residues(problem: Problem, poles: Array) -> PoleFit:
    fixed = _placed(problem, poles)
    return _as_fit(Residues(fixed, fixed.unconstrained, fixed.least_cost))


def _placed(problem: Problem, poles: Array) -> LeastSquares:
    """At the nearest poles that are distinct, within their limits, and have the imposed symmetry."""
    return LeastSquares(problem, _distinct(problem, problem.allowed_poles(poles)))


def _as_fit(at: Residues) -> PoleFit:
    return PoleFit(at.poles, at.matrices, at.cost, converged=False)


def _distinct(problem: Problem, poles: Array) -> Array:
    """Sorted poles, with each run of equal ones replaced by its mean."""
    apart = np.diff(problem.nodes.position(poles)) > SAME_LEVEL
    if apart.all():
        return poles
    label = np.append(0, np.cumsum(apart))
    return np.bincount(label, poles) / np.bincount(label)


def _pruned(at: Residues) -> Residues:
    """The optimum without the poles that have no weight, and with one pole for those that have met."""
    problem = at.fixed.problem
    alive = np.abs(at.scaled).max(axis=(1, 2)) > WEIGHTLESS * at.cost**0.5 + 1e-14
    if problem.symmetry.mirror is not None:
        alive = alive | alive[::-1]
    poles = _distinct(problem, at.poles[alive])
    if len(poles) in (0, len(at.poles)):
        return at
    return solve_residues(problem, problem.nodes.confine(poles))
