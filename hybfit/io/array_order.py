"""The order of a stored array's indices: from the option `axes`, or from its shape and its values."""

import math

import numpy as np

from hybfit.core.arrays import Array, numeric
from hybfit.core.limits import LIMITS, check_limit, check_stored
from hybfit.core.reading import Source
from hybfit.errors import InputError
from hybfit.io.archives.numpy_files import Entry
from hybfit.io.index_order import Axes, Shape, arranged, check_size, fits, mismatch, unfolded
from hybfit.io.order_guess import as_choices, likely_orders, orders_of_shape, places_of_w
from hybfit.io.raw import Axis, Request, SeveralCandidates
from hybfit.remedies import Remedy


def loaded_in_order(
    entry: Entry, name: str, known: Array | None, axis: Axis, request: Request
) -> tuple[Array, Axes, Source]:
    """The values with one index for each name, those names, and who gave them.

    `known` has the frequencies or times, if they are stored.
    """
    points = None if known is None else len(known)
    check_limit("bytes", 8 * math.prod(entry.shape))
    if request.axes:
        return _as_stated(entry, name, points, request.axes), request.axes, "option"
    if axis == "tau" and len(entry.shape) == 1:
        # Several functions may lie end to end.
        return numeric(entry.load(), name), ("w",), "file"
    places = places_of_w(entry.shape, points)
    if not places:
        raise _no_order(name, entry.shape, points)
    values = _loaded(entry, name, orders_of_shape(entry.shape, places[0])[0])
    orders = likely_orders(values, places, axis, known)
    if len(orders) > 1:
        cause = f"{name} has shape {values.shape}, which can be read in {len(orders)} ways. Choose one:"
        raise SeveralCandidates(cause, as_choices(orders))
    # One function can be read in only one way.
    return values, orders[0], "file" if values.size == max(values.shape) else "inferred"


def _as_stated(entry: Entry, name: str, points: int | None, axes: Axes) -> Array:
    subject = f"the shape {entry.shape} of {name}"
    if len(entry.shape) == len(axes):
        if not fits(entry.shape, axes) or points not in (None, entry.shape[axes.index("w")]):
            raise mismatch(subject, axes, points)
        return _loaded(entry, name, axes)
    values = numeric(entry.load(), name)
    if not entry.is_complex and len(entry.shape) == len(axes) + 1 and entry.shape[-1] == 2:
        # The last index is that of Re and Im.
        values = values.view(complex)[..., 0]
        if fits(values.shape, axes) and points in (None, values.shape[axes.index("w")]):
            return values
    return unfolded(values, axes, points, subject)


def _loaded(entry: Entry, name: str, axes: Axes) -> Array:
    """What is past the limits is refused before it is loaded, or at least before it is copied."""
    check_size(entry.shape, axes)
    if math.prod(entry.shape) <= LIMITS["matrix elements"]:
        return numeric(entry.load(), name)
    # Only the blocks of a matrix are stored, so the limit depends on its zeros.
    place = axes.index("w")
    if place == 0 and entry.load_first is not None:
        _check_blocks(np.asarray(entry.load_first() != 0)[None], axes, entry.shape[0])
    values = entry.load()
    if values.dtype.kind in "iufc":
        _check_blocks(np.asarray(values.any(axis=place, keepdims=True)), axes, entry.shape[place])
    return numeric(values, name)


def _check_blocks(is_filled: Array, axes: Axes, points: int) -> None:
    pattern = arranged(is_filled, axes)[0].pattern
    check_stored(points, pattern.size, len(pattern.rows))


def _no_order(name: str, shape: Shape, points: int | None) -> InputError:
    if points is not None and points not in shape:
        cause = f"there are {points} frequencies, but {name} has shape {shape}"
    else:
        cause = f"{name} has shape {shape}, but must hold a square matrix or a diagonal at each frequency"
    return InputError(cause, Remedy.use("to name its indices", axes=...), code="invalid-data")
