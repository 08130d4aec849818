"""The inner problem by semismooth Newton steps on its augmented Lagrangian.

    minimise ‖R (X − X₀)‖²  over  X_l ⪰ 0,     X₀ the plain least-squares residues.

Near a good fit few eigenvalues are held at zero, and a step costs one linear system in those
directions alone. The duality gap certifies the answer, exactly as it does for a conic solver.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from hybfit.core.arrays import Array, compose, dagger, pack, squared_norm, unpack

# Systems with more unknowns go to conjugate gradients first. Past the second limit they are never formed.
DENSE_FACE, LARGEST_FACE = 700, 3200
NEWTON_STEPS, CG_STEPS = 80, 400


class Face:
    """The directions E in which the cones push back, and the system (softness + E G⁻¹ Eᵀ) among them.

    `values` and `vectors` diagonalise Z_l − σ_l X_l. Its positive part is the multiplier, and its
    negative part the residue.
    """

    def __init__(
        self, values: Array, vectors: Array, penalty: Array, covariance: Array, slack: float
    ) -> None:
        self.vectors, self.covariance = vectors, covariance
        self.real = vectors.dtype.kind != "c"
        high = np.maximum(values[:, :, None], values[:, None, :])
        low = np.minimum(values[:, :, None], values[:, None, :])
        # Turning a null vector of X towards its range costs (multiplier / eigenvalue): the cone is curved.
        self.mask = high > 1e-13 * np.abs(low)
        self.softness = (slack + np.maximum(-low, 0) / np.where(self.mask, high, 1)) / penalty[:, None, None]
        self.pole, self.row, self.column = np.nonzero(np.triu(self.mask) if self.real else self.mask)
        self.can_be_formed = len(self.pole) <= LARGEST_FACE

    def directions(self) -> Array:
        """E, one packed unit matrix per row."""
        outer = (
            self.vectors[self.pole, :, self.row][:, :, None]
            * self.vectors[self.pole, :, self.column].conj()[:, None, :]
        )
        if self.real:
            outer *= np.where(self.row == self.column, 0.5, 0.5**0.5)[:, None, None]
        else:
            outer *= 0.5 + 0.5j
        return pack(outer + dagger(outer))

    def solve(self, directions: Array, right: Array) -> Array:
        """The dense solve, for right-hand sides in the basis of `directions`."""
        if not len(right):
            return right
        system = directions @ directions.T
        system *= self.covariance[self.pole][:, self.pole]
        diagonal = np.einsum("ii->i", system)
        diagonal += self.softness[self.pole, self.row, self.column] + 1e-14 * diagonal
        _, solution, info = dposv(system.T, right, overwrite_a=True)
        if info:
            raise np.linalg.LinAlgError("the active constraints are dependent")
        return np.asarray(solution)

    def force(self, shift: Array) -> Array:
        """Eᵀ (softness + E G⁻¹ Eᵀ)⁻¹ E `shift`: how the cones answer a shift of the packed residues."""
        if len(self.pole) > DENSE_FACE:
            found, converged = self._iterate(shift)
            if converged or not self.can_be_formed:
                return found
        directions = self.directions()
        amounts = self.solve(directions, np.einsum("ij,ij->i", directions, shift[self.pole]))
        return ((self.pole == np.arange(len(shift))[:, None]) * amounts) @ directions

    def _iterate(self, shift: Array) -> tuple[Array, bool]:
        vectors, adjoint = self.vectors, np.ascontiguousarray(dagger(self.vectors))

        def mix(turned: Array) -> Array:
            flat = (vectors @ turned @ adjoint).reshape(len(turned), -1).view(float)
            return adjoint @ (self.covariance @ flat).view(turned.dtype).reshape(turned.shape) @ vectors

        scale = self.mask / (self.softness + np.diag(self.covariance)[:, None, None])
        residual = adjoint @ unpack(shift, self.real) @ vectors
        solution, direction = np.zeros_like(residual), scale * residual
        size = first = np.vdot(residual, direction).real
        for _ in range(CG_STEPS):
            # The Newton step is a small difference of this force and the gradient, so it needs many digits.
            if converged := size <= 1e-12 * first:
                break
            image = mix(direction) + self.softness * direction
            step = size / np.vdot(direction, image).real
            solution += step * direction
            residual -= step * image
            size, previous = np.vdot(residual, scale * residual).real, size
            direction = scale * residual + size / previous * direction
        return pack(vectors @ solution @ adjoint), converged


@dataclass(frozen=True, eq=False)
class ConeSolution:
    residues: Array  # X, packed and positive semi-definite
    multipliers: Array  # Z, likewise, with Z X = 0
    gap: float  # how far the cost can lie above the optimum
    converged: bool


def solve(
    triangle: Array,
    inverse: Array,
    free: Array,
    real: bool,
    *,
    base: float,
    tolerance: float,
    start: Array | None = None,
    ceiling: float = np.inf,
) -> ConeSolution:
    """Stop at a gap of `tolerance` times the cost, `base` + ‖R (X − X₀)‖², or once it must exceed `ceiling`.

    `inverse` is R⁻¹, `free` is X₀, and `start` is Z from a nearby problem.
    """
    covariance = inverse @ inverse.T
    penalty = (10.0 if start is None else 100.0) / np.diag(covariance)[:, None]
    anchor = np.zeros_like(free) if start is None else start
    shift = inverse.T @ anchor  # R (X − X₀)

    def split(shift: Array) -> tuple[float, Array, Array]:
        values, vectors = np.linalg.eigh(unpack(anchor - penalty * (free + inverse @ shift), real))
        return squared_norm(shift) + float((np.maximum(values, 0) ** 2 / penalty).sum()), values, vectors

    best = ConeSolution(free, anchor, np.inf, False)
    merit, values, vectors = split(shift)
    for _ in range(NEWTON_STEPS):
        multipliers = pack(compose(np.maximum(values, 0), vectors))
        residues = pack(compose(np.maximum(-values, 0) / penalty, vectors))
        primal, dual = triangle @ (residues - free), inverse.T @ multipliers
        cost, gap = base + squared_norm(primal), squared_norm(primal - dual)
        if gap <= tolerance * cost + 1e-27 or cost - gap > ceiling * (1 + 1e-6) + 1e-12 * cost:
            return ConeSolution(residues, multipliers, gap, True)
        if gap < best.gap:
            best = ConeSolution(residues, multipliers, gap, False)
        gradient = shift - dual
        if squared_norm(gradient) <= 0.5 * float(((multipliers - anchor) ** 2 / penalty).sum()):
            anchor, penalty = multipliers, np.minimum(4 * penalty, 1e4)
            merit, values, vectors = split(shift)
            gradient = shift - inverse.T @ pack(compose(np.maximum(values, 0), vectors))
        try:
            face = Face(values, vectors, penalty[:, 0], covariance, slack=1.0)
            step = inverse.T @ face.force(inverse @ gradient) - gradient
        except np.linalg.LinAlgError:
            break
        slope, length = 2 * float(np.vdot(gradient, step)), 1.0
        for _ in range(20):
            trial = split(shift + length * step)
            excess = trial[0] - merit - length * slope
            if trial[0] <= merit * (1 + 1e-11) + 1e-4 * length * slope:
                break
            length *= min(0.5, max(0.1, -0.5 * slope * length / excess))
        else:
            break
        shift = shift + length * step
        merit, values, vectors = trial
    return best
