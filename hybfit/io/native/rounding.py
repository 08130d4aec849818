"""A bath as a table holds it: by default with the fewest decimals that cost no accuracy."""

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Pattern
from hybfit.core.results import ALLOWED_LOSS, AXIS_KEYS, NEGLIGIBLE, Errors, Fit, Misfit, Record
from hybfit.errors import InputError
from hybfit.options.writing import MOST_DIGITS
from hybfit.remedies import Remedy

# The paper's tables have this many decimals, and no default has fewer.
PAPER_DIGITS = 4
# Rounding may raise the error of one block, or on the axis that was not fitted, by this factor.
ALLOWED_RISE_OF_A_PART = 1.1
# Without data, a bath is compared with its rounded self on this many frequencies.
COMPARED_FREQUENCIES = 60


def rounded_fit(fit: Fit, digits: int | None) -> tuple[Fit, int]:
    """The rounded bath with errors of its own, and its decimals."""
    if digits is not None:
        bath = _rounded_bath(fit.bath, digits)
        if _has_pole_on_grid(bath, fit):
            raise InputError(
                f"{spell('digits', digits)} rounds an energy to 0, where the grid has a point",
                Remedy.increase("digits"),
                code="conflicting-options",
            )
        return fit.with_bath(bath), digits
    for decimals in range(PAPER_DIGITS, MOST_DIGITS):
        bath = _rounded_bath(fit.bath, decimals)
        if not _has_pole_on_grid(bath, fit):
            rounded = fit.with_bath(bath)
            if _is_as_good(rounded, fit):
                return rounded, decimals
    return fit, MOST_DIGITS


def _has_pole_on_grid(bath: Bath, fit: Fit) -> bool:
    return bool(fit.omega[0] == 0 and (bath.energies == 0).any())


def _is_as_good(rounded: Fit, exact: Fit) -> bool:
    allowed = max(exact.relative_error * (1 + ALLOWED_LOSS), NEGLIGIBLE)
    if rounded.relative_error > allowed or rounded.status != exact.status:
        return False
    # A weak block must not lose what the total does not show.
    for new, old in zip(rounded.blocks, exact.blocks, strict=True):
        if new.relative_error > max(ALLOWED_RISE_OF_A_PART * old.relative_error, allowed):
            return False
    # Nor must the imaginary axis, whose error can be far below that of a fit on the real one.
    if exact.imaginary_axis_error is None or rounded.imaginary_axis_error is None:
        return True
    return rounded.imaginary_axis_error <= max(
        ALLOWED_RISE_OF_A_PART * exact.imaginary_axis_error, NEGLIGIBLE
    )


def rounded_record(record: Record, digits: int | None) -> tuple[Record, int]:
    """The same without the data: the bath is held against itself, and loses its errors if it has changed."""
    bath, report = record.bath, record.report
    sizes = np.abs(bath.energies[bath.energies != 0])
    omega = (
        np.geomspace(sizes.min() / 10, 10 * sizes.max(), COMPARED_FREQUENCIES) if len(sizes) else np.ones(1)
    )
    diagonal = Pattern(list(np.arange(len(bath.orbitals))[:, None]))
    exact = bath.blockwise(1j * omega, diagonal)
    errors = [report.get(name) for name in ("relative_error", "imaginary_axis_error")]
    least_error = min((error for error in errors if isinstance(error, int | float)), default=0)
    allowed = max(ALLOWED_LOSS * least_error, NEGLIGIBLE)
    for decimals in range(PAPER_DIGITS, MOST_DIGITS) if digits is None else [digits]:
        rounded = _rounded_bath(bath, decimals)
        if Misfit(rounded, omega, exact).errors.relative_error <= allowed:
            return Record(rounded, report), decimals
    return Record(rounded, report | dict.fromkeys([*Errors._fields, *AXIS_KEYS])), decimals


def _rounded_bath(bath: Bath, digits: int) -> Bath:
    energies = _rounded(bath.energies, digits)
    order = np.argsort(energies, kind="stable")
    offset = None if bath.offset is None else _rounded(bath.offset, digits)
    return Bath.on(bath.orbital_basis, energies[order], _rounded(bath.couplings, digits)[order], offset)


def _rounded(values: Array, digits: int) -> Array:
    """The numbers go through text, so that they are what a reader of the table gets."""
    parts = np.array(values, order="C").view(float)
    is_nonzero = parts != 0
    parts[is_nonzero] = [float(f"{part:.{digits}f}") for part in parts[is_nonzero].tolist()]
    # Adding 0.0 turns negative zeros into plain ones.
    return parts.view(values.dtype) + 0.0
