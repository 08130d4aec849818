"""Which element each column is, where neither the file nor an option says: by causality and by the tails."""

import math

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, imaginary_part, norm
from hybfit.diagnostics.data import leading, upper_range
from hybfit.errors import InputError
from hybfit.io.index_order import DIAGONAL, ROW_BY_ROW, Axes, arranged, possible_shapes
from hybfit.io.layout import Order, is_triangle
from hybfit.io.order_guess import ACAUSAL_SHARE, as_choices, is_causal, orders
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
            return Order(ROW_BY_ROW, "inferred")
        if has_diagonal and _could_be_matrix(omega, columns, size):
            if is_like_diagonal.all():
                raise _matrix_or_diagonal(count)
            return Order(ROW_BY_ROW, "inferred")
    return _spin_blocks_or_diagonal(columns, could_be_diagonal, "matsubara", request)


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
            return Order(ROW_BY_ROW, "inferred")
        matrices = signed.reshape(-1, size, size)
        if _is_symmetric(matrices) and _is_negative(matrices + matrices.swapaxes(1, 2)):
            if signed.any(axis=0).all():
                raise _matrix_or_diagonal(count)
            return Order(ROW_BY_ROW, "inferred")
    return _spin_blocks_or_diagonal(columns, bool(is_like_diagonal.all()), axis, request)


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


def rising_half(omega: Array, columns: Array) -> tuple[Array, Array]:
    """|ω| and the columns for one sign of ω, sorted, with the overall sign of Im made negative."""
    side = omega > 0 if (omega > 0).sum() >= (omega < 0).sum() else omega < 0
    order = np.flatnonzero(side)[np.argsort(np.abs(omega[side]), kind="stable")]
    omega, columns = np.abs(omega[order]), columns[order]
    first = columns.imag[:, columns.imag.any(axis=0).argmax()]
    is_positive = first[: len(first) // 4 + 1].sum() > 0
    return omega, columns.conj() if is_positive else columns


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
    if not _is_negative(imaginary_part(matrices)):
        return False
    if len(omega) < 8 or omega[-1] < 1.5 * omega[upper_range(omega)[-1]]:
        return True
    # In a matrix the 1/ω tails of Im Δ_ab and Im Δ_ba are equal.
    top = upper_range(omega)
    tails = matrices[top].imag * omega[top, None, None]
    skew = leading(omega[top], (tails - tails.swapaxes(1, 2)).reshape(len(top), -1))
    return not (skew.sure and norm(skew.value) > ACAUSAL_SHARE * norm(tails[0]))


def _is_negative(matrices: Array) -> bool:
    """Whether Hermitian matrices are negative semidefinite, but for noise."""
    eigenvalues = np.linalg.eigvalsh(matrices)
    return norm(np.maximum(eigenvalues[:, -1], 0)) <= ACAUSAL_SHARE * norm(eigenvalues[:, 0])


def _is_symmetric(matrices: Array) -> bool:
    return norm(matrices - matrices.swapaxes(1, 2)) < ASYMMETRY_SHARE * norm(matrices)


def _spin_blocks_or_diagonal(columns: Array, could_be_diagonal: bool, axis: Axis, request: Request) -> Order:
    """For columns that are no full matrix."""
    count = columns.shape[1]
    causal: list[Axes] = []
    symmetric: list[Axes] = []
    for order in orders([("spin", "row", "col")]):
        axes = ("w", *order)
        for shape in possible_shapes(columns.shape, axes, len(columns)):
            if count > 2 and is_causal(columns.reshape(shape), axes, axis):
                causal.append(axes)
                if _has_symmetric_blocks(columns.reshape(shape), axes):
                    symmetric.append(axes)
    if not symmetric:
        if could_be_diagonal:
            return Order(DIAGONAL, "inferred")
        raise _no_layout(count, causal, request)
    if could_be_diagonal and columns.any(axis=0).all():
        symmetric.append(DIAGONAL)
    if len(symmetric) > 1:
        cause = f"the {count} elements can be read in {len(symmetric)} ways. Choose one:"
        raise SeveralCandidates(cause, as_choices(symmetric))
    return Order(symmetric[0], "inferred")


def _has_symmetric_blocks(values: Array, axes: Axes) -> bool:
    """Whether Δ_ab = Δ_ba, which chance gives only where these are copies of a diagonal element."""
    for block in arranged(values, axes)[0].parts():
        off_diagonal = block * (1 - np.eye(block.shape[1]))
        if off_diagonal.any() and not _is_symmetric(off_diagonal):
            return False
        if norm(block[:, 0, 1] - block[:, 0, 0]) < ASYMMETRY_SHARE * norm(block[:, 0, 0]):
            return False
    return True


def _matrix_or_diagonal(count: int) -> InputError:
    size = math.isqrt(count)
    return SeveralCandidates(
        f"the {count} elements could be a full {size} × {size} matrix or {count} diagonal elements. Say "
        f"which with {spell('layout', 'full')} or {spell('layout', 'diagonal')}, or with one of these:",
        as_choices([ROW_BY_ROW, DIAGONAL]),
    )


def _no_layout(count: int, causal: list[Axes], request: Request) -> InputError:
    remedies = [Remedy.use("for two spins side by side", axes=",".join(axes)) for axes in causal]
    remedies.append(Remedy.use("for the distinct elements of a cluster", map=...))
    if is_triangle(count):
        remedies.append(Remedy.use("for an upper triangle", layout="upper"))
    if not request.columns:
        remedies.append(Remedy.use("to leave some out", columns=...))
    remedies.append(Remedy.use("to state their order", axes=...))
    return InputError(
        f"the {count} elements are neither a causal full matrix nor diagonal elements with Im Δ < 0",
        *remedies,
        code="ambiguous-input",
    )
