"""The semi-definite program of the paper: the best residues X_l ⪰ 0 at fixed poles.

The columns of K are normalised here, so that all poles are alike: a "scaled" residue is X times the length
of its column. With K = QR, the cost is ‖R X − QᵀD‖² plus a part that no residues can remove.

Plain least squares is the answer where it is feasible. Otherwise a primal-dual interior-point method follows
the central path, on which the residues minimise cost − 2μ Σ log det X_l. There Z = Kᵀ(K X − D) and
X_l Z_l = μ, and the path ends at the optimum as the barrier μ falls to zero. The number of its steps hardly
depends on how many constraints are active.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dpotrf, dpotrs, dtrtri

from hybfit.core.arrays import (
    Array,
    compose,
    dagger,
    hermitian_part,
    pack,
    squared_norm,
    unpack,
    upper_triangle,
)
from hybfit.fitting import tuning
from hybfit.fitting.optimize import ROUNDING
from hybfit.fitting.problem import Problem

# Pivots of R are raised to this, which keeps it invertible when two poles meet.
SMALLEST_PIVOT = 1e-13


class PoleDerivatives(NamedTuple):
    """Those of half of the cost by the poles' positions u, with the residues fixed.

    The slope of each column of K is split into what other residues could take up, and what not.
    """

    inside: Array  # the slopes within the span of K, in the basis Q
    outside: Array
    pull: Array  # the product of each slope with the misfit, packed
    gradient: Array  # the paper's envelope formula
    gauss_newton: Array
    second_order: Array


class LeastSquares:
    """The factors of K at `poles`. Residues are scaled matrices of shape (poles, size, size)."""

    def __init__(self, problem: Problem, poles: Array) -> None:
        self.problem, self.poles = problem, poles
        kernel = problem.nodes.kernel(poles)[0]
        self.lengths = np.sqrt(np.einsum("ij,ij->i", kernel, kernel))
        self.basis, self.triangle, self.inverse = factorise(kernel.T / self.lengths)
        self.target = self.basis.T @ problem.data
        # The misfit and the cost without the constraints, which no residues can beat.
        self.least_misfit = self.basis @ self.target - problem.data
        self.least_cost = squared_norm(self.least_misfit) + problem.floor

    def moved(self, step: Array) -> "LeastSquares":
        """After a step in the positions of the poles."""
        return LeastSquares(
            self.problem, self.problem.allowed_poles(self.problem.nodes.shifted(self.poles, step))
        )

    @cached_property
    def unconstrained(self) -> Array:
        """The best residues of any sign."""
        return unpack(self.inverse @ self.target, self.problem.real)

    @cached_property
    def variances(self) -> Array:
        """The diagonal of (KᵀK)⁻¹. A change δ of one residue costs δ² over this, if the others may follow."""
        return np.einsum("ij,ij->i", self.inverse, self.inverse)

    def shortfall(self, residues: Array) -> Array:
        """QᵀD − R X, packed: the part of the misfit that other residues could remove."""
        return self.target - self.triangle @ pack(residues)

    def cost(self, residues: Array) -> float:
        return self.least_cost + squared_norm(self.shortfall(residues))

    def pole_derivatives(self, residues: Array, misfit: Array) -> PoleDerivatives:
        """At these packed residues, which have that misfit. A pole that is held at a limit has none."""
        nodes = self.problem.nodes
        (_, slope, bend), _ = nodes.unit_kernel(self.poles)
        pull = slope @ misfit
        is_held = nodes.held(self.poles, (pull * residues).sum(axis=1))
        slope[is_held] = bend[is_held] = pull[is_held] = 0
        inside = slope @ self.basis
        outside = slope - inside @ self.basis.T
        return PoleDerivatives(
            inside=inside,
            outside=outside,
            pull=pull,
            gradient=(pull * residues).sum(axis=1),
            gauss_newton=(outside @ outside.T) * (residues @ residues.T),
            second_order=np.diag(((bend @ misfit) * residues).sum(axis=1)),
        )


def factorise(matrix: Array) -> tuple[Array, Array, Array]:
    """Q, R and R⁻¹ of a tall matrix. At these sizes numpy's own `qr` spends most of its time on checks."""
    factors, reflectors, _, _ = dgeqrf(matrix)
    triangle = upper_triangle(factors[: matrix.shape[1]])
    pivots = np.einsum("ii->i", triangle)
    pivots[np.abs(pivots) < SMALLEST_PIVOT] = SMALLEST_PIVOT
    return dorgqr(factors, reflectors)[0], triangle, dtrtri(triangle)[0]


@dataclass(frozen=True, eq=False)
class Interior:
    """A point inside the cones: residues X ≻ 0 with their multipliers Z ≻ 0.

    Near the end of the path both have eigenvalues of very different sizes. So they are stored in a frame S,
    as X = S x Sᴴ and Z = S⁻ᴴ z S⁻¹, in which x and z are both near √μ and keep all their digits.
    """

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


# The factor of this many stiff elements takes 300 MB. More are left to conjugate gradients.
MOST_STIFF = 6000
# Conjugate gradients end here at the latest. An inexact step is still a descent.
MOST_CG_STEPS = 400


class NewtonSystem:
    """The linear system (G + W) δX = b of a step, at residues with the given `frame` (poles, size, size).

    G = RᵀR couples the poles and acts on every matrix element alike. W is the curvature of the barrier, and
    acts on each pole alone. With the pole's frame S = U Σ Vᴴ it is δX → (S Sᴴ)⁻¹ δX (S Sᴴ)⁻¹, so in the axes
    U it only multiplies element (i, j) by the stiffness 1 / (σ_i σ_j)².

    Conjugate gradients solve the system in those axes, for several right-hand sides at once. A stack of them
    has the shape (poles, size, right-hand sides, size), in which a rotation is two matrix products.
    """

    def __init__(self, fixed: LeastSquares, frame: Array) -> None:
        axes, singular, rotation = np.linalg.svd(frame)
        if not singular.min() > 0:
            raise np.linalg.LinAlgError("a residue has reached the boundary of its cone")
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

        threshold = 0 if count * fixed.problem.elements <= tuning.SMALL_SYSTEM else tuning.STIFF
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
    iterating = tuning.BREAK_EVEN * root_of_condition * count**2 * size**3
    if stiff > MOST_STIFF or (stiff > tuning.SMALL_SYSTEM and stiff**3 > iterating):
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


# The path ends when the duality gap is this share of the cost.
FINAL_GAP = 1e-10
# Eigenvalues of a scaled residue under this share of the misfit are zero. Their square adds to the cost.
NEGLIGIBLE_EIGENVALUE = 3e-7
# The path takes 10 to 25 steps, so this limit is only met where rounding blocks it.
MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Residues:
    """Positive semi-definite residues at the poles of `fixed`."""

    fixed: LeastSquares
    scaled: Array  # X times the lengths of K's columns, of shape (poles, size, size)
    cost: float

    @property
    def poles(self) -> Array:
        return self.fixed.poles

    @property
    def matrices(self) -> Array:
        return self.scaled / self.fixed.lengths[:, None, None]

    @property
    def gap(self) -> float:
        """How far the cost can lie above the optimum at these poles."""
        return 0.0


@dataclass(frozen=True, eq=False)
class CentralResidues(Residues):
    """Residues near the central path, with the linear system of the step that led to them."""

    barrier: float  # μ
    point: Interior
    system: NewtonSystem
    levels: Array  # the eigenvalues of x and z where `system` was set up, of shape (poles, size)

    @property
    def gap(self) -> float:
        return 2 * self.levels.size * self.barrier

    def merit(self, barrier: float) -> float:
        """What the central path minimises."""
        return self.cost - 2 * barrier * self.point.log_det()


def solve_residues(problem: Problem, poles: Array) -> Residues:
    """The residues X_l ⪰ 0 with the least cost at `poles`."""
    fixed = LeastSquares(problem, poles)
    return direct_solution(fixed) or end_of_path(fixed)


def direct_solution(fixed: LeastSquares) -> Residues | None:
    """The optimum, if plain least squares is feasible."""
    negative = np.minimum(np.linalg.eigvalsh(fixed.unconstrained), 0)
    if squared_norm(negative) <= NEGLIGIBLE_EIGENVALUE**2 * fixed.least_cost + ROUNDING:
        return Residues(fixed, fixed.unconstrained, fixed.least_cost)
    return None


def end_of_path(fixed: LeastSquares, start: Interior | None = None) -> Residues:
    """The optimum, with exact zeros for the eigenvalues that only the barrier has kept positive."""
    near = follow_path(fixed, FINAL_GAP, start)
    values, vectors = np.linalg.eigh(near.scaled)
    is_zero = values**2 < NEGLIGIBLE_EIGENVALUE**2 * near.cost + ROUNDING
    scaled = compose(np.where(is_zero, 0, values), vectors)
    return Residues(fixed, scaled, fixed.cost(scaled))


def follow_path(fixed: LeastSquares, share: float, start: Interior | None = None) -> CentralResidues:
    """Go down the central path until the gap is about `share` of the cost, or rounding blocks the way."""
    guess = _decoupled_start(fixed) if start is None else None
    point = start or guess or _cold_start(fixed)
    # The gap is this many times the barrier.
    order = 2 * len(fixed.poles) * fixed.problem.size
    cost = fixed.least_cost if start is None else fixed.cost(start.residues)
    at = None
    for _ in range(MOST_STEPS):
        try:
            at, length = newton_step(fixed, point, min(point.barrier, (share * cost + ROUNDING) / order))
        except np.linalg.LinAlgError:
            if at is not None:
                break
            # Far from the boundary the system is well conditioned.
            point, cost, guess = _cold_start(fixed), fixed.least_cost, None
            continue
        point, cost = at.point, at.cost
        if guess is not None and length < 0.1:
            # The guess was too near to the boundary. Starting anew is quicker than working away from there.
            point, cost, guess = _cold_start(fixed), fixed.least_cost, None
        # A descent uses the system of the last step again, so that must have been set up nearby.
        is_nearby = np.mean(at.levels**2) < 30 * at.barrier or share <= FINAL_GAP
        if length == 1 and is_nearby and at.gap <= 2 * (share * cost + ROUNDING):
            break
    assert at is not None
    return at


def newton_step(fixed: LeastSquares, point: Interior, goal: float) -> tuple[CentralResidues, float]:
    """One step towards the central point with the barrier `goal`, and the share of it that could be taken.

    A step that the cones cut short, or that has far to go, gets Mehrotra's correction and aims less far.
    """
    frame, levels = point.balanced()
    system = NewtonSystem(fixed, frame)
    centre = diagonal_matrices(levels)
    shortfall = fixed.shortfall((frame * levels[:, None, :]) @ dagger(frame))
    present = point.barrier

    def step_for(force: Array) -> tuple[Array, float]:
        """The change of x and z after which x + z = force + centre, and the share that stays in the cones."""
        primal = system.solve(shortfall[None], force[None], accuracy=tuning.STEP_ERROR * present)[0]
        change = np.array([primal, force - centre - primal])
        steepest = -np.linalg.eigvalsh(change / np.sqrt(levels[:, :, None] * levels[:, None, :])).min()
        return change, tuning.TO_BOUNDARY / max(steepest, tuning.TO_BOUNDARY)

    barrier = goal
    change, length = step_for(diagonal_matrices(goal / levels))
    is_far = present > 3 * goal
    if is_far or length < 1:
        if is_far:
            barrier = max(goal, present * max((1 - length) ** 2, tuning.FASTEST_FALL))
        second_order = 2 * hermitian_part(change[0] @ change[1]) / (levels[:, :, None] + levels[:, None, :])
        # A step that was far too long says little about the second order of the one that will be taken.
        second_order *= min(1, 3 * length)
        corrected, corrected_length = step_for(diagonal_matrices(barrier / levels) - second_order)
        if corrected_length >= length or barrier > goal:
            change, length = corrected, corrected_length
    point = Interior(frame, centre + length * hermitian_part(change))
    scaled = point.residues
    return CentralResidues(fixed, scaled, fixed.cost(scaled), barrier, point, system, levels), length


def _decoupled_start(fixed: LeastSquares) -> Interior | None:
    """The central point if each pole met its cone alone. None if the constraints matter too much for that."""
    count, size = len(fixed.poles), fixed.problem.size
    negative = np.minimum(np.linalg.eigvalsh(fixed.unconstrained), 0)
    cost = fixed.least_cost + float((negative**2 / fixed.variances[:, None]).sum())
    barrier = cost / (2 * count * size)
    # The barrier alone must not push a residue further than a residue is large.
    if barrier * fixed.variances.max() > _typical_eigenvalue(fixed) ** 2:
        return None
    return Interior.split(fixed.unconstrained, barrier, fixed.variances)


def _cold_start(fixed: LeastSquares) -> Interior:
    """Multiples of the identity, with multipliers that are safely larger than those of the optimum."""
    shape = len(fixed.poles), fixed.problem.size
    residue = _typical_eigenvalue(fixed)
    multiplier = 30 * (fixed.least_cost + 1e-12) ** 0.5
    identity = diagonal_matrices(np.ones(shape, fixed.unconstrained.dtype))
    return Interior.central(np.full(shape, residue), identity, residue * multiplier)


def _typical_eigenvalue(fixed: LeastSquares) -> float:
    """That of equal scaled residues which add up to the norm of the data."""
    return float(1 / (len(fixed.poles) * fixed.problem.size**0.5))
