"""The cost to second order in the poles' positions u, with the residues following at their optimum.

The gradient is the paper's envelope formula. On the central path "the cost" includes the barrier, whose
curvature tells a step of the constraints before it meets them.
"""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, dagger, pack, unpack
from hybfit.fitting.sdp import CentralResidues, Residues, diagonal_matrices

# The responses of the residues are solved for as accurately as a step of this length in u needs them.
TYPICAL_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Model:
    """Derivatives of half the cost."""

    gradient: Array
    gauss_newton: Array
    hessian: Array


@dataclass(frozen=True, eq=False)
class CentralModel(Model):
    """The same on the central path, with what a change of the barrier μ does."""

    drift: Array  # the derivative of the gradient by μ
    responses: Array  # the derivatives of x by each u and, last, by μ: shape (poles + 1, poles, size, size)


class _Terms:
    """The derivatives at fixed residues, split into what other residues could take up and what not."""

    def __init__(self, at: Residues) -> None:
        fixed = at.fixed
        column, slope, bend = fixed.kernel_derivatives()
        self.residues = pack(at.scaled)
        misfit = column.T @ self.residues - fixed.problem.data
        # The slope of each column lies almost within the span Q of the columns.
        self.inside = slope @ fixed.basis
        outside = slope - self.inside @ fixed.basis.T
        self.pull = slope @ misfit
        self.gradient = (self.pull * self.residues).sum(axis=1)
        self.gauss_newton = (outside @ outside.T) * (self.residues @ self.residues.T)
        self.second_order = np.diag(((bend @ misfit) * self.residues).sum(axis=1))


def free_model(at: Residues) -> Model:
    """The model where no constraint is active. The residues then follow by plain least squares."""
    terms, inverse = _Terms(at), at.fixed.inverse
    mixed = (inverse @ terms.inside.T) * (terms.pull @ terms.residues.T)
    relief = (inverse @ inverse.T) * (terms.pull @ terms.pull.T)
    hessian = terms.gauss_newton - mixed - mixed.T - relief + terms.second_order
    return Model(terms.gradient, terms.gauss_newton, hessian)


def central_model(at: CentralResidues) -> CentralModel:
    """The model on the central path, where the residues follow by the system of a Newton step."""
    terms, fixed, frame = _Terms(at), at.fixed, at.point.frame
    count = len(frame)
    # Moving pole k shifts the fit by shifts[k], in the basis Q, and pulls on residue k.
    shifts = terms.inside[:, :, None] * terms.residues[:, None, :]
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
    gradient = terms.gradient - taken_up @ fixed.shortfall(at.scaled).ravel() + at.barrier * drift
    hessian = gauss_newton + mixed + mixed.T + terms.second_order
    return CentralModel(gradient, gauss_newton, hessian, drift, responses)
