"""Symmetries imposed on a fit, and projections onto what obeys them.

A generator U demands U Δ Uᴴ = Δ. Particle-hole symmetry with sublattice signs S demands
Δ(iω) = −S conj(Δ(iω)) Sᴴ, so that a site (ε, V) has the partner (−ε, S conj V).
"""

from dataclasses import dataclass

import numpy as np

from hybfit.arrays import Array, dagger, squared_norm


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
