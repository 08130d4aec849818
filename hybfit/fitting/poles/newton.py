"""The linear system of an interior-point step in the residues: (G + W) δX = b.

G = RᵀR couples the poles and acts on every matrix element alike. W is the curvature of the barrier, and acts
on each pole alone. With the pole's frame S = U Σ Vᴴ it is δX → (S Sᴴ)⁻¹ δX (S Sᴴ)⁻¹, so in the axes U it only
multiplies element (i, j) by the stiffness 1 / (σ_i σ_j)².

Conjugate gradients solve the system in those axes, for several right-hand sides at once. A stack of them has
the shape (poles, size, right-hand sides, size), in which a rotation is two matrix products for each pole.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from hybfit.core.arrays import Array, dagger, pack, unpack
from hybfit.fitting.poles.least_squares import LeastSquares, factorise

# With at most this many unknowns, it is quicker to factorise them all than to iterate.
SMALL_SYSTEM = 160
# An element is stiff if the barrier holds it this many times more firmly than the data do.
STIFF = 10
# The factor of this many stiff elements takes 300 MB. More are left to conjugate gradients.
MOST_STIFF = 6000
# Factorising m elements takes as long as iterating without them if m³ is this times √cond · poles² size³.
BREAK_EVEN = 80
# Conjugate gradients end here at the latest. An inexact step is still a descent.
MOST_CG_STEPS = 400


class NewtonSystem:
    """The system at residues with the given `frame`, of shape (poles, size, size)."""

    def __init__(self, fixed: LeastSquares, frame: Array) -> None:
        axes, singular, rotation = np.linalg.svd(frame)
        self._from_frame = Rotation(rotation / singular[:, :, None])
        stiffness = (singular[:, :, None] * singular[:, None, :]) ** -2.0
        self._preconditioner = _choose_preconditioner(fixed, Rotation(axes), stiffness)

    def solve(self, shortfall: Array, force: Array, accuracy: float) -> Array:
        """The δx that minimise ‖R δX − shortfall‖² + ‖δx‖² − 2 tr(force δx) to `accuracy`, with δX = S δx Sᴴ.

        `shortfall` is packed, of shape (sides, poles, size²). `force` and δx are (sides, poles, size, size).
        """
        preconditioner = self._preconditioner
        step, residual = preconditioner.start(shortfall, self._from_frame.forward(_stacked(force)))
        direction = image = np.zeros_like(step)
        previous = np.inf
        for count in range(1, MOST_CG_STEPS + 1):
            if not residual.any():
                break
            guess, image_of_guess = preconditioner.apply(residual)
            # All right-hand sides share these numbers. So the solution is linear in them, and their errors
            # cancel wherever they do themselves, as they do along a valley of the cost.
            alignment = float(np.vdot(residual, guess).real)
            direction = guess + alignment / previous * direction
            image = image_of_guess + alignment / previous * image
            bend = float(np.vdot(direction, image).real)
            if alignment <= 0 or bend <= 0:
                break
            step = step + alignment / bend * direction
            residual = residual - alignment / bend * image
            previous = alignment
            # What is left to gain is taken to be what as many steps again would gain at this pace.
            if count * alignment**2 / bend < accuracy:
                break
        return self._from_frame.backward(step).transpose(2, 0, 1, 3)


class Rotation:
    """A → U A Uᴴ and A → Uᴴ A U on a stack, with one matrix U for each pole."""

    def __init__(self, matrices: Array) -> None:
        self.matrices = matrices
        self.adjoints = np.ascontiguousarray(dagger(matrices))

    def forward(self, stack: Array) -> Array:
        return _sandwich(self.matrices, stack, self.adjoints)

    def backward(self, stack: Array) -> Array:
        return _sandwich(self.adjoints, stack, self.matrices)

    def mix(self, coupling: Array, stack: Array) -> Array:
        """A matrix between the poles, applied to a stack in which each pole has its own axes."""
        flat = self.forward(stack).reshape(len(stack), -1).view(float)
        return self.backward((coupling @ flat).view(stack.dtype).reshape(stack.shape))

    def unpacked(self, packed: Array) -> Array:
        """Packed matrices (sides, poles, size²) as a stack in these axes."""
        return self.backward(_stacked(unpack(packed, real=not np.iscomplexobj(self.matrices))))


class Preconditioner(ABC):
    """A matrix P near G + W that is easy to invert."""

    @abstractmethod
    def start(self, shortfall: Array, force: Array) -> tuple[Array, Array]:
        """A first solution for b = Rᵀ shortfall + force, and the residual that it leaves."""

    @abstractmethod
    def apply(self, residual: Array) -> tuple[Array, Array]:
        """P⁻¹ residual, and G + W times that."""


class Diagonal(Preconditioner):
    """P = 1 + W, which needs about √cond(G) iterations. That suits a large block with few poles."""

    def __init__(self, fixed: LeastSquares, axes: Rotation, stiffness: Array) -> None:
        self.triangle, self.axes = fixed.triangle, axes
        self.gram = fixed.triangle.T @ fixed.triangle
        self.stiffness = stiffness[:, :, None, :]

    def start(self, shortfall: Array, force: Array) -> tuple[Array, Array]:
        return np.zeros_like(force), self.axes.unpacked(self.triangle.T @ shortfall) + force

    def apply(self, residual: Array) -> tuple[Array, Array]:
        guess = residual / (1 + self.stiffness)
        return guess, self.axes.mix(self.gram, guess) + self.stiffness * guess


class StiffFactor(Preconditioner):
    """P = G + W, less the soft elements of W. The iterations then do not depend on the condition of G.

    A stiffness that all elements of a pole have in common is added to G. With C the inverse of that sum, and
    E the stiff elements, Woodbury's formula leaves one dense matrix to factorise: W⁻¹ + E C Eᵀ.
    """

    def __init__(self, fixed: LeastSquares, axes: Rotation, stiffness: Array) -> None:
        self.axes, self.real = axes, fixed.problem.real
        count = len(stiffness)
        # Half of the least stiffness, so that what is left of it can still be inverted.
        common = 0.5 * stiffness.min(axis=(1, 2))
        basis, _, self.inverse = factorise(np.vstack([fixed.triangle, np.diag(np.sqrt(common))]))
        self.basis = basis[:count]
        self.covariance = self.inverse @ self.inverse.T
        stiffness = stiffness - common[:, None, None]

        threshold = 0 if count * fixed.problem.elements <= SMALL_SYSTEM else STIFF
        is_stiff = stiffness * self.covariance.diagonal()[:, None, None] > threshold
        self.is_stiff = is_stiff[:, :, None, :]
        self.soft = np.where(is_stiff, 0, stiffness)[:, :, None, :]
        self.pole, self.row, self.column = np.nonzero(np.triu(is_stiff) if self.real else is_stiff)
        self.stiffness = stiffness[self.pole, self.row, self.column][:, None]
        # A stiff element is the Hermitian unit matrix with this weight at (row, column), plus its adjoint.
        if self.real:
            self.weights = np.where(self.row == self.column, 0.5, 0.5**0.5)[:, None]
        else:
            self.weights = np.full((len(self.pole), 1), 0.5 + 0.5j)

    def factorise(self) -> None:
        """The costly part of the set-up, which is left until this preconditioner has been chosen."""
        left = self.weights * self.axes.matrices[self.pole, :, self.row]
        halves = left[:, :, None] * self.axes.adjoints[self.pole, self.column][:, None, :]
        elements = pack(halves + dagger(halves))
        matrix = elements @ elements.T
        matrix *= self.covariance[:, self.pole][self.pole]
        diagonal = np.einsum("ii->i", matrix)
        diagonal += 1 / self.stiffness[:, 0] + 1e-14 * diagonal
        self.cholesky, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the active constraints are dependent")

    def start(self, shortfall: Array, force: Array) -> tuple[Array, Array]:
        # Taking the shortfall through Q, and not through C Rᵀ, keeps the condition of G out of its rounding.
        free = self.axes.unpacked(self.inverse @ (self.basis.T @ shortfall))
        step = self._held_back(free + self.axes.mix(self.covariance, force))
        return step, -self.soft * step

    def apply(self, residual: Array) -> tuple[Array, Array]:
        guess = self._held_back(self.axes.mix(self.covariance, residual))
        return guess, residual + self.soft * guess

    def _held_back(self, free: Array) -> Array:
        """P⁻¹ b, from the step `free` = C b that there would be without the stiff elements."""
        if not len(self.pole):
            return free
        excess = 2 * (free[self.pole, self.row, :, self.column] * self.weights.conj()).real
        reactions = dpotrs(self.cholesky, excess, lower=True)[0]
        # The stiff elements hardly move. As a difference they would be lost in the rounding of `free`.
        stiff_step = self._from_elements(reactions / self.stiffness, free)
        if self.is_stiff.all():
            return stiff_step
        soft_step = free - self.axes.mix(self.covariance, self._from_elements(reactions, free))
        return np.where(self.is_stiff, stiff_step, soft_step)

    def _from_elements(self, amounts: Array, like: Array) -> Array:
        halves = np.zeros_like(like)
        halves[self.pole, self.row, :, self.column] = amounts * self.weights
        return halves + halves.swapaxes(1, 3).conj()


def _choose_preconditioner(fixed: LeastSquares, axes: Rotation, stiffness: Array) -> Preconditioner:
    """The one with which a step should take less time."""
    factor = StiffFactor(fixed, axes, stiffness)
    count, size, _ = stiffness.shape
    stiff = len(factor.pole)
    # The condition that counts is that of G with the common stiffness. G has a diagonal of 1.
    root_of_condition = factor.covariance.max() ** 0.5
    iterating = BREAK_EVEN * root_of_condition * count**2 * size**3
    if stiff > MOST_STIFF or (stiff > SMALL_SYSTEM and stiff**3 > iterating):
        return Diagonal(fixed, axes, stiffness)
    if stiff:
        factor.factorise()
    return factor


def _stacked(matrices: Array) -> Array:
    """Matrices of shape (sides, poles, size, size) as a stack."""
    return matrices.transpose(1, 2, 0, 3)


def _sandwich(left: Array, stack: Array, right: Array) -> Array:
    count, size = left.shape[:2]
    product = left @ stack.reshape(count, size, -1)
    return (product.reshape(count, -1, size) @ right).reshape(stack.shape)
