"""Array types, and operations on stacks of matrices (the last two axes)."""

from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybfit.core.limits import LARGEST
from hybfit.errors import InputError

# Most routines take real and complex arrays alike.
Array = NDArray[Any]


def dagger(matrices: Array) -> Array:
    """The Hermitian conjugate of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def hermitian_part(matrices: Array) -> Array:
    """A in Δ = A + iB, with A and B Hermitian."""
    return 0.5 * (matrices + dagger(matrices))


def imaginary_part(matrices: Array) -> Array:
    """B in Δ = A + iB, with A and B Hermitian."""
    return -0.5j * (matrices - dagger(matrices))


def squared_norm(array: Array) -> float:
    return float(np.vdot(array, array).real)


def norm(array: Array) -> float:
    return float(squared_norm(array) ** 0.5)


def qr_triangle(matrices: Array) -> Array:
    """R alone, of the QR factorisation."""
    rows = min(matrices.shape[-2:])
    return upper_triangle(np.linalg.qr(matrices, mode="raw")[0].swapaxes(-1, -2)[..., :rows, :])


def upper_triangle(matrices: Array) -> Array:
    """As `np.triu`, which for small matrices spends most of its time on making the mask."""
    return matrices * _upper(*matrices.shape[-2:])


@lru_cache(maxsize=64)
def _upper(rows: int, columns: int) -> Array:
    return np.triu(np.ones((rows, columns), bool))


def compose(values: Array, vectors: Array) -> Array:
    """Q diag(values) Qᴴ, the inverse of `eigh`."""
    return (vectors * values[..., None, :]) @ dagger(vectors)


def polar(matrices: Array) -> Array:
    """The nearest unitary matrices."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return np.asarray(left @ right)


def fixed_random(shape: tuple[int, ...], kind: type) -> Array:
    """Fixed numbers within ±1 that have no pattern, for a start or a mixture that no symmetry can trap."""
    count = int(np.prod(shape))
    if kind is complex:
        count *= 2
    return np.sin(np.arange(1, count + 1) ** 2.0).view(kind).reshape(shape)


def pack(matrices: Array) -> Array:
    """Hermitian H as the real vector vec(Re H + Im H), which has the same Frobenius norm."""
    real = matrices.real + matrices.imag if matrices.dtype.kind == "c" else matrices
    return real.reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def unpack(vectors: Array, real: bool) -> Array:
    """The inverse of `pack`."""
    size = round(vectors.shape[-1] ** 0.5)
    square = vectors.reshape(*vectors.shape[:-1], size, size)
    if real:
        return square
    return (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.swapaxes(-1, -2)


def direct_sum(blocks: list[Array]) -> Array:
    """Stacks of square matrices, set along the diagonal."""
    size = sum(block.shape[-1] for block in blocks)
    total = np.zeros((*blocks[0].shape[:-2], size, size), np.result_type(*blocks))
    start = 0
    for block in blocks:
        stop = start + block.shape[-1]
        total[..., start:stop, start:stop] = block
        start = stop
    return total


def components(linked: Array) -> list[Array]:
    """The connected components of a symmetric boolean matrix, ordered by first member."""
    # scipy.sparse.csgraph has this too, but importing it would add some 30 ms to every start.
    # Each member takes the lowest label among its neighbours, until no label changes.
    label = np.arange(len(linked))
    while True:
        lowest = np.minimum(label, np.where(linked, label, len(label)).min(axis=1))
        if np.array_equal(lowest, label):
            return [np.flatnonzero(label == first) for first in sorted(set(label.tolist()))]
        label = lowest


def eigh_by_blocks(matrix: Array) -> tuple[Array, Array]:
    """`eigh` whose vectors each lie in one of the blocks that zeros keep apart."""
    matrix = matrix if matrix.imag.any() else matrix.real
    values, vectors = np.empty(len(matrix)), np.zeros_like(matrix)
    for block in components(matrix != 0):
        values[block], vectors[block[:, None], block] = np.linalg.eigh(matrix[block[:, None], block])
    order = np.argsort(values, kind="stable")
    return values[order], vectors[:, order]


def runs(values: Array, gap: float | Array) -> list[slice]:
    """Sorted values, cut wherever neighbours differ by more than `gap`."""
    if not len(values):
        return []
    cuts = [0, *(np.flatnonzero(np.abs(values[1:] - values[:-1]) > gap) + 1).tolist(), len(values)]
    return [slice(start, stop) for start, stop in pairwise(cuts)]


def outer(vectors: Array) -> Array:
    """v vᴴ for each row v."""
    return vectors[..., :, None] * vectors.conj()[..., None, :]


def numeric(values: Any, name: str, real: bool = False) -> Array:
    """A float or complex copy of the user's array, every element finite."""
    try:
        array = np.array(values)
        if array.dtype.kind not in "iufc":
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers", code="invalid-data") from None
    with np.errstate(all="ignore"):
        array = np.ascontiguousarray(array, complex if array.dtype.kind == "c" else float)
    parts = array.view(float)
    if array.size and not -LARGEST <= parts.min() <= parts.max() <= LARGEST:
        place = np.argwhere(~(np.maximum(np.abs(array.real), np.abs(array.imag)) <= LARGEST))[0].tolist()
        raise InputError(
            f"{name} holds {array[tuple(place)]} at index {place}: NaN, infinite or too large",
            code="invalid-data",
        )
    if real and array.dtype.kind == "c":
        if array.imag.any():
            raise InputError(f"{name} must be real", code="invalid-data")
        return array.real.copy()
    return array


def frozen(array: Array) -> Array:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def is_count(column: Array) -> bool:
    """Whether a column holds consecutive whole numbers."""
    return bool(len(column) > 1 and column[0] == round(column[0]) and (np.diff(column) == 1).all())
