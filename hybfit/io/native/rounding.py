"""A bath as a table holds it. By default with the fewest decimals that cost no accuracy."""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Pattern
from hybfit.core.results import ALLOWED_LOSS, NEGLIGIBLE, Errors, Fit, Misfit, Record
from hybfit.errors import InputError

PAPER_DIGITS, MOST_DIGITS = 4, 80


def check_digits(digits: int | None) -> None:
    if digits is not None and not (isinstance(digits, int) and 0 <= digits <= MOST_DIGITS):
        raise InputError(f"--digits must lie between 0 and {MOST_DIGITS}, not {digits}")


def rounded_fit(fit: Fit, digits: int | None) -> tuple[Fit, int]:
    """The rounded bath with errors of its own, and its decimals."""
    if digits is not None:
        return _remeasured(fit, digits), digits
    allowed = max(fit.relative_error * (1 + ALLOWED_LOSS), NEGLIGIBLE)
    for decimals in range(PAPER_DIGITS, MOST_DIGITS):
        if fit.omega[0] > 0 or _round(fit.bath.energies, decimals).all():
            rounded = _remeasured(fit, decimals)
            # A weak block must not lose what the total does not show.
            pairs = zip(rounded.blocks, fit.blocks, strict=True)
            alike = all(new.relative_error <= max(1.1 * old.relative_error, allowed) for new, old in pairs)
            if rounded.relative_error <= allowed and rounded.status == fit.status and alike:
                break
    return rounded, decimals


def rounded_record(record: Record, digits: int | None) -> tuple[Record, int]:
    """The same without the data: the bath is held against itself, and loses its errors if it has changed."""
    bath = record.bath
    size = np.abs(bath.energies[bath.energies != 0])
    omega = np.geomspace(size.min() / 10, 10 * size.max(), 60) if len(size) else np.ones(1)
    exact = bath.blockwise(1j * omega, Pattern(list(np.arange(len(bath.orbitals))[:, None])))
    allowed = max(ALLOWED_LOSS * (record.report["relative_error"] or 0), NEGLIGIBLE)
    for decimals in range(PAPER_DIGITS, MOST_DIGITS) if digits is None else [digits]:
        rounded = _rounded(bath, decimals)
        if Misfit(rounded, omega, exact).errors.relative_error <= allowed:
            return Record(rounded, record.report), decimals
    return Record(rounded, record.report | dict.fromkeys(Errors._fields)), decimals


def _round(values: Array, digits: int) -> Array:
    """Through text, so that the result is what a reader of the table gets."""
    flat = np.array(values, order="C").view(float)
    filled = flat != 0
    flat[filled] = [float(f"{each:.{digits}f}") for each in flat[filled].tolist()]
    return flat.view(values.dtype) + 0.0


def _rounded(bath: Bath, digits: int) -> Bath:
    energies = _round(bath.energies, digits)
    order = np.argsort(energies, kind="stable")
    offset = None if bath.offset is None else _round(bath.offset, digits)
    return Bath.on(bath.orbital_basis, energies[order], _round(bath.couplings, digits)[order], offset)


def _remeasured(fit: Fit, digits: int) -> Fit:
    bath = _rounded(fit.bath, digits)
    if fit.omega[0] == 0 and not bath.energies.all():
        raise InputError(f"--digits {digits} rounds an energy to 0, where the grid has a point: ask for more")
    misfit = Misfit(bath, fit.omega, fit.stored)
    blocks = tuple(
        replace(each, relative_error=misfit.relative(np.array(each.indices))) for each in fit.blocks
    )
    changed = replace(fit, bath=bath, blocks=blocks, **misfit.errors._asdict())
    return (
        replace(changed, status="tolerance-missed")
        if changed.misses_tolerance and fit.status != "interrupted"
        else changed
    )
