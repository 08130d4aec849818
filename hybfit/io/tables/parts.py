"""Whether the real part of each pair of columns comes first, as far as the header and the numbers tell."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.diagnostics.data import upper_range
from hybfit.errors import InputError
from hybfit.io.layout_guess import like_diagonal
from hybfit.io.order_guess import rising_half
from hybfit.io.raw import Request
from hybfit.io.tables.cells import Cells
from hybfit.io.text import header
from hybfit.remedies import Remedy


def check_header_order(cells: Cells, omega: Array, element: Array, request: Request) -> None:
    """Refuse a header that names Im before Re, unless the numbers show that Re comes first."""
    if cells.is_ordered or request.imag_first or request.columns:
        return
    if not header.mentions_imaginary_first(cells.notes, cells.width):
        return
    if request.axis == "real":
        is_re_first = element.imag.max() <= 0 < element.real.max()
    else:
        is_re_first = like_diagonal(omega, element[:, None])[0] and _has_smaller_real_tail(omega, element)
    if not is_re_first:
        raise InputError("the header names Im before Re", Remedy.use(imag_first=True), code="ambiguous-input")


def _has_smaller_real_tail(omega: Array, element: Array) -> bool:
    """Whether Re changes less than Im over the upper half of the frequencies: as 1/ω², and not as 1/ω."""
    _, rising = rising_half(omega, element[:, None])
    upper = rising[len(rising) // 2 :, 0]
    return bool(np.ptp(upper.real) < np.ptp(upper.imag))


def check_order_of_parts(omega: Array, element: Array, imag_first: bool) -> None:
    """A real part that falls as 1/ω, above a smaller imaginary part, is the imaginary part."""
    omega, rising = rising_half(omega, element[:, None])
    if len(omega) < 4:
        return
    top = upper_range(omega)
    tail = rising[top, 0] * omega[top]
    is_steady = np.ptp(tail.real) < 0.3 * np.abs(tail.real).max() and omega[top[0]] > 2 * omega[top[-1]]
    if is_steady and (np.abs(tail.real) > 2 * np.abs(tail.imag)).all():
        raise InputError(
            "the real part falls as 1/ω, as only the imaginary part can",
            Remedy.leave_out("imag_first")
            if imag_first
            else Remedy.use("if the columns are ω, Im, Re", imag_first=True),
            code="invalid-data",
        )
