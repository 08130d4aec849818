"""The descent of poles whose residues press against their cones.

The poles and the barrier of the interior-point method descend together. The barrier smooths the corners that
the constraints give the cost, and keeps a pole from losing its weight before it has found a better place.
Here "the cost" includes the barrier, whose curvature tells a step of the constraints before it meets them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, dagger, pack, unpack
from hybfit.fitting import tuning
from hybfit.fitting.optimize import Step, Stop
from hybfit.fitting.sdp import (
    CentralResidues,
    Interior,
    LeastSquares,
    diagonal_matrices,
    follow_path,
    newton_step,
)

# A gap of this share of the cost no longer shifts the poles. The rest of the path is left to the residues.
HARMLESS_GAP = 1e-6
# The responses of the residues are solved for as accurately as a step of this length in u needs them.
TYPICAL_STEP = 0.1
# The shifts of the curvature that are tried, in units of the one that is sure to make a step short enough.
SHIFTS = np.append(0, 2.0 ** np.arange(-60, 1))[:, None]


def central_steps(fixed: LeastSquares, stop: Stop) -> Iterator[Step[CentralResidues]]:
    """The steps from the poles of `fixed`."""
    descent = _Descent(follow_path(fixed, tuning.WIDEST_GAP))
    tries = 0
    while True:
        at = descent.at
        yield Step(at, max(descent.prospect, (at.gap - HARMLESS_GAP * at.cost) / 3))
        while descent.at is at:
            tries += 1
            descent.step(stop.least_gain(at.cost, tries))


class _Descent:
    """The state of one descent: the residues `at` the present poles, the model there, and the trust in it."""

    def __init__(self, at: CentralResidues) -> None:
        self.radius = tuning.LONGEST_STEP / 2
        self.pace = np.inf  # a running mean of what the last steps gained
        self.has_failed = False  # whether a step from the present model has failed
        self._move_to(at)

    @property
    def prospect(self) -> float:
        """What the poles can still gain, by the model and by the pace of the descent."""
        return min(self.region.promise, tuning.HORIZON * tuning.SPAN * self.pace)

    def step(self, enough: float) -> None:
        """Try one step. Gains under `enough` are of no interest."""
        at = self.at
        wanted_gap = min(tuning.GAP_OVER_GAIN * self.prospect, tuning.WIDEST_GAP * at.cost)
        fall = min(1, max(tuning.FASTEST_GAP_FALL, wanted_gap / at.gap, enough / at.gap))
        step, barrier, change = self._predict((fall - 1) * at.barrier)

        fixed = at.fixed.moved(step)
        point = Interior(at.point.frame, at.point.pair + change)
        # A step may end the nearer to the boundary, the more it lowers the barrier.
        if at.point.reach(change) * (1 - 0.2 * barrier / at.barrier) < 1:
            point = point.made_central(barrier, fixed.variances / tuning.FIRMNESS)
        trial, corrections = None, 0
        if fixed.least_cost < at.cost + at.gap:
            trial, corrections = _corrected(fixed, point, barrier)
        gain = 0.0 if trial is None else at.merit(barrier) - trial.merit(barrier)
        if trial is not None and gain > 0:
            self.pace = gain if self.pace == np.inf else 0.5 * (self.pace + gain)
            if corrections == 1:
                self.radius = min(tuning.LONGEST_STEP / 2, max(self.radius, 2 * np.abs(step).max()))
            self._move_to(trial)
            return

        is_model_in_doubt, self.has_failed = self.has_failed, True
        if fall > tuning.STEEP_FALL:
            self.radius = 0.4 * np.abs(step).max() + 1e-12
        if fall <= tuning.STEEP_FALL or is_model_in_doubt:
            # The residues go down the path on their own, which also gives a fresh model.
            self._move_to(follow_path(at.fixed, min(fall, 0.5) * at.gap / at.cost, at.point))

    def _predict(self, shift: float) -> tuple[Array, float, Array]:
        """A step in the poles with a `shift` of the barrier, the new barrier, and the change of x and z."""
        at, model = self.at, self.model
        problem = at.fixed.problem
        for _ in range(4):
            step = self.region.step(model.gradient + shift * model.drift, self.radius)
            poles = problem.nodes.confine(
                problem.symmetry.project_poles(problem.nodes.shifted(at.poles, step))
            )
            step = problem.nodes.position(poles) - problem.nodes.position(at.poles)
            primal = np.tensordot(np.append(step, shift), model.responses, 1)
            change = np.array([primal, diagonal_matrices(shift / at.levels) - primal])
            share = min(1, tuning.OVERSHOOT * at.point.reach(change))
            if share > 0.5:
                break
            # A shorter radius keeps the stiff part of the step whole, which a share of the step would not.
            self.radius = np.abs(step).max() * max(1.6 * share, 0.2) + 1e-12
        return share * step, at.barrier + share * shift, share * change

    def _move_to(self, at: CentralResidues) -> None:
        self.at = at
        self.model = central_model(at)
        self.region = TrustRegion(self.model, is_mirrored=at.fixed.problem.symmetry.mirror is not None)
        self.has_failed = False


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


class CentralModel(NamedTuple):
    """The derivatives of half of the cost by the poles' positions u, with the residues following."""

    gradient: Array
    gauss_newton: Array
    hessian: Array
    drift: Array  # the derivative of the gradient by the barrier μ
    responses: Array  # the derivatives of x by each u and, last, by μ: shape (poles + 1, poles, size, size)


def central_model(at: CentralResidues) -> CentralModel:
    """The residues follow by the system of a Newton step."""
    fixed, frame = at.fixed, at.point.frame
    count = len(frame)
    residues, shortfall = pack(at.scaled), fixed.shortfall(at.scaled)
    terms = fixed.pole_derivatives(residues, fixed.least_misfit - fixed.basis @ shortfall)

    # Moving pole k shifts the fit by shifts[k], in the basis Q, and pulls on residue k.
    shifts = terms.inside[:, :, None] * residues[:, None, :]
    shortfalls = np.concatenate([-shifts, np.zeros_like(shifts[:1])])
    forces = np.zeros((count + 1, *frame.shape), frame.dtype)
    forces[range(count), range(count)] = -dagger(frame) @ unpack(terms.pull, fixed.problem.real) @ frame
    # The change of μ is scaled like a typical step, since all right-hand sides share one accuracy.
    forces[-1] = diagonal_matrices(at.barrier / TYPICAL_STEP / at.levels)
    responses = at.system.solve(shortfalls, forces, accuracy=count * at.barrier / TYPICAL_STEP**2)
    responses[-1] *= TYPICAL_STEP / at.barrier

    # The cost is evaluated along these responses, so that their errors count only to second order.
    changes = pack(frame @ responses[:-1] @ dagger(frame))
    taken_up = (fixed.triangle @ changes).reshape(count, -1)
    left_over = taken_up + shifts.reshape(count, -1)
    strain = pack(responses[:-1]).reshape(count, -1)
    gauss_newton = terms.gauss_newton + left_over @ left_over.T + strain @ strain.T
    mixed = np.einsum("kla,la->kl", changes, terms.pull)
    drift = -strain @ pack(np.linalg.inv(at.point.pair[0])).ravel()
    gradient = terms.gradient - taken_up @ shortfall.ravel() + at.barrier * drift
    hessian = gauss_newton + mixed + mixed.T + terms.second_order
    return CentralModel(gradient, gauss_newton, hessian, drift, responses)


class TrustRegion:
    """A model, diagonalised once for all the steps that may be tried from its poles."""

    def __init__(self, model: CentralModel, is_mirrored: bool) -> None:
        gauss_newton = model.gauss_newton
        matrices = np.array([model.hessian, gauss_newton])
        if is_mirrored:
            # Only steps that keep the ± pairs count, so the others are given a safe curvature.
            matrices = 0.5 * (matrices - matrices[:, ::-1] + gauss_newton + gauss_newton[::-1])
        # So is a pole that is held at a limit, which has no derivatives.
        largest = gauss_newton.diagonal().max() + 1e-100
        matrices += np.diag(np.where(gauss_newton.diagonal() == 0, largest, 0))

        self.values, self.vectors = np.linalg.eigh(matrices)
        # Gauss-Newton's matrix is positive but for rounding.
        self.values[1] = np.maximum(self.values[1], 0)
        self.values += 1e-15 * largest
        convex = 0 if self.values[0, 0] > 0 else 1
        # The fall in cost that the model promises for a step of any length.
        self.promise = float(((model.gradient @ self.vectors[convex]) ** 2 / self.values[convex]).sum())

    def step(self, gradient: Array, radius: float) -> Array:
        """The step with the least shift of the curvature that moves no pole further than `radius`.

        It uses the Hessian, unless that is so far from convex that Gauss-Newton's matrix is the better guide.
        """
        if self.values[0, 0] > 0:
            newton = -self.vectors[0] @ (gradient @ self.vectors[0] / self.values[0])
            if np.abs(newton).max() <= radius:
                return np.asarray(newton)
        shifts = SHIFTS * (np.linalg.norm(gradient) / radius)
        for values, vectors in zip(self.values, self.vectors, strict=True):
            steps = -(gradient @ vectors / (values + max(-2 * values[0], 0) + shifts)) @ vectors.T
            too_long = np.count_nonzero(np.abs(steps[:-1]).max(axis=1) > radius)
            if values[0] > 0 or too_long:
                break
        return np.asarray(steps[too_long])
