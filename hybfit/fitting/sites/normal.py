"""The normal equations of the site fit, from N_b × N_b products. The Jacobian is never formed.

With X_l = w_l w_lᴴ, G = KᵀK and S[l, m] = w_mᴴ w_l, a change δw gives

    ‖K δX‖² = 2 Σ G[l, m] Re(S[l, m] δw_lᴴ δw_m + δw_lᴴ w_m δw_mᴴ w_l).

The unknowns form a real array with one row per site: the real numbers of w, then u.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from hybfit.arrays import Array, outer, pack, unpack

# Systems with more unknowns are solved by conjugate gradients. Those stall near an exact fit, so
# under the cost `FINE` twice as many are factorised.
DENSE_LIMIT, FINE = 1000, 2e-7
CG_STEPS = 100


class NormalEquations:
    def __init__(self, kernel: Array, vectors: Array, residues: Array, misfit: Array, cost: float) -> None:
        self.kernel, self.vectors, self.residues = kernel, np.ascontiguousarray(vectors), residues
        self.real = vectors.dtype.kind != "c"
        self.flat = self.vectors.view(float)
        self.moments = unpack(kernel @ misfit, self.real)
        self.pulls = (self.moments @ vectors[:, :, None])[..., 0]
        self.gradient = self._join(2 * self.pulls[0], self._along(self.pulls[1]))
        self.overlap = vectors @ vectors.conj().T
        self.gram = kernel[0] @ kernel[0].T
        self.mixed = kernel[0] @ kernel[1].T
        self.levels = (kernel[1] @ kernel[1].T) * np.abs(self.overlap) ** 2
        # One number damps all of a site's couplings, so that steps turn with the orbital basis.
        self.scale = np.empty_like(self.gradient)
        self.scale[:, :-1] = 2 * self.overlap.diagonal().real[:, None] + cost**0.5
        self.scale[:, -1] = self.levels.diagonal() + cost
        self.dense = self.gradient.size <= DENSE_LIMIT * (2 if cost < FINE else 1)

    def split(self, step: Array) -> tuple[Array, Array]:
        """The change in u and in w."""
        return step[:, -1], np.ascontiguousarray(step[:, :-1]).view(self.vectors.dtype)

    def factor(self, damping: float, exact: bool) -> bool:
        """Prepare `step`, with the Hessian if `exact`. False if the matrix is not positive definite."""
        self.damping = damping * self.scale
        if not self.dense:
            if not exact:
                self.inverses = (
                    np.linalg.inv(2 * self.gram * self.overlap + np.diag(self.damping[:, 0])),
                    np.linalg.inv(self.levels + np.diag(self.damping[:, -1])),
                )
            return not exact
        matrix = self._gauss_newton()
        if exact:
            self._add_second_order(np.einsum("lalb->lab", matrix))
        matrix = matrix.reshape(self.gradient.size, -1)
        np.einsum("ii->i", matrix)[...] += self.damping.ravel()
        self.cholesky, info = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        return not info

    def step(self) -> tuple[Array, float]:
        """The accelerated step, and the fall in cost that the quadratic model promises."""
        velocity = -self._solve(self.gradient)
        promise = float(np.vdot(velocity, self.damping * velocity - self.gradient))
        place, vectors = self.split(velocity)
        cross = vectors[:, :, None] * self.vectors.conj()[:, None, :]
        curve = (
            self.kernel[0].T @ pack(2 * outer(vectors))
            + (self.kernel[1].T * (2 * place)) @ pack(cross + cross.conj().mT)
            + (self.kernel[2].T * place**2) @ self.residues
        )
        pulls = (unpack(self.kernel[:2] @ curve, self.real) @ self.vectors[:, :, None])[..., 0]
        turn = self._solve(self._join(2 * pulls[0], self._along(pulls[1])))
        if np.vdot(turn, self.scale * turn) < 2 * np.vdot(velocity, self.scale * velocity):
            velocity -= 0.5 * turn
        return velocity, promise

    def _join(self, vectors: Array, place: Array) -> Array:
        return np.concatenate([np.ascontiguousarray(vectors).view(float), place[:, None]], axis=1)

    def _along(self, vectors: Array) -> Array:
        return np.einsum("la,la->l", self.vectors.conj(), vectors).real

    def _gauss_newton(self) -> Array:
        count, width = self.flat.shape
        gram = 2 * self.gram
        parts = np.zeros((2, count, width + 1))
        parts[0, :, :-1] = self.flat
        matrix = _crossed(gram, parts[0])
        if not self.real:
            parts[1, :, :-1] = (1j * self.vectors).view(float)
            matrix -= _crossed(gram, parts[1])
            twist = (gram * self.overlap.imag)[:, :, None]
            np.einsum("lama->lma", matrix[:, 0:-1:2, :, 1:-1:2])[...] -= twist
            np.einsum("lama->lma", matrix[:, 1:-1:2, :, 0:-1:2])[...] += twist
        np.einsum("lama->lma", matrix[:, :-1, :, :-1])[...] += (gram * self.overlap.real)[:, :, None]
        cross = ((2 * self.mixed * self.overlap)[:, :, None] * self.vectors).view(float)
        matrix[:, :-1, :, -1] = cross.transpose(0, 2, 1)
        matrix[:, -1, :, :-1] = cross.transpose(1, 0, 2)
        matrix[:, -1, :, -1] = self.levels
        return matrix

    def _add_second_order(self, blocks: Array) -> None:
        moment = 2 * self.moments[0]
        if self.real:
            blocks[:, :-1, :-1] += moment
        else:
            blocks[:, 0:-1:2, :-1] += np.ascontiguousarray(moment.conj()).view(float)
            blocks[:, 1:-1:2, :-1] += np.ascontiguousarray(1j * moment.conj()).view(float)
        cross = self._join(2 * self.pulls[1], self._along(self.pulls[2]))
        blocks[:, -1] += cross
        blocks[:, :-1, -1] += cross[:, :-1]

    def _times(self, step: Array) -> Array:
        place, vectors = self.split(step)
        crossed = self.vectors @ vectors.conj().T
        weights = self.gram * crossed + self.mixed * self.overlap * place
        image = 2 * ((self.gram * self.overlap) @ vectors + weights @ self.vectors)
        shift = 2 * (self.mixed.T * (crossed * self.overlap.T).real).sum(1) + self.levels @ place
        return self._join(image, shift) + self.damping * step

    def _solve(self, right: Array) -> Array:
        if self.dense:
            return np.asarray(dpotrs(self.cholesky, right.ravel(), lower=True)[0]).reshape(right.shape)
        from scipy.sparse.linalg import LinearOperator, cg

        def precondition(flat: Array) -> Array:
            place, vectors = self.split(flat.reshape(right.shape))
            return self._join(self.inverses[0] @ vectors, self.inverses[1] @ place).ravel()

        shape = (right.size, right.size)
        system = LinearOperator(
            shape, lambda flat: self._times(flat.reshape(right.shape)).ravel(), dtype=float
        )
        guess = LinearOperator(shape, precondition, dtype=float)
        return np.asarray(cg(system, right.ravel(), rtol=1e-3, maxiter=CG_STEPS, M=guess)[0]).reshape(
            right.shape
        )


def _crossed(gram: Array, vectors: Array) -> Array:
    """T[l, a, m, b] = G[l, m] v[m, a] v[l, b], in C order and with long inner loops."""
    count, width = vectors.shape
    rows = (gram[:, :, None] * vectors[:, None, :]).reshape(count, 1, -1)
    return (rows * np.repeat(vectors.T, width, axis=1)).reshape(count, width, count, width)
