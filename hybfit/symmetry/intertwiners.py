"""Unitary matrices that take one matrix function into another, or into itself.

X with A X = X B for each pair of Hermitian samples is the null space of a quadratic form. In the eigenvectors
of one mixture of the samples X links only nearly equal eigenvalues, which leaves few unknowns.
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

# Eigenvalues are linked if they differ by less than this many tolerances, or than that share of the largest.
WINDOW, LEAST_WINDOW = 30, 0.02
MOST_UNKNOWNS = 600
# A symmetry of data without noise holds to this share.
EXACT = 1e-8


def _mixture(delta: Array) -> Array:
    return hermitian_part(np.tensordot(fixed_random((len(delta),), complex), delta, 1))


def _solutions(first: Array, second: Array, tolerance: float, antisymmetric: bool = False) -> Array:
    """Orthonormal X with `first` X ≈ X `second`, the best first.

    For `antisymmetric`, `second` is `first`ᵀ.
    """
    values, left = np.linalg.eigh(_mixture(first))
    others, right = (values, left.conj()) if antisymmetric else np.linalg.eigh(_mixture(second))
    size, scale = len(values), norm(_mixture(first - first.mean(axis=0))) + norm(values)
    if norm(values - others) > 10 * tolerance * scale:
        return np.zeros((0, size, size))
    distance = np.abs(values[:, None] - others)
    window = max(WINDOW * tolerance, LEAST_WINDOW) * np.abs(values).max()
    window = min(window, np.sort(distance, axis=None)[:MOST_UNKNOWNS][-1])
    row, column = np.nonzero(distance <= window)
    a, b = (
        dagger(turn)
        @ np.concatenate([hermitian_part(each), imaginary_part(each)])
        @ turn
        / (norm(first) or 1.0)
        for each, turn in ((first, left), (second, right))
    )
    form = (a @ a).sum(0)[row][:, row] * (column[:, None] == column)
    form += (b @ b).sum(0).T[column][:, column] * (row[:, None] == row)
    for one, other in zip(a, b, strict=True):
        form -= 2 * one[row][:, row] * other.T[column][:, column]
    if antisymmetric:
        form += np.eye(len(row)) + (row[:, None] == column) * (column[:, None] == row)
    costs, vectors = np.linalg.eigh(form)
    count = int((costs < 16 * tolerance**2 + 1e-14).sum())
    found = np.zeros((count, size, size), complex)
    found[:, row, column] = vectors[:, :count].T
    return left @ found @ dagger(right)


def _best_unitary(
    first: Array, second: Array, tolerance: float, antisymmetric: bool = False
) -> tuple[float, Array]:
    """U with `first` ≈ U `second` Uᴴ, and their relative gap."""
    solutions, best = _solutions(first, second, tolerance, antisymmetric), (np.inf, np.eye(first.shape[-1]))
    # The best solution alone may be singular, so mixtures of ever more of them are tried.
    for count in np.unique(np.geomspace(1, len(solutions), 10).round().astype(int)) if len(solutions) else ():
        mixed = np.tensordot(fixed_random((count,), complex), solutions[:count], 1)
        unitary = polar(mixed - mixed.T if antisymmetric else mixed)
        if not antisymmetric or norm(unitary + unitary.T) < 1e-12 * len(unitary):
            best = min(
                best, (_gap(first, unitary @ second @ dagger(unitary)), unitary), key=lambda each: each[0]
            )
    return best


def _gap(first: Array, second: Array) -> float:
    return norm(first - second) / (2 * norm(first) or 1.0)


def relation(first: Array, second: Array, tolerance: float, conjugates: bool) -> tuple[float, Operation]:
    """The gap and the operation that takes `second` nearest to `first`. Plain equality is preferred."""
    second = second.mT if conjugates else second
    plain = _gap(first, second), np.eye(first.shape[-1])
    traces = (np.einsum("nii->n", each) for each in (first, second))
    if plain[0] > EXACT and first.shape[-1] > 1 and _gap(*traces) < 3 * tolerance:
        turned = _best_unitary(first, second, tolerance)
        plain = turned if turned[0] < 0.5 * plain[0] else plain
    return plain[0], Operation(plain[1], conjugates)


def kramers(delta: Array, tolerance: float) -> Operation | None:
    """Time reversal with T² = −1, if it holds.

    It pairs whole blocks where it can, so that they stay apart.
    """
    size, mixture = delta.shape[-1], _mixture(delta)
    values = np.linalg.eigvalsh(mixture)
    if size % 2 or norm(values[::2] - values[1::2]) > 10 * tolerance * (norm(values) + norm(delta[0])):
        return None
    power = np.abs(delta).max(axis=0)
    left, matrix = components(power + power.T > 1e-10 * power.max()), np.zeros((size, size), complex)
    while left:
        own, *left = left
        part = delta[:, own][:, :, own]
        choices = [(*_best_unitary(part, part.mT, tolerance, True), -1)] if len(own) % 2 == 0 else []
        for index, other in enumerate(left):
            if len(other) == len(own):
                gap, operation = relation(part, delta[:, other][:, :, other], tolerance, conjugates=True)
                choices.append((gap, operation.matrix, index))
                if gap < EXACT:
                    break
        if not choices:
            return None
        gap, unitary, index = min(reversed(choices), key=lambda each: max(each[0], EXACT))
        other = own if index < 0 else left.pop(index)
        matrix[other[:, None], own], matrix[own[:, None], other] = -unitary.T, unitary
        if gap == np.inf:
            return None
    found = Operation(matrix, conjugates=True).normalised()
    return found if found.gap(delta) < tolerance else None


def hidden_symmetries(delta: Array) -> list[Operation]:
    """Generators of all that keeps exact data and their energies, in whatever basis it acts."""
    solutions, found = _solutions(delta, delta, EXACT), []
    is_real = _gap(delta, delta.mT) < EXACT
    for weights in fixed_random((2, len(solutions)), complex) if len(solutions) > 1 else ():
        mixed = hermitian_part(np.tensordot(weights, solutions, 1))
        values, vectors = np.linalg.eigh(mixed.real if is_real else mixed)
        spaces = runs(values, 1e-6)
        labels = np.repeat(range(len(spaces)), [each.stop - each.start for each in spaces])
        # A reflection for each binary digit of their numbers tells all eigenspaces apart.
        for digit in range((len(spaces) - 1).bit_length()):
            found.append(Operation((vectors * (1 - 2 * (labels >> digit & 1))) @ dagger(vectors)))
    found.append(relation(delta, delta, EXACT, conjugates=True)[1])
    return [each for each in found if each.gap(delta) < EXACT]
