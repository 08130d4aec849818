"""The layout of a file: which element of Δ each of its values is.

Unless an option states it, a layout is decided in three steps, for arrays and for tables alike:

1. List the orders of the indices w, spin, row, col and orbital that the shape allows.
2. Keep those that the data support. The test is causality. In the right order, Im Δ is a semidefinite matrix
   at each frequency, as Δ(τ) is at each time. In a wrong one, off-diagonal elements land on the diagonal, and
   it is not. Where that leaves a choice, the 1/ω tails and Δ_ab = Δ_ba may settle it.
3. Accept the order that is left, or refuse the file with the option for each.

`order_of_array`, `order_of_rows` and `order_of_columns` do this, and `matrices` applies the outcome.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, hermitian_part, imaginary_part, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import ROUNDING
from hybfit.core.limits import LIMITS, check_limit
from hybfit.core.reading import Authority, Decision
from hybfit.diagnostics.data import leading, upper_range
from hybfit.diagnostics.quantity import distance_in_frequency
from hybfit.errors import InputError, Remedy
from hybfit.io.auxiliary import read_map
from hybfit.io.axis import has_both_signs, is_one_function, roughness
from hybfit.io.indices import (
    COLUMN_BY_COLUMN,
    DIAGONAL,
    ROW_BY_ROW,
    Axes,
    Shape,
    arranged,
    fits,
    is_triangle,
    mismatch,
    placed,
    possible_shapes,
    upper_triangle_map,
)
from hybfit.io.raw import Axis, Request, SeveralCandidates, decision
from hybfit.options.declaration import Path

# The indices that values can have beside w, with the more usual ones first.
INDEX_SETS: tuple[Axes, ...] = (
    (),
    ("spin",),
    ("orbital",),
    ("row", "col"),
    ("spin", "orbital"),
    ("spin", "row", "col"),
    ("spin", "spin", "orbital"),
    ("spin", "spin", "row", "col"),
)
# The orders that an array has unless its shape or its values rule that out.
CONVENTIONAL: tuple[Axes, ...] = (("w",), ("w", "orbital"), ("w", "row", "col"), ("w", "spin", "row", "col"))

# Causality is tested on at most this many points.
SAMPLED_POINTS = 200
# Noise may give the eigenvalues of the wrong sign this share of the norm.
ACAUSAL_SHARE = 0.02
# A diagonal element has at least this share of its square on the side of the right sign.
ONE_SIGN_SHARE = 0.95
# A function that is sampled on fewer points cannot be told from a list of orbitals.
LEAST_SMOOTH_POINTS = 8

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

# Fewer real frequencies than this may as well be the corners of a spectrum, which repeat at each step.
LEAST_STACKED_POINTS = 16


# The readings that a shape allows


def _orders(index_sets: Sequence[Axes] = INDEX_SETS) -> Iterator[Axes]:
    """Each order of each set of indices, without w. Rows come before columns, as no data can tell."""
    for names in index_sets:
        for order in dict.fromkeys(permutations(names)):
            if "row" not in order or order.index("row") < order.index("col"):
                yield order


def orders_of_shape(shape: Shape, place: int) -> list[Axes]:
    """The orders that an array of this shape can have, with w as its index number `place`."""
    found = []
    # Two functions are two orbitals, unless the user says that they are spins.
    for order in _orders([names for names in INDEX_SETS if names != ("spin",)]):
        axes = (*order[:place], "w", *order[place:])
        if fits(shape, axes) and (axes in CONVENTIONAL or _is_likely(shape, axes)):
            found.append(axes)
    # Where an index has length 1, the orders differ only in what they call the others.
    return found[:1] if 1 in shape[:place] + shape[place + 1 :] else found


def _is_likely(shape: Shape, axes: Axes) -> bool:
    """Whether these lengths are ones to offer a user."""
    if axes.count("spin") == 2 and "orbital" in axes and shape[axes.index("orbital")] == 2:
        # The same numbers are far more often a matrix of two orbitals for each spin.
        return False
    most = {"w": LIMITS["frequencies"], "spin": 2}
    return all(length <= most.get(name, LIMITS["orbitals"]) for length, name in zip(shape, axes, strict=True))


def places_of_w(shape: Shape, points: int | None) -> list[int]:
    """Which index of an array can be w, by the shape alone. `points` is its length, if that is known."""
    places = [place for place in range(len(shape)) if orders_of_shape(shape, place)]
    if points is not None:
        places = [place for place in places if shape[place] == points]
        return [0] if 0 in places else places
    longest = [place for place in places if shape[place] == max(shape)]
    if 0 not in places:
        return longest
    return [0] if 0 in longest else [0, *longest]


class Runs(NamedTuple):
    """A column that runs `outer` times through its `points`, and stays at each for `inner` rows."""

    outer: int
    points: Array
    inner: int

    @property
    def rows_per_point(self) -> int:
        return self.outer * self.inner


def runs_of(column: Array) -> Runs | None:
    """None if the first value comes again, but the column does not repeat in whole runs."""
    changes = np.flatnonzero(column != column[0])
    inner = int(changes[0]) if len(changes) else 1
    steps = column[::inner]
    returns = np.flatnonzero(steps == steps[0])
    points = steps[: returns[1]] if len(returns) > 1 else steps
    outer = len(steps) // len(points)
    if not np.array_equal(np.tile(points.repeat(inner), outer), column):
        return None
    return Runs(outer, points, inner)


def causal_orders(
    columns: Array, axis: Axis, runs: Runs | None = None, index_sets: Sequence[Axes] = INDEX_SETS
) -> dict[Axes, Array]:
    """Each order that makes a causal function of a table, with the values in it.

    Without `runs`, the table has one row for each point.
    """
    outer, points = (1, len(columns)) if runs is None else (runs.outer, len(runs.points))
    found = {}
    for order in _orders(index_sets):
        for place in range(len(order) + 1):
            axes = (*order[:place], "w", *order[place:])
            shape = _shape_of_table(columns, axes, outer, points)
            if shape is None or 1 in shape or not _is_likely(shape, axes):
                continue
            if is_causal(columns.reshape(shape), axes, axis):
                found[axes] = columns.reshape(shape)
    return found


def _shape_of_table(columns: Array, axes: Axes, outer: int, points: int) -> Shape | None:
    """The lengths of the `axes`, if those before w account for `outer` runs through the points."""
    shapes = possible_shapes(columns.shape, axes, points)
    return next((shape for shape in shapes if math.prod(shape[: axes.index("w")]) == outer), None)


# What the data support


def is_causal(values: Array, axes: Axes, axis: Axis) -> bool:
    """Whether the values, in this order, could be those of a Δ or G₀, up to a sign or conjugation."""
    place = axes.index("w")
    length = values.shape[place]
    # Evenly spaced, since the signal lies at an end for one sign of ω, and in the middle for both.
    sample = values.take(np.linspace(0, length - 1, min(length, SAMPLED_POINTS)).astype(int), axis=place)
    matrices, _ = arranged(sample, axes)
    if axis == "bosonic":
        # U(iν) rises towards its constant as a matrix.
        matrices = matrices.like(matrices.values - matrices.values[-1])
    definite = matrices.hermitian_part() if axis in ("tau", "bosonic") else matrices.imaginary_part()
    signs = np.sign(definite.diagonal.real.sum(axis=1, keepdims=True))
    positive = definite.like(definite.values * signs)
    diagonal = positive.diagonal.real
    if not ((np.maximum(diagonal, 0) ** 2).sum(axis=0) > ONE_SIGN_SHARE * (diagonal**2).sum(axis=0)).all():
        return False
    eigenvalues = np.concatenate([np.linalg.eigvalsh(part) for part in positive.parts()], axis=1)
    return norm(np.minimum(eigenvalues, 0)) <= ACAUSAL_SHARE * norm(eigenvalues)


def rising_half(omega: Array, columns: Array) -> tuple[Array, Array]:
    """|ω| and the columns for one sign of ω, sorted, with the overall sign of Im made negative."""
    side = omega > 0 if (omega > 0).sum() >= (omega < 0).sum() else omega < 0
    order = np.flatnonzero(side)[np.argsort(np.abs(omega[side]), kind="stable")]
    omega, columns = np.abs(omega[order]), columns[order]
    first = columns.imag[:, columns.imag.any(axis=0).argmax()]
    is_positive = first[: len(first) // 4 + 1].sum() > 0
    return omega, columns.conj() if is_positive else columns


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


def _like_diagonal_by_sign(columns: Array, axis: Axis) -> tuple[Array, Array]:
    """The part of each column that is negative on the diagonal, such as Im Δ(ω), and whether it is."""
    signed = columns.imag if axis == "real" else columns.real - (columns[-1].real if axis == "bosonic" else 0)
    # The file may hold −Δ, which is dealt with later.
    is_square = math.isqrt(columns.shape[1]) ** 2 == columns.shape[1]
    surely_diagonal = 0 if is_square else np.abs(signed).sum(axis=0).argmax()
    signed = signed * -np.sign(signed[:, surely_diagonal].sum())
    return signed, (signed * np.abs(signed)).sum(axis=0) <= -0.9 * (signed**2).sum(axis=0)


def _has_unequal_tails(omega: Array, matrices: Array) -> bool:
    """Whether Im Δ_ab and Im Δ_ba clearly differ in their 1/ω tails, which in a matrix are equal."""
    if len(omega) < 8 or omega[-1] < 1.5 * omega[upper_range(omega)[-1]]:
        return False
    top = upper_range(omega)
    tails = matrices[top].imag * omega[top, None, None]
    differences = (tails - tails.swapaxes(1, 2)).reshape(len(top), -1)
    # With complex couplings they differ too, but by a term that falls as 1/ω. `top` runs downwards.
    if norm(differences[0]) < 0.8 * norm(differences[-1]):
        return False
    limit = leading(omega[top], differences)
    return limit.sure and norm(limit.value) > ACAUSAL_SHARE * norm(tails[0])


def _is_smooth_along(values: Array, place: int) -> bool:
    """Whether the size of the values changes along this index as that of a function does, step by step."""
    if values.shape[place] < LEAST_SMOOTH_POINTS:
        return False
    profile = np.abs(np.moveaxis(values, place, 0)).reshape(values.shape[place], -1).mean(axis=1)
    # Noise may rule where the values are small.
    is_strong = profile[1:-1] >= np.median(profile[1:-1])
    steps = np.abs(np.diff(profile))[1:][is_strong]
    bends = np.abs(np.diff(profile, 2))[is_strong]
    return bool(np.median(bends) < 0.7 * np.median(steps))


def _without_linear_term(omega: Array, columns: Array) -> Array:
    """Without the term ±iω that G₀⁻¹ has on its diagonal, so that a layout is judged as for a Δ."""
    top = np.abs(omega).argmax()
    slope = columns[top].imag / (omega[top] or 1.0)
    grows = (np.abs(np.abs(slope) - 1) < 0.3) & (np.abs(columns.imag).argmax(axis=0) == top)
    if not grows[0]:
        return columns
    return columns - 1j * omega[:, None] * np.where(grows, np.sign(slope), 0)


def _is_negative(matrices: Array) -> bool:
    """Whether Hermitian matrices are negative semidefinite, but for noise."""
    eigenvalues = np.linalg.eigvalsh(matrices)
    return norm(np.maximum(eigenvalues[:, -1], 0)) <= ACAUSAL_SHARE * norm(eigenvalues[:, 0])


def _is_symmetric(matrices: Array) -> bool:
    return norm(matrices - matrices.swapaxes(1, 2)) <= ASYMMETRY_SHARE * norm(matrices)


def _are_copies(matrices: Array) -> bool:
    """Whether all elements have about the same weight, as the equivalent orbitals of a diagonal do."""
    sizes = np.linalg.norm(matrices[len(matrices) // 2 :], axis=0)
    return bool(sizes.min() > (1 - ASYMMETRY_SHARE) * sizes.max())


# The decisions


def order_of_array(values: Array, name: str, places: Sequence[int], axis: Axis, points: Array | None) -> Axes:
    """`places` are those that w can have, and `points` its frequencies or times if they are stored."""
    if len(places) > 1:
        places = [place for place in places if _is_smooth_along(values, place)] or places
    possible = [axes for place in places for axes in orders_of_shape(values.shape, place)]
    if len(possible) == 1:
        return possible[0]
    causal = [axes for axes in possible if is_causal(values, axes, axis)]
    # Four diagonal elements may be causal as a 2 × 2 matrix too, by chance.
    if len(causal) > 1 and ROW_BY_ROW in causal and axis == "matsubara" and _is_no_matrix(values, points):
        causal.remove(ROW_BY_ROW)
    if len(places) == 1 and possible[0] in CONVENTIONAL and (possible[0] in causal or not causal):
        return possible[0]
    left = causal or possible
    if len(left) > 1:
        cause = f"{name} has shape {values.shape}, which can be read in {len(left)} ways. Choose one:"
        raise SeveralCandidates(cause, as_choices(left))
    return left[0]


def _is_no_matrix(values: Array, omega: Array | None) -> bool:
    count = len(values)
    if omega is None:
        # Matsubara frequencies, in a unit that does not matter here.
        omega = 2.0 * np.arange(count) + 1 - (count if has_both_signs(values[:, 0, 0]) else 0)
    omega, columns = rising_half(omega, values.reshape(count, -1))
    return _has_unequal_tails(omega, columns.reshape(-1, *values.shape[1:]))


def order_of_rows(own: Array | None, columns: Array, axis: Axis) -> Axes:
    """The order of a table in which each point of its `own` axis has several rows. Any other has none."""
    runs = None if own is None else runs_of(own)
    if runs is None or runs.rows_per_point == 1 or len(runs.points) < 2:
        return ()
    if axis == "real" and runs.outer == 1 and len(runs.points) < LEAST_STACKED_POINTS:
        return ()
    rows = columns.reshape(runs.outer, len(runs.points), runs.inner, -1)
    if np.abs(rows - rows[:1, :, :1]).max() <= ROUNDING * np.abs(rows).max():
        # Rows that merely repeat are merged later.
        return ()
    causal = list(causal_orders(columns, axis, runs))
    if not causal:
        return ()
    # Stacked diagonal elements could also be the iterations of a loop, so only a matrix is sure.
    if len(causal) == 1 and runs.rows_per_point > columns.shape[1] and "row" in causal[0]:
        return causal[0]
    times = "twice" if runs.rows_per_point == 2 else f"{runs.rows_per_point} times"
    raise SeveralCandidates(
        f"{'τ' if axis == 'tau' else 'ω'} = {runs.points[0]:g} appears {times} with different values, as "
        "does every other point. Keep one set of rows if these are iterations, or else choose their order:",
        as_choices(causal),
    )


def order_of_columns(omega: Array | None, columns: Array, axis: Axis, request: Request) -> Axes:
    """The order of complex columns, of shape (points, elements). `omega` is given on the imaginary axis."""
    count = columns.shape[1]
    size = math.isqrt(count)
    if omega is None:
        signed, is_like_diagonal = _like_diagonal_by_sign(columns, axis)
        is_zero = is_weak = ~signed.any(axis=0)
    elif not columns.imag[omega != 0].any():
        return ROW_BY_ROW if size**2 == count else DIAGONAL
    else:
        columns = _without_linear_term(omega, columns)
        is_like_diagonal, norms = like_diagonal(omega, columns), np.linalg.norm(columns, axis=0)
        is_zero, is_weak = norms <= NEGLIGIBLE_SHARE * norms.max(), norms < WEAK_SHARE * norms.max()
    could_be_diagonal = bool((is_like_diagonal | is_zero).all())
    on_diagonal = slice(None, None, size + 1)
    has_diagonal = is_like_diagonal[on_diagonal].any() and (is_like_diagonal | is_weak)[on_diagonal].all()
    if size**2 == count and has_diagonal:
        if not could_be_diagonal:
            return _full_matrix(columns, axis)
        if _could_be_matrix(omega, columns, axis):
            if (is_like_diagonal & ~is_zero).all():
                raise _matrix_or_diagonal(count)
            return ROW_BY_ROW
    return _spin_blocks_or_diagonal(omega, columns, could_be_diagonal, axis, request)


def _could_be_matrix(omega: Array | None, columns: Array, axis: Axis) -> bool:
    """For a square number of columns that could also be diagonal elements."""
    size = math.isqrt(columns.shape[1])
    if omega is None:
        signed = _like_diagonal_by_sign(columns, axis)[0].reshape(-1, size, size)
        return _is_symmetric(signed) and _is_negative(hermitian_part(signed))
    omega, columns = rising_half(omega, columns)
    square = columns.reshape(-1, size, size)
    return _is_negative(imaginary_part(square)) and not _has_unequal_tails(omega, square)


def _full_matrix(columns: Array, axis: Axis) -> Axes:
    """Row by row, unless that is acausal and an order with two spin indices is not."""
    size = math.isqrt(columns.shape[1])
    if size % 2 == 0 and size > 2 and not is_causal(columns.reshape(-1, size, size), ROW_BY_ROW, axis):
        causal = causal_orders(columns, axis, index_sets=[("spin", "spin", "row", "col")])
        if causal:
            raise SeveralCandidates(
                f"the {size**2} elements are not causal as a matrix row by row, but they are in another "
                "order. Choose one:",
                as_choices([*causal, ROW_BY_ROW]),
            )
    return ROW_BY_ROW


def _spin_blocks_or_diagonal(
    omega: Array | None, columns: Array, could_be_diagonal: bool, axis: Axis, request: Request
) -> Axes:
    """For columns that are no full matrix. `omega` is given on the imaginary axis."""
    count = columns.shape[1]
    if omega is not None:
        omega, columns = rising_half(omega, columns)
    possible: list[Axes] = []
    symmetric: list[Axes] = []
    for axes, values in causal_orders(columns, axis, index_sets=[("spin", "row", "col")]).items():
        blocks = arranged(values, axes)[0].parts()
        if any(_are_copies(block) for block in blocks):
            continue
        if all(_is_symmetric(block * (1 - np.eye(block.shape[1]))) for block in blocks):
            symmetric.append(axes)
        if omega is None or not any(_has_unequal_tails(omega, block) for block in blocks):
            possible.append(axes)
    # Chance hardly makes Δ_ab = Δ_ba, so that settles it, unless the columns could be a diagonal as well.
    if len(symmetric) == 1 and not (could_be_diagonal and columns.any(axis=0).all()):
        return symmetric[0]
    if not could_be_diagonal:
        possible += causal_orders(columns, axis, index_sets=[("spin", "spin", "row", "col")])
        raise _no_layout(count, possible, request)
    if not possible:
        return DIAGONAL
    raise SeveralCandidates(
        f"the {count} elements could be a matrix for each spin, or a diagonal. Choose one:",
        as_choices([*possible, DIAGONAL]),
    )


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


def impurity_sizes(omega: Array | None, columns: Array, axis: Axis) -> tuple[int, ...] | None:
    """For matrices that stand side by side: the sizes of the largest causal ones that use up the columns."""

    @cache
    def sizes_from(start: int, orbitals_left: int) -> tuple[int, ...] | None:
        left = columns.shape[1] - start
        if not left:
            return ()
        for size in range(min(math.isqrt(left), orbitals_left), 0, -1):
            chunk = columns[:, start : start + size**2]
            if is_causal(chunk.reshape(-1, size, size), ROW_BY_ROW, axis) and _is_matrix(omega, chunk, axis):
                others = sizes_from(start + size**2, orbitals_left - size)
                if others is not None:
                    return (size, *others)
        return None

    return sizes_from(0, LIMITS["orbitals"])


def _is_matrix(omega: Array | None, chunk: Array, axis: Axis) -> bool:
    """For columns that are causal as a matrix, which those of several small impurities may be too."""
    is_like_diagonal = (
        _like_diagonal_by_sign(chunk, axis)[1] if omega is None else like_diagonal(omega, chunk)
    )
    if chunk.shape[1] == 1 or not (is_like_diagonal & chunk.any(axis=0)).all():
        return True
    if not _could_be_matrix(omega, chunk, axis):
        return False
    if omega is not None and distance_in_frequency(*rising_half(omega, chunk)).misfit > ACAUSAL_SHARE:
        return True
    raise SeveralCandidates(
        f"{chunk.shape[1]} of the elements could be the matrix of one impurity, or as many impurities of one "
        f"orbital. Choose one, with {spell('columns')} if there are other impurities too:",
        as_choices([COLUMN_BY_COLUMN, DIAGONAL]),
    )


def as_choices(candidates: Sequence[Axes]) -> list[dict[str, str]]:
    return [{"axes": ",".join(axes)} for axes in candidates]


# From an order to matrices


def matrices(
    columns: Array, request: Request, axes: Axes = (), authority: Authority = "inferred"
) -> tuple[Blockwise, tuple[str, ...], Decision]:
    """From columns of shape (points, elements): the function, the block of each orbital, and the decision.

    The `axes` were decided on this `authority`. Without them, the options state the layout.
    """
    count, option = columns.shape[1], "axes"
    if request.map is not None:
        return _mapped(columns, request.map), (), decision("axes", "by a map", "option", "map")
    if request.layout == "upper" and is_triangle(count):
        made = decision("axes", "upper triangle", "option", "layout")
        return placed(columns, upper_triangle_map(count)), (), made
    if request.layout == "upper" or (request.layout == "full" and math.isqrt(count) ** 2 != count):
        raise InputError(
            f"{count} Re, Im pairs ({2 * count + 1} columns) do not fit {spell('layout', request.layout)}",
            code="invalid-option",
        )
    if request.layout:
        axes, authority, option = ROW_BY_ROW if request.layout == "full" else DIAGONAL, "option", "layout"
    elif request.axes:
        axes, authority = request.axes, "option"
    made = decision("axes", ",".join(axes), authority, option)
    # Rows that stood one below the other have been put side by side, so w comes first.
    axes = ("w", *(name for name in axes if name != "w"))
    if axes in (DIAGONAL, ROW_BY_ROW):
        check_limit("orbitals", count if axes == DIAGONAL else math.isqrt(count))
    shaped = unfolded(columns, axes, len(columns), f"{count} elements")
    return *arranged(shaped, axes, request.first_spin()), made


def _mapped(columns: Array, path: Path) -> Blockwise:
    table, starred = read_map(path)
    if np.abs(table).max() > columns.shape[1]:
        raise InputError(
            f"{spell('map')} refers to column pair {np.abs(table).max()}, but there are only "
            f"{columns.shape[1]}",
            code="invalid-option",
        )
    return placed(columns, table, starred)


def side_by_side(
    own: Array | None, columns: Array, axes: Axes, points: int | None
) -> tuple[Array | None, Array]:
    """The table with one row for each point, which has the other `axes` in their order.

    `own` is the column of frequencies or times, if there is one. Else `points` is their number, if known.
    """
    subject = f"{len(columns)} rows of {columns.shape[1]} values"
    place = axes.index("w")
    if own is None:
        values = unfolded(columns, axes, points, subject)
    else:
        runs = runs_of(own)
        if runs is None:
            raise InputError(
                f"the first column does not run through the same points each time, as {spell('axes')} "
                "needs: the file looks truncated or mixed up",
                code="invalid-data",
            )
        shape = _shape_of_table(columns, axes, runs.outer, len(runs.points))
        if shape is None:
            raise mismatch(subject, axes, len(runs.points))
        own, values = runs.points, columns.reshape(shape)
    return own, np.moveaxis(values, place, 0).reshape(values.shape[place], -1)


def unfolded(values: Array, axes: Axes, points: int | None, subject: str) -> Array:
    """The values of a table, or of an array with fewer indices, with one index for each name."""
    shapes = possible_shapes(values.shape, axes, points)
    if len(shapes) > 1:
        shapes = [shape for shape in shapes if shape[axes.index("w")] > 1]
    if not shapes:
        raise mismatch(subject, axes, points)
    # The last index of the file, such as a row of a table, likely holds as many whole indices as it can.
    place = axes.index("w")
    shapes.sort(key=lambda shape: (_indices_within(shape, values.shape[-1]), shape[place]), reverse=True)
    # Nothing is plainer than a row for each frequency, with all other indices within it.
    is_plain = place == 0 and shapes[0][0] == len(values) and values[0].size > 1
    if len(shapes) == 1 or is_plain:
        return values.reshape(shapes[0])
    return values.reshape(_shape_of_functions(values, shapes, place, subject))


def _shape_of_functions(values: Array, shapes: list[Shape], place: int, subject: str) -> Shape:
    """The first of the `shapes` in which the first element is one function along the index at `place`."""
    elements = {}
    for shape in shapes:
        stride = math.prod(shape[place + 1 :])
        elements[shape] = values.reshape(-1)[: shape[place] * stride : stride]
    possible = [shape for shape in shapes if is_one_function(elements[shape])]
    if not possible:
        raise InputError(
            f"the values do not show where the frequencies end within {subject}",
            Remedy.use("with a list of them", omega=...),
            code="ambiguous-input",
        )
    chosen = possible[0]
    if place == 0:
        # Orbitals that are much alike pass for one function at a wrong stride too, but for a rougher one.
        for shape in possible[1:]:
            if roughness(elements[shape]) < 0.5 * roughness(elements[chosen]):
                chosen = shape
    return chosen


def _indices_within(shape: Shape, length: int) -> int:
    """How many of the last indices make up `length` values."""
    return max(len(shape) - start for start in range(len(shape) + 1) if math.prod(shape[start:]) == length)
