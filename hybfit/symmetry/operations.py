"""Operations on baths and on their functions, and projections onto what a group of them keeps.

An operation takes a site (ε, V) to (±ε, U V) or (±ε, U conj V). The conjugate turns Δ(iω) into Δᵀ, as time
reversal does, and the mirror ε → −ε turns it into −Δᴴ. Particle-hole symmetry does both.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, dagger, norm, squared_norm
from hybfit.core.limits import check_limit
from hybfit.errors import InputError

# Elements of a unitary matrix under this are zero.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Operation:
    """A unitary `matrix` U, which may come after complex conjugation and with a mirror of the energies.

    A matrix with fewer columns than rows places a block among all orbitals.
    """

    matrix: Array
    conjugates: bool = False
    mirrors: bool = False

    def __matmul__(self, first: "Operation") -> "Operation":
        """The operation that does `first` and then this one."""
        matrix = self.matrix @ (first.matrix.conj() if self.conjugates else first.matrix)
        return Operation(matrix, self.conjugates != first.conjugates, self.mirrors != first.mirrors)

    def inverse(self) -> "Operation":
        matrix = self.matrix.T if self.conjugates else dagger(self.matrix)
        return Operation(matrix, self.conjugates, self.mirrors)

    def within(self, basis: Array) -> "Operation":
        """This operation on a subspace that it keeps, spanned by the columns of `basis`."""
        return Operation(basis).inverse() @ self @ Operation(basis)

    def on_sites(self, energies: Array, couplings: Array) -> tuple[Array, Array]:
        """The images of energies (sites,) and couplings (sites, orbitals)."""
        if self.mirrors:
            energies = -energies
        if self.conjugates:
            couplings = couplings.conj()
        return energies, couplings @ self.matrix.T

    def on_residues(self, matrices: Array) -> Array:
        """The images of matrices (..., orbitals, orbitals) that transform as V Vᴴ does."""
        if self.conjugates:
            matrices = matrices.swapaxes(-1, -2)
        if self._relabelling is None:
            return self.matrix @ matrices @ dagger(self.matrix)
        order, phases = self._relabelling
        return np.asarray(matrices[..., order[:, None], order] * phases)

    def on_function(self, delta: Array) -> Array:
        """The image of Δ(iω), of shape (frequencies, orbitals, orbitals)."""
        return self.on_residues(-dagger(delta) if self.mirrors else delta)

    def gap(self, delta: Array) -> float:
        """The share of a function that is odd under this operation."""
        return norm(self.on_function(delta) - delta) / (2 * norm(delta) or 1.0)

    @property
    def is_relabelling(self) -> bool:
        """Whether it takes each orbital to a single one."""
        return self._relabelling is not None

    @cached_property
    def _relabelling(self) -> tuple[Array, Array] | None:
        """The order of the orbitals and the phases of the elements, which spare two matrix products."""
        filled = np.abs(self.matrix) > ROUNDING
        if not np.count_nonzero(filled) == len(filled) == filled.shape[1]:
            return None
        phases = self.matrix[filled]
        return filled.argmax(axis=1), np.outer(phases, phases.conj())

    def normalised(self) -> "Operation":
        """The same operation with its first large element positive, and real if it can be.

        No Δ sees the overall phase that this takes out.
        """
        sizes = np.abs(self.matrix).ravel()
        element = self.matrix.flat[(sizes > 0.6 * sizes.max()).argmax()]
        phase = element.real / abs(element)
        if np.iscomplexobj(element):
            phase = complex(phase, element.imag / abs(element))
        matrix = self.matrix / phase
        if np.abs(matrix.imag).max() <= ROUNDING:
            matrix = matrix.real
        return Operation(matrix, self.conjugates, self.mirrors)

    @property
    def is_identity(self) -> bool:
        """Whether it changes nothing but an overall phase."""
        if self.conjugates or self.mirrors:
            return False
        return bool(abs(self.matrix.trace()) > len(self.matrix) - ROUNDING)

    def is_like(self, other: "Operation") -> bool:
        """Whether the two are equal up to a phase."""
        same_kind = (self.conjugates, self.mirrors) == (other.conjugates, other.mirrors)
        return same_kind and bool(abs(np.vdot(self.matrix, other.matrix)) > len(self.matrix) - ROUNDING)


def transposition(size: int) -> Operation:
    """The symmetry of a bath with real couplings."""
    return Operation(np.eye(size), conjugates=True)


class Group:
    """The group that `operations` generate. Its elements are never listed, so it may be infinite.

    `mirror` is a generator that mirrors the energies, or None. The trivial group is false.
    """

    def __init__(self, operations: Iterable[Operation] = ()) -> None:
        self.operations = _distinct(operations)
        self.mirror = next((operation for operation in self.operations if operation.mirrors), None)

    def __bool__(self) -> bool:
        return bool(self.operations)

    def is_like(self, other: "Group") -> bool:
        """Whether the two have the same generators."""
        if len(self.operations) != len(other.operations):
            return False
        return all(map(Operation.is_like, self.operations, other.operations))

    def within(self, basis: Array) -> "Group":
        """This group on a subspace that it keeps, spanned by the columns of `basis`."""
        return Group(operation.within(basis) for operation in self.operations)

    @cached_property
    def keeping(self) -> list[Operation]:
        """The generators of the subgroup that keeps every energy."""
        return _even_subgroup(self.operations, lambda operation: operation.mirrors)

    @cached_property
    def unitary(self) -> list[Operation]:
        """The generators of the subgroup that neither mirrors nor conjugates."""
        return _even_subgroup(self.keeping, lambda operation: operation.conjugates)

    @cached_property
    def _is_one_involution(self) -> bool:
        return len(self.keeping) == 1 and (self.keeping[0] @ self.keeping[0]).is_identity

    def project(self, matrices: Array) -> Array:
        """The average of matrices (..., orbitals, orbitals) over all operations that keep the energies.

        That is their part in the null space of the group's Laplacian, which conjugate gradients find.
        """
        if not self.keeping:
            return matrices
        if self._is_one_involution:
            return 0.5 * (matrices + self.keeping[0].on_residues(matrices))
        neighbours = [*self.keeping, *(operation.inverse() for operation in self.keeping)]

        def laplacian(x: Array) -> Array:
            return np.asarray(len(neighbours) * x - sum(operation.on_residues(x) for operation in neighbours))

        direction = residual = laplacian(matrices)
        remainder = squared_norm(residual)
        rounding = 1e-28 * len(neighbours) ** 2 * squared_norm(matrices)
        for _ in range(matrices.shape[-1] ** 2 + 10):
            if remainder <= rounding:
                break
            image = laplacian(direction)
            step = remainder / np.vdot(direction, image).real
            matrices = matrices - step * direction
            residual = residual - step * image
            remainder, previous = squared_norm(residual), remainder
            direction = residual + remainder / previous * direction
        return matrices

    def project_function(self, delta: Array) -> Array:
        """The nearest Δ(iω) with the symmetry."""
        delta = self.project(delta)
        if self.mirror is None:
            return delta
        return 0.5 * (delta + self.mirror.on_function(delta))

    def project_poles(self, poles: Array) -> Array:
        """Poles that are sorted along the last axis, moved into ± pairs if a mirror is imposed."""
        if self.mirror is None:
            return poles
        return 0.5 * (poles - poles[..., ::-1])

    def project_residues(self, residues: Array) -> Array:
        """The nearest residues with the symmetry, for poles as `project_poles` returns them."""
        residues = self.project(residues)
        if self.mirror is None:
            return residues
        return 0.5 * (residues + self.mirror.on_residues(residues[::-1]))


def _distinct(operations: Iterable[Operation]) -> list[Operation]:
    """The operations without repeats and without the identity."""
    kept: list[Operation] = []
    for operation in operations:
        if not operation.is_identity and not any(operation.is_like(other) for other in kept):
            kept.append(operation.normalised())
    return kept


def _even_subgroup(generators: list[Operation], is_odd: Callable[[Operation], bool]) -> list[Operation]:
    """Generators of the half of a group that is not odd, by Schreier's lemma."""
    odd = next(filter(is_odd, generators), None)
    if odd is None:
        return generators
    even = []
    for generator in generators:
        if is_odd(generator):
            even += [odd.inverse() @ generator, generator @ odd]
        else:
            even += [generator, odd.inverse() @ generator @ odd]
    return _distinct(even)


# A matrix typed with four digits is unitary to within this.
TYPING_ERROR = 1e-3
# The highest order of a rotation that is recognised as one of finite order.
HIGHEST_ORDER = 24
# Newton's method doubles the digits with every step, so this many reach rounding from three digits.
CLOSING_STEPS = 4


def as_generator(given: Array) -> Array:
    """The exactly unitary matrix for a nearly unitary one, or for a signed permutation such as (2, −1, 3)."""
    if given.ndim == 1:
        return _from_permutation(given)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(
            f"a symmetry generator must be a square matrix, not have shape {given.shape}",
            code="invalid-option",
        )
    check_limit("orbitals", len(given))
    left, singular, right = np.linalg.svd(given if given.imag.any() else given.real)
    if np.abs(singular - 1).max() > TYPING_ERROR:
        raise InputError("a symmetry generator must be unitary, to at least 4 digits", code="invalid-option")
    return _of_finite_order(left @ right)


def _from_permutation(images: Array) -> Array:
    """The matrix that takes orbital k to orbital |images[k]|, counted from 1, with the sign of images[k]."""
    size = len(images)
    if sorted(np.abs(images).tolist()) != list(range(1, size + 1)) or images.imag.any():
        raise InputError(
            f"a permutation must hold each of the numbers 1 to {size} once", code="invalid-option"
        )
    check_limit("orbitals", size)
    return np.eye(size)[:, np.abs(images).astype(int) - 1] * np.sign(images.real)


def _of_finite_order(unitary: Array) -> Array:
    """The nearby matrix with Uⁿ = 1, if there is one.

    A rotation typed with few digits never closes, and so it would impose a continuous group.
    """

    def excess(matrix: Array, order: int) -> Array:
        return np.linalg.matrix_power(matrix, order) - np.eye(len(matrix))

    for order in range(1, HIGHEST_ORDER + 1):
        distance = np.abs(excess(unitary, order)).max()
        if distance <= 1e-14:
            return unitary
        if distance < TYPING_ERROR * order:
            for _ in range(CLOSING_STEPS):
                unitary = unitary - unitary @ excess(unitary, order) / order
            return unitary
    return unitary
