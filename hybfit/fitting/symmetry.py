"""Symmetries imposed on a fit, and projections onto what obeys them.

A generator U demands U Δ Uᴴ = Δ. Particle-hole symmetry with sublattice signs S demands
Δ(iω) = −S conj(Δ(iω)) Sᴴ, so that a site (ε, V) has the partner (−ε, S conj V).
"""

from dataclasses import dataclass

import numpy as np

from hybfit.arrays import Array, dagger, squared_norm
from hybfit.errors import InputError
from hybfit.limits import check_limit


@dataclass(frozen=True, eq=False)
class Symmetry:
    generators: tuple[Array, ...] = ()
    mirror: Array | None = None  # S, if particle-hole symmetry is imposed

    def __bool__(self) -> bool:
        return bool(self.generators) or self.mirror is not None

    def restricted(self, basis: Array) -> "Symmetry":
        """The same symmetry on the invariant subspace spanned by the columns of `basis`."""
        return Symmetry(
            tuple(dagger(basis) @ generator @ basis for generator in self.generators),
            None if self.mirror is None else dagger(basis) @ self.mirror @ basis.conj(),
        )

    def reflect(self, matrices: Array) -> Array:
        """S conj(X) Sᴴ: the residue of the partner pole."""
        assert self.mirror is not None
        return self.mirror @ matrices.conj() @ dagger(self.mirror)

    def project(self, matrices: Array) -> Array:
        """The average over the group, without listing it: the null space of its Laplacian, by CG."""
        if not self.generators:
            return matrices
        generators = self.generators
        if self.mirror is not None:
            generators += tuple(self.reflect(generator) for generator in generators)

        def laplacian(x: Array) -> Array:
            return np.sum([2 * x - u @ x @ dagger(u) - dagger(u) @ x @ u for u in generators], axis=0)

        direction = residual = laplacian(matrices)
        size, enough = squared_norm(residual), 1e-28 * len(generators) ** 2 * squared_norm(matrices)
        for _ in range(matrices.shape[-1] ** 2 + 10):
            if size <= enough:
                break
            image = laplacian(direction)
            step = size / np.vdot(direction, image).real
            matrices, residual = matrices - step * direction, residual - step * image
            size, previous = squared_norm(residual), size
            direction = residual + size / previous * direction
        return matrices

    def project_function(self, delta: Array) -> Array:
        """The nearest Δ(iω) with the symmetry."""
        delta = self.project(delta)
        return delta if self.mirror is None else 0.5 * (delta - self.reflect(delta))

    def project_poles(self, poles: Array) -> Array:
        """Sorted poles, moved into ± pairs if that is imposed."""
        return poles if self.mirror is None else 0.5 * (poles - poles[..., ::-1])

    def project_residues(self, residues: Array) -> Array:
        """The same for the residues of such poles."""
        residues = self.project(residues)
        return residues if self.mirror is None else 0.5 * (residues + self.reflect(residues[::-1]))


def as_generator(given: Array) -> Array:
    """A unitary matrix, made exactly so, or that of a signed permutation such as (2, −1, 3)."""
    if given.ndim == 1:
        if sorted(np.abs(given).tolist()) != list(range(1, len(given) + 1)) or given.imag.any():
            raise InputError(f"a permutation must hold each of the numbers 1 to {len(given)} once")
        check_limit("orbitals", len(given))
        return np.eye(len(given))[:, np.abs(given).astype(int) - 1] * np.sign(given.real)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(f"a symmetry generator must be a square matrix, not have shape {given.shape}")
    check_limit("orbitals", len(given))
    left, singular, right = np.linalg.svd(given if given.imag.any() else given.real)
    if np.abs(singular - 1).max() > 1e-3:
        raise InputError("a symmetry generator must be unitary, to at least 4 digits")
    return _of_finite_order(left @ right)


def _of_finite_order(unitary: Array) -> Array:
    """A rotation typed with few digits never closes, and would impose a continuous group. Close it."""
    for order in range(1, 25):
        excess = np.linalg.matrix_power(unitary, order) - np.eye(len(unitary))
        if np.abs(excess).max() < 1e-3 * order:
            for _ in range(4 if np.abs(excess).max() > 1e-14 else 0):
                unitary = unitary - unitary @ excess / order
                excess = np.linalg.matrix_power(unitary, order) - np.eye(len(unitary))
            break
    return unitary
