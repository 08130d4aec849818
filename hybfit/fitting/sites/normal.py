"""The normal equations of the site fit, from N_b × N_b products. The Jacobian is never formed.

With X_l = w_l w_lᴴ, G = KᵀK and S[l, m] = w_mᴴ w_l, a change δw gives

    ‖K δX‖² = 2 Σ G[l, m] Re(S[l, m] δw_lᴴ δw_m + δw_lᴴ w_m δw_mᴴ w_l).
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from hybfit.core.arrays import Array, dagger, unpack
from hybfit.fitting.sites.point import Point

# Systems with more unknowns are solved by conjugate gradients. Those stall near an exact fit, so under
# the cost `FINE` the second limit holds.
DENSE_LIMIT, FINE_DENSE_LIMIT, FINE = 550, 2000, 2e-7
# Conjugate gradients end after so many steps, or once as many again would add that share to the gain.
CG_STEPS, CG_GAIN = 100, 1e-2
# The preconditioner takes each pair's rotation alone. Pairs share sites, so each is made this much stiffer.
PAIR_STIFFNESS = 10


def normal_equations(at: Point) -> "NormalEquations":
    unknowns = at.vectors.view(float).size + len(at.energies)
    return (Factorised if unknowns <= (FINE_DENSE_LIMIT if at.cost < FINE else DENSE_LIMIT) else Iterated)(at)


class NormalEquations(ABC):
    def __init__(self, at: Point) -> None:
        self.at, self.gradient = at, at.backward(at.misfit)
        self.overlap, self.gram, self.mixed = at.products
        self.levels = (at.kernel[1] @ at.kernel[1].T) * np.abs(self.overlap) ** 2
        # One number damps all of a site's couplings, so that steps turn with the orbital basis.
        self.scale = np.empty_like(self.gradient)
        self.scale[:, :-1] = 2 * self.overlap.diagonal().real[:, None] + at.cost**0.5
        self.scale[:, -1] = self.levels.diagonal() + at.cost

    @abstractmethod
    def prepare(self, damping: float, exact: bool) -> bool:
        """For `solve`, with the Hessian if `exact`. False if that matrix is not known to be positive."""

    @abstractmethod
    def solve(self, right: Array) -> Array: ...


class Factorised(NormalEquations):
    def prepare(self, damping: float, exact: bool) -> bool:
        matrix = self._gauss_newton()
        if exact:
            self._add_second_order(np.einsum("lalb->lab", matrix))
        matrix = matrix.reshape(self.gradient.size, -1)
        np.einsum("ii->i", matrix)[...] += damping * self.scale.ravel()
        self.cholesky, info = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        return not info

    def solve(self, right: Array) -> Array:
        return np.asarray(dpotrs(self.cholesky, right.ravel(), lower=True)[0]).reshape(right.shape)

    def _gauss_newton(self) -> Array:
        vectors, gram = self.at.vectors, 2 * self.gram
        parts = np.zeros((2, *self.gradient.shape))
        parts[0, :, :-1] = vectors.view(float)
        matrix = _crossed(gram, parts[0])
        if not self.at.problem.real:
            parts[1, :, :-1] = (1j * vectors).view(float)
            matrix -= _crossed(gram, parts[1])
            twist = (gram * self.overlap.imag)[:, :, None]
            np.einsum("lama->lma", matrix[:, 0:-1:2, :, 1:-1:2])[...] -= twist
            np.einsum("lama->lma", matrix[:, 1:-1:2, :, 0:-1:2])[...] += twist
        np.einsum("lama->lma", matrix[:, :-1, :, :-1])[...] += (gram * self.overlap.real)[:, :, None]
        cross = ((2 * self.mixed * self.overlap)[:, :, None] * vectors).view(float)
        matrix[:, :-1, :, -1] = cross.transpose(0, 2, 1)
        matrix[:, -1, :, :-1] = cross.transpose(1, 0, 2)
        matrix[:, -1, :, -1] = self.levels
        return matrix

    def _add_second_order(self, blocks: Array) -> None:
        at = self.at
        moments = at.kernel @ at.misfit
        moment, pulls = 2 * unpack(moments[0], at.problem.real), at.pulls(moments[1:])
        if at.problem.real:
            blocks[:, :-1, :-1] += moment
        else:
            blocks[:, 0:-1:2, :-1] += np.ascontiguousarray(moment.conj()).view(float)
            blocks[:, 1:-1:2, :-1] += np.ascontiguousarray(1j * moment.conj()).view(float)
        cross = at.join(at.along(pulls[1]), 2 * pulls[0])
        blocks[:, -1] += cross
        blocks[:, :-1, -1] += cross[:, :-1]


class Iterated(NormalEquations):
    """Conjugate gradients, written out because they end on the gain in cost and not on the residual.

    The preconditioner solves the first term above exactly, with δu, and adds the soft rotations of pairs.
    """

    def prepare(self, damping: float, exact: bool) -> bool:
        if exact:
            return False
        at, soft = self.at, damping * self.scale
        self.direct = 2 * self.gram * self.overlap + np.diag(soft[:, 0])
        self.coupled = 2 * self.mixed * self.overlap
        self.places = self.levels + np.diag(soft[:, -1])
        self.inverse = np.linalg.inv(self.direct)
        self.follow = 0.5 * self.inverse @ self.coupled
        self.inverse_places = np.linalg.inv(
            self.places - ((dagger(self.coupled) @ self.follow) * self.overlap.T).real
        )
        self.ratios, weights = at.roots / at.roots.T, self.overlap.diagonal().real
        stiffness = self.ratios**2 * soft[:, :1] * weights
        stiffness += 2 * (self.ratios**2 - self.gram) * weights[:, None] * weights
        stiffness = PAIR_STIFFNESS * (stiffness + stiffness.T) + 1e-300
        np.fill_diagonal(stiffness, np.inf)
        self.yielding = self.ratios / stiffness
        self.adjoint = np.ascontiguousarray(dagger(at.vectors))
        return True

    def solve(self, right: Array) -> Array:
        solution, residual = np.zeros_like(right), right.copy()
        direction = self._guess(residual)
        size, total = np.vdot(residual, direction), 0.0
        for steps in range(1, CG_STEPS + 1):
            image = self._times(direction)
            if size <= 0 or (curvature := np.vdot(direction, image)) <= 0:
                break
            length = size / curvature
            solution += length * direction
            total += length * size
            if steps * length * size < CG_GAIN * total:
                break
            residual -= length * image
            guess = self._guess(residual)
            size, previous = np.vdot(residual, guess), size
            direction = guess + size / previous * direction
        return solution

    def _times(self, step: Array) -> Array:
        at = self.at
        place, vectors = at.split(step)
        crossed = at.vectors @ dagger(vectors)
        image = self.direct @ vectors + (2 * self.gram * crossed + self.coupled * place) @ at.vectors
        return at.join(np.einsum("ml,lm->l", self.coupled, crossed).real + self.places @ place, image)

    def _guess(self, right: Array) -> Array:
        at = self.at
        place, vectors = at.split(right)
        place = self.inverse_places @ (place - at.along(dagger(self.follow) @ vectors))
        turn = self.ratios * (vectors @ self.adjoint)
        mixing = self.yielding * (turn - dagger(turn)) - self.follow * place
        return at.join(place, self.inverse @ vectors + mixing @ at.vectors)


def _crossed(gram: Array, vectors: Array) -> Array:
    """T[l, a, m, b] = G[l, m] v[m, a] v[l, b], in C order and with long inner loops."""
    count, width = vectors.shape
    rows = (gram[:, :, None] * vectors[:, None, :]).reshape(count, 1, -1)
    return (rows * np.repeat(vectors.T, width, axis=1)).reshape(count, width, count, width)
