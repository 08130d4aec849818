"""Which element each column is, where neither the file nor an option says: by causality and by the tails."""

import math

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, imaginary_part, norm
from hybfit.errors import InputError
from hybfit.io.index_order import DIAGONAL, ROW_BY_ROW, Axes, arranged, possible_shapes
from hybfit.io.layout import Order, is_triangle
from hybfit.io.order_guess import ACAUSAL_SHARE, as_choices, has_unequal_tails, is_causal, orders, rising_half
from hybfit.io.raw import Axis, Request, SeveralCandidates
from hybfit.remedies import Remedy

# Noise may give this share of a diagonal element's Im the wrong sign.
WRONG_SIGN_SHARE = 0.03
# An off-diagonal element's ω |Im| mostly ends below this share of its peak.
FALLEN_SHARE = 0.2
# A column under this share of the largest is rounding.
NEGLIGIBLE_SHARE = 1e-12
# An orbital under this share of the strongest may be all noise.
WEAK_SHARE = 0.05
# A matrix that misses its transpose by less than this share is symmetric.
ASYMMETRY_SHARE = 0.05


def guess_on_imaginary_axis(omega: Array, columns: Array, request: Request) -> Order:
    """The order of complex columns, of shape (frequencies, elements), on imaginary frequencies."""
    count = columns.shape[1]
    size = math.isqrt(count)
    if not columns.imag[omega != 0].any():
        return Order(ROW_BY_ROW if size**2 == count else DIAGONAL, "inferred")
    columns = _without_linear_term(omega, columns)
    is_like_diagonal = like_diagonal(omega, columns)
    norms = np.linalg.norm(columns, axis=0)
    could_be_diagonal = bool((is_like_diagonal | (norms <= NEGLIGIBLE_SHARE * norms.max())).all())
    if size**2 == count:
        on_diagonal = is_like_diagonal[:: size + 1]
        is_weak = norms[:: size + 1] < WEAK_SHARE * norms.max()
        has_diagonal = on_diagonal.any() and (on_diagonal | is_weak).all()
        if has_diagonal and not could_be_diagonal:
            return _full_matrix(columns, "matsubara")
        if has_diagonal and _could_be_matrix(omega, columns, size):
            if is_like_diagonal.all():
                raise _matrix_or_diagonal(count)
            return Order(ROW_BY_ROW, "inferred")
    return _spin_blocks_or_diagonal(omega, columns, could_be_diagonal, "matsubara", request)


def guess_by_signs(columns: Array, axis: Axis, request: Request) -> Order:
    """The order of complex columns on τ, where a diagonal has Re ≤ 0, or on real ω, where it has Im ≤ 0."""
    count = columns.shape[1]
    size = math.isqrt(count)
    signed = columns.real if axis == "tau" else columns.imag
    # The file may hold −Δ, which is dealt with later.
    surely_diagonal = 0 if count == size**2 else np.abs(signed).sum(axis=0).argmax()
    signed = signed * -np.sign(signed[:, surely_diagonal].sum())
    is_like_diagonal = (signed * np.abs(signed)).sum(axis=0) <= -0.9 * (signed**2).sum(axis=0)
    if count == size**2 and is_like_diagonal[:: size + 1].all():
        # A complex matrix has no definite sign in this part alone, so any other column makes it one.
        if not is_like_diagonal.all():
            return _full_matrix(columns, axis)
        matrices = signed.reshape(-1, size, size)
        if _is_symmetric(matrices) and _is_negative(matrices + matrices.swapaxes(1, 2)):
            if signed.any(axis=0).all():
                raise _matrix_or_diagonal(count)
            return Order(ROW_BY_ROW, "inferred")
    return _spin_blocks_or_diagonal(None, columns, bool(is_like_diagonal.all()), axis, request)


def like_diagonal(omega: Array, columns: Array) -> Array:
    """Which columns have Im < 0 but for noise, and the 1/ω tail that every diagonal element has."""
    omega, columns = rising_half(omega, columns)
    if not len(omega):
        return np.zeros(columns.shape[1], bool)
    spectral = -columns.imag
    # Weighted by the signal, so that noise in the tail does not count.
    weight = np.abs(spectral).sum(axis=1, keepdims=True)
    wrong = (weight * np.maximum(-spectral, 0)).sum(axis=0)
    is_negative = wrong < WRONG_SIGN_SHARE * (weight * np.abs(spectral)).sum(axis=0)
    # ω |Im Δ| never falls on the diagonal, whereas off it, it mostly does.
    stretches = np.array_split(spectral * omega[:, None], min(len(omega), 8))
    means = np.array([stretch.mean(axis=0) for stretch in stretches])
    falls = np.abs(means[len(means) // 2 :]).max(axis=0) < FALLEN_SHARE * means.max(axis=0)
    return is_negative & ~falls


def _without_linear_term(omega: Array, columns: Array) -> Array:
    """Without the term ±iω that G₀⁻¹ has on its diagonal, so that a layout is judged as for a Δ."""
    top = np.abs(omega).argmax()
    slope = columns[top].imag / (omega[top] or 1.0)
    grows = (np.abs(np.abs(slope) - 1) < 0.3) & (np.abs(columns.imag).argmax(axis=0) == top)
    if not grows[0]:
        return columns
    return columns - 1j * omega[:, None] * np.where(grows, np.sign(slope), 0)


def _could_be_matrix(omega: Array, columns: Array, size: int) -> bool:
    omega, columns = rising_half(omega, columns)
    matrices = columns.reshape(-1, size, size)
    return _is_negative(imaginary_part(matrices)) and not has_unequal_tails(omega, matrices)


def _is_negative(matrices: Array) -> bool:
    """Whether Hermitian matrices are negative semidefinite, but for noise."""
    eigenvalues = np.linalg.eigvalsh(matrices)
    return norm(np.maximum(eigenvalues[:, -1], 0)) <= ACAUSAL_SHARE * norm(eigenvalues[:, 0])


def _is_symmetric(matrices: Array) -> bool:
    return norm(matrices - matrices.swapaxes(1, 2)) <= ASYMMETRY_SHARE * norm(matrices)


def _full_matrix(columns: Array, axis: Axis) -> Order:
    """Row by row, unless that is acausal and an order with two spin indices is not."""
    size = math.isqrt(columns.shape[1])
    if size % 2 == 0 and size > 2 and not is_causal(columns.reshape(-1, size, size), ROW_BY_ROW, axis):
        causal = _causal_orders(columns, ("spin", "spin", "row", "col"), axis)
        if causal:
            raise SeveralCandidates(
                f"the {size**2} elements are not causal as a matrix row by row, but they are in another "
                "order. Choose one:",
                as_choices([*causal, ROW_BY_ROW]),
            )
    return Order(ROW_BY_ROW, "inferred")


def _causal_orders(columns: Array, indices: Axes, axis: Axis) -> dict[Axes, Array]:
    """The orders of these indices that make a causal matrix of the columns, and the values in each."""
    found = {}
    for order in orders([indices]):
        axes = ("w", *order)
        for shape in possible_shapes(columns.shape, axes, len(columns)):
            if 1 not in shape and is_causal(columns.reshape(shape), axes, axis):
                found[axes] = columns.reshape(shape)
    return found


def _spin_blocks_or_diagonal(
    omega: Array | None, columns: Array, could_be_diagonal: bool, axis: Axis, request: Request
) -> Order:
    """For columns that are no full matrix. `omega` is given on the imaginary axis."""
    count = columns.shape[1]
    if omega is not None:
        omega, columns = rising_half(omega, columns)
    possible: list[Axes] = []
    symmetric: list[Axes] = []
    for axes, values in _causal_orders(columns, ("spin", "row", "col"), axis).items():
        blocks = arranged(values, axes)[0].parts()
        if any(_are_copies(block) for block in blocks):
            continue
        if all(_is_symmetric(block * (1 - np.eye(block.shape[1]))) for block in blocks):
            symmetric.append(axes)
        if omega is None or not any(has_unequal_tails(omega, block) for block in blocks):
            possible.append(axes)
    # Chance hardly makes Δ_ab = Δ_ba, so that settles it, unless the columns could be a diagonal as well.
    if len(symmetric) == 1 and not (could_be_diagonal and columns.any(axis=0).all()):
        return Order(symmetric[0], "inferred")
    if not could_be_diagonal:
        possible += _causal_orders(columns, ("spin", "spin", "row", "col"), axis)
        raise _no_layout(count, possible, request)
    if not possible:
        return Order(DIAGONAL, "inferred")
    raise SeveralCandidates(
        f"the {count} elements could be a matrix for each spin, or a diagonal. Choose one:",
        as_choices([*possible, DIAGONAL]),
    )


def _are_copies(matrices: Array) -> bool:
    """Whether all elements have about the same weight, as the equivalent orbitals of a diagonal do."""
    sizes = np.linalg.norm(matrices[len(matrices) // 2 :], axis=0)
    return bool(sizes.min() > (1 - ASYMMETRY_SHARE) * sizes.max())


def _matrix_or_diagonal(count: int) -> InputError:
    size = math.isqrt(count)
    return SeveralCandidates(
        f"the {count} elements could be a full {size} × {size} matrix or {count} diagonal elements. Say "
        f"which with {spell('layout', 'full')} or {spell('layout', 'diagonal')}, or with one of these:",
        as_choices([ROW_BY_ROW, DIAGONAL]),
    )


def _no_layout(count: int, causal: list[Axes], request: Request) -> InputError:
    cause = f"the {count} elements are neither a causal full matrix nor diagonal elements with Im Δ < 0"
    if causal:
        return SeveralCandidates(f"{cause}, but they could be those of two spins:", as_choices(causal))
    remedies = [Remedy.use("for the distinct elements of a cluster", map=...)]
    if is_triangle(count):
        remedies.append(Remedy.use("for an upper triangle", layout="upper"))
    if not request.columns:
        remedies.append(Remedy.use("to leave some out", columns=...))
    remedies.append(Remedy.use("to state their order", axes=...))
    return InputError(cause, *remedies, code="ambiguous-input")
