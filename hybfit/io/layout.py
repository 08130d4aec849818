"""From columns of values to matrices: full, diagonal, upper triangle, or by a map."""

import math
from collections.abc import Callable

import numpy as np

from hybfit.core.arrays import Array, components, imaginary_part, norm
from hybfit.core.blockwise import Blockwise, Pattern
from hybfit.core.limits import check_limit, check_stored
from hybfit.diagnostics.data import leading, upper_range
from hybfit.errors import InputError
from hybfit.io.auxiliary import read_map
from hybfit.io.raw import Request


def arrange(
    columns: Array, request: Request, guess: Callable[[], str], stated: str | None = None
) -> Blockwise:
    """`columns` is points × elements. `stated` is a layout that the file itself declares."""
    count = columns.shape[1]
    if request.map is None:
        return placed(columns, _table(request.layout or stated or guess(), count))
    table, starred = read_map(request.map)
    if np.abs(table).max() > count:
        raise InputError(f"--map refers to column pair {np.abs(table).max()}, but there are only {count}")
    return placed(columns, table, starred)


def placed(columns: Array, table: Array, starred: Array | None = None) -> Blockwise:
    """The matrix that a map makes of the columns."""
    check_limit("orbitals", len(table))
    linked = (table != 0) & np.asarray(columns.any(axis=0))[np.abs(table) - 1]
    pattern = Pattern(components(linked | linked.T))
    check_stored(len(columns), len(table), len(pattern.rows))
    entries = table[pattern.rows, pattern.columns]
    values = columns.take(np.abs(entries) - 1, axis=1)
    if starred is not None:
        values = np.where(starred[pattern.rows, pattern.columns], values.conj(), values)
    return Blockwise(pattern, values * np.sign(entries))


def _table(layout: str, count: int) -> Array:
    """The map that a layout stands for."""
    size = {"diagonal": count, "full": math.isqrt(count), "upper": math.isqrt(2 * count)}[layout]
    check_limit("orbitals", size)
    if layout == "diagonal":
        return np.diag(np.arange(1, count + 1))
    if count != (size**2 if layout == "full" else size * (size + 1) // 2):
        raise InputError(f"{count} Re, Im pairs ({2 * count + 1} columns) do not fit --layout {layout}")
    if layout == "full":
        return np.arange(1, count + 1).reshape(size, size)
    table = np.zeros((size, size), int)
    table[np.triu_indices(size)] = np.arange(1, count + 1)
    return np.maximum(table, table.T)


def _rising(omega: Array, columns: Array) -> tuple[Array, Array]:
    """One sign of ω, sorted, with the overall sign of Im made negative."""
    side = omega > 0 if (omega > 0).sum() >= (omega < 0).sum() else omega < 0
    order = np.flatnonzero(side)[np.argsort(np.abs(omega[side]), kind="stable")]
    omega, columns = np.abs(omega[order]), columns[order]
    first = columns.imag[:, columns.imag.any(axis=0).argmax()]
    return omega, columns.conj() if first[: len(first) // 4 + 1].sum() > 0 else columns


def diagonal_like(omega: Array, columns: Array) -> Array:
    """Which columns have Im < 0 but for noise, and the 1/ω tail that every diagonal element has."""
    omega, columns = _rising(omega, columns)
    if not len(omega):
        return np.zeros(columns.shape[1], bool)
    spectral = -columns.imag
    # Weighted by the signal, so that noise in the tail does not count.
    weight = np.abs(spectral).sum(axis=1, keepdims=True)
    negative = (weight * np.maximum(-spectral, 0)).sum(0) < 0.03 * (weight * np.abs(spectral)).sum(0)
    # ω |Im Δ| never falls, whereas off the diagonal it mostly does.
    parts = np.array(
        [part.mean(axis=0) for part in np.array_split(spectral * omega[:, None], min(len(omega), 8))]
    )
    falls = np.abs(parts[len(parts) // 2 :]).max(axis=0) < 0.2 * parts.max(axis=0)
    return negative & ~falls


def guess(omega: Array, columns: Array, request: Request) -> str:
    """The layout of columns on imaginary frequencies."""
    count, size = columns.shape[1], math.isqrt(columns.shape[1])
    if count == 1 or not columns.imag[omega != 0].any():
        return "full" if size**2 == count else "diagonal"
    like = diagonal_like(omega, columns)
    sizes = np.linalg.norm(columns, axis=0)
    negligible = sizes <= 1e-12 * sizes.max()
    if size**2 == count:
        full = (like | (sizes < 0.05 * sizes.max()))[:: size + 1].all() and like[:: size + 1].any()
        if (
            full
            and not like.all()
            and (not (like | negligible).all() or _could_be_matrix(omega, columns, size))
        ):
            return "full"
        if like.all() and _could_be_matrix(omega, columns, size):
            raise _two_layouts(count)
    if (like | negligible).all():
        return "diagonal"
    raise _no_layout(count, request)


def guess_from_signs(signed: Array, request: Request) -> str:
    """The layout on τ or on real frequencies, from the part of each column that a diagonal has negative."""
    count, size = signed.shape[1], math.isqrt(signed.shape[1])
    signed = signed * -np.sign(
        signed[:, np.abs(signed).sum(axis=0).argmax() if count != size**2 else 0].sum()
    )
    like = (signed * np.abs(signed)).sum(axis=0) <= -0.9 * (signed**2).sum(axis=0)
    if count == size**2 and like[:: size + 1].all():
        matrices = signed.reshape(-1, size, size)
        values = np.linalg.eigvalsh(matrices + matrices.mT)
        symmetric = norm(matrices - matrices.mT) < 0.05 * norm(matrices)
        if count == 1 or (symmetric and norm(np.maximum(values[:, -1], 0)) < 0.02 * norm(values[:, 0])):
            if count > 1 and like.all() and signed.any(axis=0).all():
                raise _two_layouts(count)
            return "full"
    if like.all():
        return "diagonal"
    # A complex matrix has no sign off its diagonal in this part alone.
    if count == size**2 and like[:: size + 1].all():
        return "full"
    raise _no_layout(count, request)


def _two_layouts(count: int) -> InputError:
    size = math.isqrt(count)
    return InputError(
        f"the {count} elements could be a full {size} × {size} matrix or {count} diagonal elements: "
        "say which with --layout full or --layout diagonal"
    )


def _no_layout(count: int, request: Request) -> InputError:
    is_triangle = math.isqrt(8 * count + 1) ** 2 == 8 * count + 1
    remedies = ["--map FILE for the distinct elements of a cluster"]
    remedies += ["--layout upper for an upper triangle"] * is_triangle
    remedies += ["--columns to leave some out"] * (not request.columns)
    return InputError(
        f"the {count} elements are neither a causal full matrix nor diagonal elements with Im Δ < 0. "
        f"Use {', '.join(remedies)}, or --layout to insist"
    )


def _could_be_matrix(omega: Array, columns: Array, size: int) -> bool:
    omega, columns = _rising(omega, columns)
    matrices = columns.reshape(-1, size, size)
    values = np.linalg.eigvalsh(imaginary_part(matrices))
    if norm(np.maximum(values[:, -1], 0)) > 0.02 * norm(values[:, 0]):
        return False
    if len(omega) < 8 or omega[-1] < 1.5 * omega[upper_range(omega)[-1]]:
        return True
    # In a matrix the 1/ω tails of Im Δ_ab and Im Δ_ba are equal.
    top = upper_range(omega)
    tails = matrices[top].imag * omega[top, None, None]
    skew = leading(omega[top], (tails - tails.mT).reshape(len(top), -1))
    return not (skew.sure and norm(skew.value) > 0.02 * norm(tails[0]))


def check_column_order(omega: Array, first: Array, imag_first: bool) -> None:
    """A real part that falls as 1/ω, above a smaller imaginary part, is the imaginary part."""
    omega, trace = _rising(omega, first[:, None])
    if len(omega) < 4:
        return
    top = upper_range(omega)
    real, imaginary = trace[top, 0].real * omega[top], trace[top, 0].imag * omega[top]
    steady = np.ptp(real) < 0.3 * np.abs(real).max() and omega[top[0]] > 2 * omega[top[-1]]
    if steady and (np.abs(real) > 2 * np.abs(imaginary)).all():
        remedy = "leave out --imag-first" if imag_first else "use --imag-first if the columns are ω, Im, Re"
        raise InputError(f"the real part falls as 1/ω, as only the imaginary part can: {remedy}")


def paired(values: Array, request: Request) -> Array:
    """Complex columns from pairs of real ones."""
    first, second = values[:, ::2], values[:, 1::2]
    return second + 1j * first if request.imag_first else first + 1j * second
