"""The normal equations of the site fit, from products of N_b × N_b matrices. The Jacobian is never formed.

With X_l = w_l w_lᴴ, G = KᵀK and S[l, m] = w_mᴴ w_l, a change δw gives

    ‖K δX‖² = 2 Σ G[l, m] Re(S[l, m] δw_lᴴ δw_m + δw_lᴴ w_m δw_mᴴ w_l).

The matrix is built in the shape (sites, width, sites, width), where width is that of a step. Within a site
the last index is δu, and complex couplings alternate between their real and imaginary parts.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from hybfit.core.arrays import Array, unpack
from hybfit.fitting.sites.point import Point


class NormalEquations:
    """The gradient and the damped curvature of half of the cost at one point."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self.gradient = point.backward(point.misfit)
        overlap = point.products[0]
        slope = point.kernel[1]
        between_positions = (slope @ slope.T) * np.abs(overlap) ** 2
        self._gauss_newton = _gauss_newton(point, between_positions)
        # The damping of each unknown, in the shape of a step. All couplings of a site have the same, so
        # that steps do not depend on the basis of the orbitals.
        self.scale = np.empty_like(self.gradient)
        self.scale[:, :-1] = 2 * overlap.diagonal().real[:, None] + point.cost**0.5
        self.scale[:, -1] = between_positions.diagonal() + point.cost

    def factorise(self, damping: float, exact: bool) -> bool:
        """Prepare `solve`, with the true Hessian if `exact`. False if the matrix is not positive definite."""
        matrix = self._gauss_newton.copy()
        if exact:
            _add_second_order(self.point, np.einsum("lalb->lab", matrix))
        matrix = matrix.reshape(self.gradient.size, -1)
        np.einsum("ii->i", matrix)[...] += damping * self.scale.ravel()
        # LAPACK is called directly, since at these sizes scipy's checks take as long as the work.
        self._cholesky, info = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        return info == 0

    def solve(self, right: Array) -> Array:
        return np.asarray(dpotrs(self._cholesky, right.ravel(), lower=True)[0]).reshape(right.shape)


def _gauss_newton(point: Point, between_positions: Array) -> Array:
    """JᵀJ. The calls of `einsum` without a sum are views of its diagonals."""
    overlap, gram, mixed = point.products
    vectors = point.vectors
    gram = 2 * gram
    padding = np.zeros(len(vectors))
    matrix = _crossed(gram, point.join(padding, vectors))
    if not point.problem.real:
        matrix -= _crossed(gram, point.join(padding, 1j * vectors))
        twist = (gram * overlap.imag)[:, :, None]
        np.einsum("lama->lma", matrix[:, 0:-1:2, :, 1:-1:2])[...] -= twist
        np.einsum("lama->lma", matrix[:, 1:-1:2, :, 0:-1:2])[...] += twist
    np.einsum("lama->lma", matrix[:, :-1, :, :-1])[...] += (gram * overlap.real)[:, :, None]
    with_positions = ((2 * mixed * overlap)[:, :, None] * vectors).view(float)
    matrix[:, :-1, :, -1] = with_positions.transpose(0, 2, 1)
    matrix[:, -1, :, :-1] = with_positions.transpose(1, 0, 2)
    matrix[:, -1, :, -1] = between_positions
    return matrix


def _crossed(gram: Array, vectors: Array) -> Array:
    """T[l, a, m, b] = G[l, m] v[m, a] v[l, b], in C order and with long inner loops."""
    count, width = vectors.shape
    rows = (gram[:, :, None] * vectors[:, None, :]).reshape(count, 1, -1)
    return (rows * np.repeat(vectors.T, width, axis=1)).reshape(count, width, count, width)


def _add_second_order(point: Point, blocks: Array) -> None:
    """Add the misfit's share of the Hessian, which acts within each site, to the diagonal `blocks`."""
    moments = point.kernel @ point.misfit
    moment = 2 * unpack(moments[0], point.problem.real)
    if point.problem.real:
        blocks[:, :-1, :-1] += moment
    else:
        blocks[:, 0:-1:2, :-1] += np.ascontiguousarray(moment.conj()).view(float)
        blocks[:, 1:-1:2, :-1] += np.ascontiguousarray(1j * moment.conj()).view(float)
    slope_pulls, curve_pulls = point.pulls(moments[1:])
    with_position = point.join(point.along(curve_pulls), 2 * slope_pulls)
    blocks[:, -1] += with_position
    blocks[:, :-1, -1] += with_position[:, :-1]
