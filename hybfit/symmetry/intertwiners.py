"""Unitary matrices that take one matrix function into another, or into itself.

An intertwiner X has A X = X B for every pair of Hermitian samples A and B of the two functions. These X are
the null space of a quadratic form. In the eigenvectors of one mixture of the samples, X links only nearly
equal eigenvalues, which leaves few unknowns.

Functions are given as samples of shape (frequencies, orbitals, orbitals).
"""

import numpy as np

from hybfit.core.arrays import (
    Array,
    components,
    dagger,
    fixed_random,
    hermitian_part,
    imaginary_part,
    norm,
    polar,
    runs,
)
from hybfit.symmetry.operations import Operation

# X may link eigenvalues that differ by less than this many tolerances, as a share of the largest one.
WINDOW = 30
# That share is never under this, since the eigenvectors of close eigenvalues are sensitive to noise.
LEAST_WINDOW = 0.02
# The quadratic form is diagonalised as a dense matrix, so only this many links are kept.
MOST_UNKNOWNS = 600
# A symmetry of data without noise holds to this share.
EXACT = 1e-8


def relation(first: Array, second: Array, tolerance: float, conjugates: bool) -> tuple[float, Operation]:
    """The operation that takes `second` nearest to `first`, after the relative gap that it leaves.

    Plain equality is preferred to a rotation that fits only a little better.
    """
    if conjugates:
        second = second.swapaxes(1, 2)
    size = first.shape[-1]
    gap, unitary = _gap(first, second), np.eye(size)
    # No rotation changes the trace, which makes it a cheap first test.
    if gap > EXACT and size > 1 and _gap(_trace(first), _trace(second)) < 3 * tolerance:
        rotated_gap, rotation = _best_unitary(first, second, tolerance)
        if rotated_gap < 0.5 * gap:
            gap, unitary = rotated_gap, rotation
    return gap, Operation(unitary, conjugates)


def kramers(delta: Array, tolerance: float) -> Operation | None:
    """Time reversal with T² = −1, if it holds.

    It pairs whole blocks where it can, so that they stay apart.
    """
    size = delta.shape[-1]
    if size % 2:
        return None
    values = np.linalg.eigvalsh(_mixture(delta))
    if norm(values[::2] - values[1::2]) > 10 * tolerance * (norm(values) + norm(delta[0])):
        return None
    strength = np.abs(delta).max(axis=0)
    unpaired = components(strength + strength.T > 1e-10 * strength.max())
    matrix = np.zeros((size, size), complex)
    while unpaired:
        block = unpaired.pop(0)
        index, unitary = _kramers_partner(delta, block, unpaired, tolerance)
        if unitary is None:
            return None
        partner = block if index is None else unpaired.pop(index)
        matrix[partner[:, None], block] = -unitary.T
        matrix[block[:, None], partner] = unitary
    reversal = Operation(matrix, conjugates=True).normalised()
    return reversal if reversal.gap(delta) < tolerance else None


def _kramers_partner(
    delta: Array, block: Array, others: list[Array], tolerance: float
) -> tuple[int | None, Array | None]:
    """Which of the `others` is the time reverse of `block`, and the unitary matrix between the two.

    The index is None for a block that is its own partner, and the matrix is None if it has no partner.
    """
    own = delta[:, block][:, :, block]
    best_gap, best_index, best_unitary = np.inf, None, None
    if len(block) % 2 == 0:
        best_gap, best_unitary = _best_unitary(own, own.swapaxes(1, 2), tolerance, antisymmetric=True)
    for index, other in enumerate(others):
        if len(other) != len(block):
            continue
        gap, operation = relation(own, delta[:, other][:, :, other], tolerance, conjugates=True)
        if gap <= max(best_gap, EXACT):
            best_gap, best_index, best_unitary = gap, index, operation.matrix
        if gap < EXACT:
            break
    if best_gap == np.inf:
        return None, None
    return best_index, best_unitary


def hidden_symmetries(delta: Array) -> list[Operation]:
    """Generators of all that keeps exact data and their energies, in whatever basis it acts."""
    commuting = _intertwiners(delta, delta, EXACT)
    is_real = _gap(delta, delta.swapaxes(1, 2)) < EXACT
    generators = []
    # The identity always commutes. Two generic Hermitian elements generate all else that does.
    if len(commuting) > 1:
        for weights in fixed_random((2, len(commuting)), complex):
            element = hermitian_part(np.tensordot(weights, commuting, 1))
            generators += _reflections(element.real if is_real else element)
    generators.append(relation(delta, delta, EXACT, conjugates=True)[1])
    return [generator for generator in generators if generator.gap(delta) < EXACT]


def _reflections(hermitian: Array) -> list[Operation]:
    """Reflections that tell all eigenspaces of a matrix apart: one for each binary digit of their numbers."""
    values, vectors = np.linalg.eigh(hermitian)
    spaces = runs(values, 1e-6)
    labels = np.repeat(range(len(spaces)), [space.stop - space.start for space in spaces])
    reflections = []
    for digit in range((len(spaces) - 1).bit_length()):
        signs = np.where((labels >> digit) & 1, -1, 1)
        reflections.append(Operation((vectors * signs) @ dagger(vectors)))
    return reflections


def _best_unitary(
    first: Array, second: Array, tolerance: float, antisymmetric: bool = False
) -> tuple[float, Array]:
    """The relative gap between `first` and U `second` Uᴴ, and the U that makes it least."""
    solutions = _intertwiners(first, second, tolerance, antisymmetric)
    best_gap, best = np.inf, np.eye(first.shape[-1])
    if not len(solutions):
        return best_gap, best
    # The best solution alone may be singular, so mixtures of ever more of them are tried.
    for count in np.unique(np.geomspace(1, len(solutions), 10).round().astype(int)):
        mixed = np.tensordot(fixed_random((count,), complex), solutions[:count], 1)
        unitary = polar(mixed - mixed.T if antisymmetric else mixed)
        if antisymmetric and norm(unitary + unitary.T) >= 1e-12 * len(unitary):
            continue
        gap = _gap(first, unitary @ second @ dagger(unitary))
        if gap < best_gap:
            best_gap, best = gap, unitary
    return best_gap, best


def _intertwiners(first: Array, second: Array, tolerance: float, antisymmetric: bool = False) -> Array:
    """Orthonormal X with `first` X ≈ X `second`, the best first, of shape (solutions, orbitals, orbitals).

    With `antisymmetric`, `second` must be the transpose of `first`, and Xᵀ = −X.
    """
    size = first.shape[-1]
    values, left = np.linalg.eigh(_mixture(first))
    if antisymmetric:
        other_values, right = values, left.conj()
    else:
        other_values, right = np.linalg.eigh(_mixture(second))
    scale = norm(_mixture(first - first.mean(axis=0))) + norm(values)
    if norm(values - other_values) > 10 * tolerance * scale:
        return np.zeros((0, size, size))

    # The unknowns are the elements X[row, column] between nearly equal eigenvalues.
    distance = np.abs(values[:, None] - other_values)
    window = max(WINDOW * tolerance, LEAST_WINDOW) * np.abs(values).max()
    window = min(window, np.sort(distance, axis=None)[:MOST_UNKNOWNS][-1])
    row, column = np.nonzero(distance <= window)

    unit = norm(first) or 1.0
    first_samples = _hermitian_samples(first, left) / unit
    second_samples = _hermitian_samples(second, right) / unit
    form = _commutator_form(first_samples, second_samples, row, column)
    if antisymmetric:
        # This adds ‖X + Xᵀ‖² / 2.
        is_transposed = (row[:, None] == column) & (column[:, None] == row)
        form += np.eye(len(row)) + is_transposed.astype(float)
    costs, vectors = np.linalg.eigh(form)
    count = np.count_nonzero(costs < 16 * tolerance**2 + 1e-14)
    solutions = np.zeros((count, size, size), complex)
    solutions[:, row, column] = vectors[:, :count].T
    return left @ solutions @ dagger(right)


def _commutator_form(first: Array, second: Array, row: Array, column: Array) -> Array:
    """The matrix of Σ ‖A X − X B‖² over the Hermitian samples A and B, in the elements X[row, column]."""
    form = np.where(column[:, None] == column, (first @ first).sum(0)[row][:, row], 0)
    form += np.where(row[:, None] == row, (second @ second).sum(0).T[column][:, column], 0)
    for a, b in zip(first, second, strict=True):
        form -= 2 * a[row][:, row] * b.T[column][:, column]
    return form


def _hermitian_samples(delta: Array, basis: Array) -> Array:
    """A and B of every sample Δ = A + iB, in the columns of `basis`."""
    return dagger(basis) @ np.concatenate([hermitian_part(delta), imaginary_part(delta)]) @ basis


def _mixture(delta: Array) -> Array:
    """One Hermitian matrix that has the symmetries of all samples, and no others."""
    return hermitian_part(np.tensordot(fixed_random((len(delta),), complex), delta, 1))


def _trace(delta: Array) -> Array:
    return np.einsum("nii->n", delta)


def _gap(first: Array, second: Array) -> float:
    return norm(first - second) / (2 * norm(first) or 1.0)
