"""From the cells of a table to complex values with one row for each point, and on to matrices."""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.errors import InputError
from hybfit.io import axis
from hybfit.io.index_order import ROW_BY_ROW
from hybfit.io.layout import Order, arrange
from hybfit.io.layout_guess import guess_by_signs, guess_on_imaginary_axis
from hybfit.io.raw import Axis, Raw, Request
from hybfit.io.tables import stacked
from hybfit.io.tables.cells import Cells, paired
from hybfit.io.text import header
from hybfit.remedies import Remedy


class Samples:
    """The complex values of a table. Rows that stood one below the other are put side by side.

    Attributes
    ----------
    columns : complex array of shape (points, elements)
    own : array of shape (points,) or None
        The table's own column of frequencies or times.
    listed : array of shape (points,) or None
        The list that the option `omega` names.
    """

    def __init__(self, cells: Cells, own: Array | None, columns: Array, request: Request) -> None:
        self.cells = cells
        self.axis: Axis = request.axis or "matsubara"
        self.listed = axis.listed_frequencies(request)
        self._found_axes = None if request.states_layout else stacked.stacked_axes(own, columns, self.axis)
        self._request = replace(request, axes=self._found_axes) if self._found_axes else request
        if self._request.axes:
            points = None if self.listed is None else len(self.listed)
            own, columns = stacked.side_by_side(own, columns, self._request.axes, points)
        self.own = own
        self.columns = columns

    @classmethod
    def from_pairs(cls, cells: Cells, request: Request) -> "Samples":
        """From Re and Im of each element. An odd number of columns starts with the frequency."""
        has_axis = cells.width % 2 == 1
        if cells.width < 2 or not (has_axis or request.beta is not None or request.omega is not None):
            raise _no_layout(cells.values)
        own = cells.values[:, 0] if has_axis else None
        columns = paired(cells.values[:, 1:] if has_axis else cells.values, cells.is_imag_first(request))
        return cls(cells, own, columns, request)

    def frequency_decision(self, omega: Array) -> Decision:
        stored_in = None if self.own is None else f"column {self.cells.numbers[0]}"
        return axis.frequency_decision(omega, stored_in, self._request)

    def raw(
        self, points: Array, order: Order | None, decisions: list[Decision], warnings: tuple[Notice, ...] = ()
    ) -> Raw:
        """The matrices on these points. `order` counts if neither an option nor the header gives one."""
        values, blocks, made = arrange(self.columns, self._request, lambda: self._order(points, order))
        if self._found_axes:
            made = replace(made, source="inferred")
        suffix = {"matsubara": "", "tau": ", Δ(τ)", "real": ", Δ(ω)"}[self.axis]
        return Raw(
            self.cells.format + suffix,
            points,
            values,
            self.axis,
            blocks=blocks,
            in_pairs=self.axis == "matsubara" and not self.cells.is_ordered,
            warnings=self.cells.warnings + warnings,
            reading=(self.cells.columns_decision(), made, *decisions),
            spins_source="inferred",
        )

    def _order(self, points: Array, order: Order | None) -> Order:
        count = self.columns.shape[1]
        if header.states_matrix(self.cells.notes, count):
            return Order(ROW_BY_ROW, "file")
        if order is not None:
            return order
        # One name for each element, without that of the axis.
        names = self.cells.names[self.cells.width % count :: self.cells.width // count]
        named = header.named_axes(names)
        try:
            guessed = self._guessed_order(points)
        except InputError:
            if named is None:
                raise
            return Order(named, "file")
        # Two indices in a name may also be an orbital and a spin, so the data must agree.
        if named is not None and sorted(named) == sorted(guessed.axes):
            return Order(named, "file")
        return guessed

    def _guessed_order(self, points: Array) -> Order:
        if self.axis == "matsubara":
            return guess_on_imaginary_axis(points, self.columns, self._request)
        return guess_by_signs(self.columns, self.axis, self._request)


def _no_layout(values: Array) -> InputError:
    first = values[:, 0]
    if values.shape[1] == 2 and first[0] < 0 < first[-1] and (np.diff(first) >= 0).all():
        return InputError(
            "two columns over both signs of ω look like Im Δ on the real axis",
            Remedy.use(kind="real"),
            code="missing-option",
        )
    return InputError(
        f"{values.shape[1]} columns fit no layout: a row is ω, then Re and Im of each element",
        Remedy.use(beta=...),
        Remedy.use("if the frequencies are elsewhere", omega=...),
        Remedy.use("to pick some columns", columns=...),
        code="missing-option",
    )
