"""Steps in the poles' positions that minimise a quadratic model within a given radius."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.fitting.poles.curvature import Model
from hybfit.fitting.problem import Problem

# The shifts of the curvature that are tried, in units of the one that is sure to make a step short enough.
SHIFTS = np.append(0, 2.0 ** np.arange(-60, 1))[:, None]


class TrustRegion:
    """The model at `poles`, diagonalised once for all the steps that may be tried from there."""

    def __init__(self, problem: Problem, poles: Array, model: Model) -> None:
        self.is_free = ~problem.nodes.held(poles, model.gradient)
        gauss_newton = model.gauss_newton
        matrices = np.array([model.hessian, gauss_newton])
        if problem.symmetry.mirror is not None:
            # Only steps that keep the ± pairs count, so the others are given a safe curvature.
            matrices = 0.5 * (matrices - matrices[:, ::-1] + gauss_newton + gauss_newton[::-1])
        largest = gauss_newton.diagonal().max() + 1e-100
        if not self.is_free.all():
            matrices = np.where(self.is_free & self.is_free[:, None], matrices, largest * np.eye(len(poles)))
        self.values, self.vectors = np.linalg.eigh(matrices)
        # Gauss-Newton's matrix is positive but for rounding.
        self.values[1] = np.maximum(self.values[1], 0)
        self.values += 1e-15 * largest

        convex = 0 if self.values[0, 0] > 0 else 1
        along = np.where(self.is_free, model.gradient, 0) @ self.vectors[convex]
        # The fall in cost that the model promises for a step of any length.
        self.promise = float((along**2 / self.values[convex]).sum())

    def step(self, gradient: Array, radius: float) -> Array:
        """The Levenberg-Marquardt step with the least shift that moves no pole further than `radius`.

        It uses the Hessian, unless that is so far from convex that Gauss-Newton's matrix is the better guide.
        """
        gradient = np.where(self.is_free, gradient, 0)
        if self.values[0, 0] > 0:
            newton = -self.vectors[0] @ (gradient @ self.vectors[0] / self.values[0])
            if np.abs(newton).max() <= radius:
                return newton
        shifts = SHIFTS * (np.linalg.norm(gradient) / radius)
        for values, vectors in zip(self.values, self.vectors, strict=True):
            steps = -(gradient @ vectors / (values + max(-2 * values[0], 0) + shifts)) @ vectors.T
            too_long = np.count_nonzero(np.abs(steps[:-1]).max(axis=1) > radius)
            if values[0] > 0 or too_long:
                break
        return steps[too_long]
