"""Which orders of the indices the shape of an array and its values allow.

The test is causality. In the right order, Im Δ is a semidefinite matrix at each frequency, as Δ(τ) is at
each time. In a wrong one, off-diagonal elements land on the diagonal, and it is not.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.limits import LIMITS
from hybfit.diagnostics.data import leading, upper_range
from hybfit.io.continuity import has_both_signs
from hybfit.io.index_order import ROW_BY_ROW, Axes, Shape, arranged, fits
from hybfit.io.raw import Axis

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

# Causality is tested on about this many points.
SAMPLED_POINTS = 200
# Noise may give the eigenvalues of the wrong sign this share of the norm.
ACAUSAL_SHARE = 0.02
# A diagonal element has at least this share of its square on the side of the right sign.
ONE_SIGN_SHARE = 0.95
# A function that is sampled on fewer points cannot be told from a list of orbitals.
LEAST_SMOOTH_POINTS = 8


def orders(index_sets: Sequence[Axes] = INDEX_SETS) -> Iterator[Axes]:
    """Each order of each set of indices, without w. Rows come before columns, as no data can tell."""
    for names in index_sets:
        for order in dict.fromkeys(permutations(names)):
            if "row" not in order or order.index("row") < order.index("col"):
                yield order


def orders_of_shape(shape: Shape, place: int) -> list[Axes]:
    """The orders that an array of this shape can have, with w as its index number `place`."""
    found = []
    # Two functions are two orbitals, unless the user says that they are spins.
    for order in orders([names for names in INDEX_SETS if names != ("spin",)]):
        axes = (*order[:place], "w", *order[place:])
        if fits(shape, axes) and (axes in CONVENTIONAL or is_likely(shape, axes)):
            found.append(axes)
    # Where an index has length 1, the orders differ only in what they call the others.
    return found[:1] if 1 in shape[:place] + shape[place + 1 :] else found


def is_likely(shape: Shape, axes: Axes) -> bool:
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


def likely_orders(values: Array, places: Sequence[int], axis: Axis, points: Array | None) -> list[Axes]:
    """The orders that the values bear out, or if there is none, all that the shape allows.

    `places` are those that w can have, and `points` its frequencies or times if they are stored.
    """
    if len(places) > 1:
        places = [place for place in places if _is_smooth_along(values, place)] or places
    possible = [axes for place in places for axes in orders_of_shape(values.shape, place)]
    if len(possible) == 1:
        return possible
    causal = [axes for axes in possible if is_causal(values, axes, axis)]
    # Four diagonal elements may be causal as a 2 × 2 matrix too, by chance.
    if len(causal) > 1 and ROW_BY_ROW in causal and axis == "matsubara" and _is_no_matrix(values, points):
        causal.remove(ROW_BY_ROW)
    if len(places) == 1 and possible[0] in CONVENTIONAL and (possible[0] in causal or not causal):
        return possible[:1]
    return causal or possible


def _is_no_matrix(values: Array, omega: Array | None) -> bool:
    count = len(values)
    if omega is None:
        # Matsubara frequencies, in a unit that does not matter here.
        omega = 2.0 * np.arange(count) + 1 - (count if has_both_signs(values[:, 0, 0]) else 0)
    omega, columns = rising_half(omega, values.reshape(count, -1))
    return has_unequal_tails(omega, columns.reshape(-1, *values.shape[1:]))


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


def is_causal(values: Array, axes: Axes, axis: Axis) -> bool:
    """Whether the values, in this order, could be those of a Δ or G₀, up to a sign or conjugation."""
    place = axes.index("w")
    length = values.shape[place]
    # Both ends and the middle, where the signal of one sign of ω or of both is.
    sample = values.take(np.linspace(0, length - 1, min(length, SAMPLED_POINTS)).astype(int), axis=place)
    matrices, _ = arranged(sample, axes)
    definite = matrices.hermitian_part() if axis == "tau" else matrices.imaginary_part()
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


def has_unequal_tails(omega: Array, matrices: Array) -> bool:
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


def as_choices(candidates: Sequence[Axes]) -> list[dict[str, str]]:
    return [{"axes": ",".join(axes)} for axes in candidates]
