"""A point inside the cones: residues X ≻ 0 with their multipliers Z ≻ 0.

The residues minimise cost − 2μ Σ log det X_l when Z = Kᵀ(K X − D) and X_l Z_l = μ. These points are the
central path, which ends at the constrained optimum as the barrier μ falls to zero.

Near that end X and Z both have eigenvalues of very different sizes. So they are stored in a frame S, as
X = S x Sᴴ and Z = S⁻ᴴ z S⁻¹, in which x and z are both near √μ and keep all their digits.
"""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, dagger


@dataclass(frozen=True, eq=False)
class Interior:
    frame: Array  # S, of shape (poles, size, size)
    pair: Array  # x and z, of shape (2, poles, size, size)

    @classmethod
    def central(cls, values: Array, vectors: Array, barrier: float) -> "Interior":
        """The residues with these eigenvalues and eigenvectors, and the multipliers Z = μ X⁻¹."""
        root = barrier**0.5
        pair = diagonal_matrices(np.full((2, *values.shape), root, vectors.dtype))
        return cls(vectors * np.sqrt(values / root)[:, None, :], pair)

    @classmethod
    def split(cls, difference: Array, barrier: float, compliance: Array) -> "Interior":
        """The point with X Z = μ and X − c Z = `difference`, with a `compliance` c for each pole."""
        values, vectors = np.linalg.eigh(difference)
        product = barrier * compliance[:, None]
        # The smaller root follows from the product, since as a difference it would lose its digits.
        larger = (np.abs(values) + np.sqrt(values**2 + 4 * product)) / 2
        return cls.central(np.where(values > 0, larger, product / larger), vectors, barrier)

    @property
    def barrier(self) -> float:
        """The mean eigenvalue of X Z, which on the central path is μ."""
        count, size, _ = self.frame.shape
        return float(np.vdot(self.pair[0], self.pair[1]).real) / (count * size)

    @property
    def residues(self) -> Array:
        return self.frame @ self.pair[0] @ dagger(self.frame)

    def log_det(self) -> float:
        """Σ log det X_l."""
        own, frame = np.linalg.slogdet([self.pair[0], self.frame])[1].sum(axis=1)
        return float(own + 2 * frame)

    def balanced(self) -> tuple[Array, Array]:
        """The frame of Nesterov and Todd, in which x and z are one diagonal matrix, and that diagonal."""
        root = np.linalg.cholesky(self.pair[0])
        squares, vectors = np.linalg.eigh(dagger(root) @ self.pair[1] @ root)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the multipliers have left the cone")
        return self.frame @ root @ (vectors * squares[:, None, :] ** -0.25), np.sqrt(squares)

    def reach(self, change: Array) -> float:
        """The multiple of a change of `pair` at which the first eigenvalue becomes zero."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.pair))
        steepest = -np.linalg.eigvalsh(whitening @ change @ dagger(whitening)).min()
        return 1 / max(float(steepest), 1e-9)

    def made_central(self, barrier: float, compliance: Array) -> "Interior":
        """The point with X Z = μ that has the same X − c Z, with a `compliance` c for each pole.

        This point itself may lie outside the cones. A straight step leaves them as soon as it turns the null
        space of a residue, and this bends it back into the rotation that was meant.
        """
        inverse = np.linalg.inv(self.frame)
        multipliers = dagger(inverse) @ self.pair[1] @ inverse
        return Interior.split(self.residues - compliance[:, None, None] * multipliers, barrier, compliance)


def diagonal_matrices(values: Array) -> Array:
    """Matrices with the last axis of `values` on their diagonals."""
    return values[..., None] * np.eye(values.shape[-1])
