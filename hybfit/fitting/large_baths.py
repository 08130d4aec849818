"""Preconditioned L-BFGS on the matrices of a bath, for baths too large for their normal equations.

In a large bath the data hardly tell neighbouring sites apart. In terms of energies and couplings, the
valleys of the cost are then narrow and curved. They are wide and nearly straight in terms of a full
Hermitian matrix H and the couplings B in a fixed basis of the bath. The sites are the eigenstates of H.

To first order, δH changes Δ by Σ_lm δH_lm c_l c_mᴴ, where c_l(z) = V_l / (z − ε_l). If P is the Gramian of
the c_l, the products of the orthonormal functions P^(−1/2) c are nearly a tight frame. So the steps

    δH = −P⁻¹ (∂cost/∂H) P⁻¹,     δB = −P⁻¹ (∂cost/∂B)

come close to Gauss-Newton's, at the price of a few products of N_b × N_b matrices. L-BFGS learns the rest.
H and B are held side by side in one array [H B], and so are gradients and steps.
"""

import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np

from hybfit.core.arrays import Array, dagger, outer, pack, squared_norm, unpack
from hybfit.fitting import tuning
from hybfit.fitting.optimize import Step
from hybfit.fitting.problem import SAME_LEVEL, Problem, Sites, without_drift


def quasi_newton(problem: Problem, start: Sites) -> Iterator[Step["MatrixPoint"]]:
    """The steps from `start`, each of a few updates."""
    optimiser = _Optimiser(problem, start)
    yield Step(optimiser.point)
    for step in itertools.count(1):
        can_go_on = optimiser.step()
        if problem.symmetry and step % tuning.SYMMETRIC_STEPS == 0:
            optimiser = _Optimiser(problem, optimiser.point.sites())
        yield Step(optimiser.point)
        if not can_go_on:
            return


class MatrixPoint:
    """A bath as [H B], with its sites and its cost."""

    def __init__(self, problem: Problem, matrices: Array) -> None:
        self.problem = problem
        count = len(matrices)
        energies, self.states = np.linalg.eigh(matrices[:, :count])
        self.energies = problem.nodes.confine(energies)
        self.couplings = dagger(self.states) @ matrices[:, count:]
        self.matrices = matrices
        if not np.array_equal(energies, self.energies):
            hamiltonian = (self.states * self.energies) @ dagger(self.states)
            self.matrices = np.hstack([hamiltonian, matrices[:, count:]])
        self.kernel = problem.nodes.kernel(self.energies, 1)
        self.misfit = self.kernel[0].T @ pack(outer(self.couplings)) - problem.data
        self.cost = squared_norm(self.misfit) + problem.floor

    def sites(self) -> Sites:
        return Sites(self.energies, self.couplings, self.cost, converged=False)

    def gradient(self) -> tuple[Array, Array]:
        """The gradient by [H B], and as columns the states that it presses against a limit of the energies.

        With M(ε) the moment of the misfit with the kernel, ∂cost/∂H_lm is the divided difference
        2 V_mᴴ (M(ε_l) − M(ε_m)) V_l / (ε_l − ε_m). Between degenerate sites it has M′(ε) instead.
        """
        energies, couplings = self.energies, self.couplings
        moments = unpack(self.kernel @ self.misfit, self.problem.real)
        pulls = (moments @ couplings[:, :, None])[..., 0]
        values, slopes = pulls @ dagger(couplings)
        gaps = energies[:, None] - energies
        is_degenerate = np.abs(gaps) < SAME_LEVEL * (1 + np.abs(energies))
        is_degenerate |= is_degenerate.T
        gaps[is_degenerate] = 1
        half = np.where(is_degenerate, slopes, 2 * values / gaps)
        is_held = self.problem.nodes.held(energies, slopes.diagonal().real)
        by_hamiltonian = (half + dagger(half)) @ dagger(self.states)
        held = self.states[:, is_held]
        return _leaving_still(held, self.states @ np.hstack([by_hamiltonian, 4 * pulls[0]])), held


class GramianPreconditioner:
    """The map from a gradient to a step, with the Gramian of one point.

    A change of H acts through products of two functions c. Those have the norm that the cost gives them if
    the Gramian weights node n with ν_n = g_n ‖P^(−1/2) c(z_n)‖², which are the Lewis weights of the 4-norm.
    """

    def __init__(self, point: MatrixPoint, node_weights: Array | None) -> None:
        problem = point.problem
        overlap = point.couplings @ dagger(point.couplings)
        resolvent = problem.nodes.resolvent(point.energies)
        damping = tuning.GRAMIAN_DAMPING * point.cost**0.5 / np.linalg.norm(point.kernel[0], axis=1)

        # The weights are a fixed point. Each preconditioner goes on from those of the one before.
        cost_weights = problem.nodes.roots**2
        rounds = 3 if node_weights is None else 1
        if node_weights is None:
            node_weights = cost_weights / np.sqrt(np.cumsum(cost_weights))
        for _ in range(rounds):
            kernel = (resolvent * np.sqrt(node_weights)).view(float)
            gram = kernel @ kernel.T
            inverse = np.linalg.inv(gram * overlap + np.diag(damping * gram.diagonal()))
            leverage = np.einsum("ln,ln->n", resolvent.conj(), (inverse * overlap.T) @ resolvent).real
            node_weights = np.sqrt(node_weights * cost_weights * np.abs(leverage) / problem.size)
        self.node_weights = node_weights
        self.inverse = point.states @ inverse @ dagger(point.states)
        self.coupling_scale = tuning.COUPLING_SHARE * node_weights.sum() / cost_weights.sum()

    def __call__(self, gradient: Array) -> Array:
        count = len(gradient)
        step = self.inverse @ gradient
        step[:, :count] = step[:, :count] @ self.inverse
        step[:, count:] *= self.coupling_scale
        return step


class _Optimiser:
    """L-BFGS (Nocedal and Wright, Numerical Optimization, algorithm 7.4) with a backtracking line search."""

    def __init__(self, problem: Problem, start: Sites) -> None:
        start = without_drift(problem, start)
        self.point = MatrixPoint(problem, np.hstack([np.diag(start.energies), start.couplings]))
        self.gradient, self.held = self.point.gradient()
        self.node_weights: Array | None = None
        # Each update's move s, the change y of the gradient, and their product.
        self.memory: deque[tuple[Array, Array, float]] = deque(maxlen=tuning.MEMORY)

    def step(self) -> bool:
        """A few updates with a new preconditioner. False if the cost can fall no further."""
        precondition = GramianPreconditioner(self.point, self.node_weights)
        self.node_weights = precondition.node_weights
        scale = tuning.FIRST_SCALE
        if self.memory:
            _, change, product = self.memory[-1]
            scale = product / _dot(change, precondition(change))
        for _ in range(tuning.UPDATES_PER_STEP):
            if self._update(self._direction(precondition, scale)):
                continue
            if not self.memory:
                return False
            self.memory.clear()
        return True

    def _direction(self, precondition: GramianPreconditioner, scale: float) -> Array:
        remainder = -self.gradient
        amounts = []
        for move, change, product in reversed(self.memory):
            amounts.append(_dot(move, remainder) / product)
            remainder -= amounts[-1] * change
        direction = precondition(scale * remainder)
        for (move, change, product), amount in zip(self.memory, reversed(amounts), strict=True):
            direction += (amount - _dot(change, direction) / product) * move
        return _leaving_still(self.held, direction)

    def _update(self, direction: Array) -> bool:
        """Move along `direction` as far as the cost falls. False if it does not."""
        point = self.point
        slope = _dot(self.gradient, direction)
        length = 1.0
        # Below this gain, the rounding of the cost decides.
        while -slope * length > 1e-15 * point.cost**0.5 and length > 1e-8:
            trial = MatrixPoint(point.problem, point.matrices + length * direction)
            if trial.cost < point.cost + 1e-4 * length * slope:
                self._accept(trial)
                return True
            # The minimum of the parabola through what is known, within safe limits.
            excess = trial.cost - point.cost - length * slope
            length *= min(max(-0.5 * length * slope / excess, 0.1), 0.5)
        return False

    def _accept(self, trial: MatrixPoint) -> None:
        gradient, self.held = trial.gradient()
        move = trial.matrices - self.point.matrices
        change = gradient - self.gradient
        product = _dot(move, change)
        if product > 0:
            self.memory.append((move, change, product))
        self.point, self.gradient = trial, gradient


def _leaving_still(states: Array, step: Array) -> Array:
    """`step` without the part of δH that moves the energies of these states."""
    if states.size:
        hamiltonian = step[:, : len(step)]
        hamiltonian -= states @ (dagger(states) @ hamiltonian @ states) @ dagger(states)
    return step


def _dot(first: Array, second: Array) -> float:
    return float(np.vdot(first, second).real)
