"""The outer problem: a local minimum over the poles, with the residues solved for at every step.

Where the unconstrained residues are positive, this is Newton's method on the variable projection. Otherwise
the poles and the barrier of the interior-point method descend together. The barrier smooths the corners that
the constraints give the cost, and keeps a pole from losing its weight before it has found a better place. It
is held at a few times what the poles can still gain, so that one linear system is enough for most steps.
"""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.fitting.nodes import Nodes
from hybfit.fitting.poles.additions import without_misplaced_poles
from hybfit.fitting.poles.curvature import CentralModel, Model, central_model, free_model
from hybfit.fitting.poles.trust_region import TrustRegion
from hybfit.fitting.problem import EXACT, PoleFit, Problem, crawl
from hybfit.fitting.sdp import (
    ROUNDING,
    CentralResidues,
    Interior,
    LeastSquares,
    Residues,
    diagonal_matrices,
    direct_solution,
    end_of_path,
    follow_path,
    newton_step,
    solve_residues,
)
from hybfit.fitting.watch import record

# No pole moves further than this in one step, in its position u.
LONGEST_STEP = 1.0
# Poles closer than this in u are one pole.
SAME_POLE = 1e-6
# A pole has lost its weight if its scaled residue is under this share of the misfit.
WEIGHTLESS = 1e-4
# The duality gap of the barrier is at most this share of the cost.
WIDEST_GAP = 0.5
# A gap of this share of the cost no longer shifts the poles. The rest of the path is left to the residues.
HARMLESS_GAP = 1e-6
# The gap is held at this many times what the poles can still gain.
GAP_OVER_GAIN = 15
# In one step the gap falls to no less than this share of itself.
FASTEST_FALL = 0.03
# If a step fails that lowers the gap to under this share, that is taken to be the cause.
STEEP_FALL = 0.1
# What can still be gained is taken to be at most this many steps at the present pace.
HORIZON = 30
# A step may be this many times as long as the straight way to the boundary of the cones.
OVERSHOOT = 3
# Such a step is bent back as if the data held each residue this many times more firmly than they do.
FIRMNESS = 30
# After n failed steps with the barrier, a descent must gain this times n³ of the cost to go on.
SETBACK_RTOL = 1e-8


def refine_poles(
    problem: Problem, poles: Array, maxiter: int, tolerance: float = 1e-10, rival: float = np.inf
) -> PoleFit:
    """Descend from `poles` until the cost can fall by less than `tolerance` of itself.

    Poles that meet or lose all weight are dropped. A descent with no prospect of beating the cost `rival`
    ends early, with residues that are valid but need not be the best.
    """
    descent = _Descent(problem, poles)
    converged = False
    for iteration in range(maxiter + 1):
        at = descent.at
        # A long descent is following a flat valley, and so must gain ever more to go on.
        enough = max(tolerance, crawl(iteration), SETBACK_RTOL * descent.setbacks**3) * at.cost + ROUNDING
        converged = descent.prospect <= enough and at.gap <= 3 * enough + HARMLESS_GAP * at.cost
        if converged or iteration == maxiter:
            break
        if iteration > 1 and at.cost - at.gap - 5 * descent.region.promise > rival:
            return _as_fit(at, False)
        descent.step(enough)
    at = descent.at
    if converged and not isinstance(at, CentralResidues):
        at = descent.after_last_step()
    if isinstance(at, CentralResidues):
        at = _pruned(direct_solution(at.fixed) or end_of_path(at.fixed, at.point))
    fit = _as_fit(at, converged)
    residues = problem.symmetry.project_residues(fit.residues)
    return replace(fit, residues=residues.real if problem.real else residues)


def moved(problem: Problem, poles: Array, step: Array | float) -> Array:
    """The poles after a step in their positions, within their limits and with the imposed symmetry."""
    nodes = problem.nodes
    return nodes.confine(problem.symmetry.project_poles(nodes.energy(nodes.position(poles) + step)))


class _Descent:
    """The state of one descent: the residues `at` the present poles, the model there, and the trust in it."""

    def __init__(self, problem: Problem, poles: Array) -> None:
        self.problem = problem
        self.radius = LONGEST_STEP
        self.pace = np.inf  # a running mean of what the last steps gained
        self.setbacks = 0  # the steps with the barrier that have failed
        self.has_failed = False  # whether a step from the present model has failed
        # Under this cost, the barrier is given up wherever no constraint is active.
        self.free_below = np.inf
        fixed = LeastSquares(problem, _distinct(problem.nodes, moved(problem, np.sort(poles), 0.0)))
        at = direct_solution(fixed)
        if at is None:
            fixed = without_misplaced_poles(fixed)
            at = direct_solution(fixed) or follow_path(fixed, WIDEST_GAP)
        self._move_to(at)

    @property
    def prospect(self) -> float:
        """What the poles can still gain, by the model and by the pace of the descent."""
        return min(self.region.promise, HORIZON * self.pace)

    def step(self, enough: float) -> None:
        """Try one step. Gains under `enough` are of no interest."""
        if isinstance(self.at, CentralResidues) and isinstance(self.model, CentralModel):
            self._central_step(self.at, self.model, enough)
        else:
            self._free_step()

    def after_last_step(self) -> Residues:
        """The residues after one more Newton step, which gains little but doubles the poles' digits."""
        at = self.at
        step = self.region.step(self.model.gradient, self.radius)
        trial = direct_solution(LeastSquares(self.problem, moved(self.problem, at.poles, step)))
        return _pruned(trial) if trial is not None and trial.cost <= at.cost else at

    def _free_step(self) -> None:
        at = self.at
        step = self.region.step(self.model.gradient, self.radius)
        fixed = LeastSquares(self.problem, moved(self.problem, at.poles, step))
        if fixed.least_cost >= at.cost:
            self._reject(step)
        elif (trial := direct_solution(fixed) or direct_solution(without_misplaced_poles(fixed))) is None:
            # Near a weak constraint, a descent would otherwise take up and give up the barrier at every step.
            self.free_below = 0.5 * at.cost
            self._move_to(follow_path(at.fixed, min(WIDEST_GAP, GAP_OVER_GAIN * self.prospect / at.cost)))
        elif trial.cost < at.cost:
            self._accept(trial, step, at.cost - trial.cost)
        else:
            self._reject(step)

    def _central_step(self, at: CentralResidues, model: CentralModel, enough: float) -> None:
        wanted_gap = min(GAP_OVER_GAIN * self.prospect, WIDEST_GAP * at.cost)
        fall = min(1, max(FASTEST_FALL, wanted_gap / at.gap, enough / at.gap))
        step, barrier, change = self._predict(at, model, (fall - 1) * at.barrier)
        fixed = LeastSquares(self.problem, moved(self.problem, at.poles, step))
        point = Interior(at.point.frame, at.point.pair + change)
        # A step may end the nearer to the boundary, the more it lowers the barrier.
        if at.point.reach(change) * (1 - 0.2 * barrier / at.barrier) < 1:
            point = point.made_central(barrier, fixed.variances / FIRMNESS)
        trial, corrections = None, 0
        if fixed.least_cost < at.cost + at.gap:
            trial, corrections = _corrected(fixed, point, barrier)
        gain = 0.0 if trial is None else at.merit(barrier) - trial.merit(barrier)
        if trial is not None and gain > 0:
            self._accept(trial, step, gain, may_grow=corrections == 1)
            return
        self.setbacks += 1
        is_model_in_doubt = self.has_failed
        if fall > STEEP_FALL:
            self._reject(step)
        if fall <= STEEP_FALL or is_model_in_doubt:
            # The residues go down the path on their own, which also gives a fresh model.
            self._move_to(follow_path(at.fixed, min(fall, 0.5) * at.gap / at.cost, at.point))

    def _predict(self, at: CentralResidues, model: CentralModel, shift: float) -> tuple[Array, float, Array]:
        """A step in the poles with a `shift` of the barrier, the new barrier, and the change of x and z."""
        nodes = self.problem.nodes
        for _ in range(4):
            step = self.region.step(model.gradient + shift * model.drift, self.radius)
            step = nodes.position(moved(self.problem, at.poles, step)) - nodes.position(at.poles)
            primal = np.tensordot(np.append(step, shift), model.responses, 1)
            change = np.array([primal, diagonal_matrices(shift / at.levels) - primal])
            share = min(1, OVERSHOOT * at.point.reach(change))
            if share > 0.5:
                break
            # A shorter radius keeps the stiff part of the step whole, which a share of the step would not.
            self.radius = np.abs(step).max() * max(1.6 * share, 0.2) + 1e-12
        return share * step, at.barrier + share * shift, share * change

    def _accept(self, trial: Residues, step: Array, gain: float, may_grow: bool = True) -> None:
        self.pace = gain if self.pace == np.inf else 0.5 * (self.pace + gain)
        if may_grow:
            self.radius = min(LONGEST_STEP, max(self.radius, 2 * np.abs(step).max()))
        self._move_to(trial)

    def _reject(self, step: Array) -> None:
        self.has_failed = True
        self.radius = 0.4 * np.abs(step).max() + 1e-12
        # The cost is too small for its rounding, or the step is.
        if self.at.cost < EXACT or self.radius < 1e-9 or self.region.promise < 1e-9 * self.at.cost:
            self.pace = 0.0

    def _move_to(self, at: Residues) -> None:
        if isinstance(at, CentralResidues) and at.fixed.least_cost < self.free_below:
            at = direct_solution(at.fixed) or at
        if isinstance(at, CentralResidues):
            self.model: Model = central_model(at)
        else:
            at = _pruned(at)
            self.model = free_model(at)
        self.at, self.has_failed = at, False
        self.region = TrustRegion(self.problem, at.poles, self.model)
        record(self.problem, _as_fit(at, False))


def _corrected(fixed: LeastSquares, point: Interior, barrier: float) -> tuple[CentralResidues | None, int]:
    """The central residues, if a few Newton steps reach them from a predicted `point`, and those steps."""
    for steps in range(1, 4):
        try:
            trial, length = newton_step(fixed, point, barrier)
        except np.linalg.LinAlgError:
            break
        if length == 1:
            return trial, steps
        if length < 0.3:
            break
        point = trial.point
    return None, steps


def _as_fit(at: Residues, converged: bool) -> PoleFit:
    order = np.argsort(at.poles)
    return PoleFit(at.poles[order], at.matrices[order], at.cost, converged)


def _distinct(nodes: Nodes, poles: Array) -> Array:
    """Sorted poles, with each run of equal ones replaced by its mean."""
    positions = nodes.position(poles)
    apart = positions[1:] - positions[:-1] > SAME_POLE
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
    poles = _distinct(problem.nodes, np.sort(at.poles[alive]))
    if len(poles) in (0, len(at.poles)):
        return at
    return solve_residues(problem, problem.nodes.confine(poles))
