"""Tables that need no pairs of columns: Δ(τ) is often real, and on the real axis Im Δ alone is enough."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.io.raw import Request
from hybfit.io.tables.cells import Cells, paired
from hybfit.io.text import header

# At the ends of its window, a spectrum is down to this share of its peak. Re Δ falls far more slowly.
VANISHED_SHARE = 0.01
# Rounding may give a spectrum values of the wrong sign, up to this share of its peak.
WRONG_SIGN_SHARE = 1e-3


def has_imaginary_columns(values: Array, imag_first: bool) -> bool:
    """Whether Δ(τ) comes in pairs of columns. Then the first and the last pair, on the diagonal, are real."""
    if values.shape[1] % 2:
        return False
    pairs = paired(values, imag_first)
    first, last = pairs[:, 0], pairs[:, -1]
    # Rounding and noise have no steady sign, which a weak second orbital has.
    has_steady_sign = (first.imag * first.real > 1e-9 * first.real**2).all()
    is_first_real = abs(first.imag.sum()) < 1e-2 * abs(first.real.sum()) and not has_steady_sign
    return bool(is_first_real and abs(last.imag.sum()) <= abs(last.real.sum()))


def are_spectra(cells: Cells, request: Request) -> bool:
    """Whether each column after the real frequency is the Im Δ of one element, and none is a real part."""
    if cells.is_ordered or cells.width < 2 or not _is_axis(cells.values[:, 0], request):
        return False
    if cells.width == 2:
        return True
    named = [header.parts(name) for name in cells.names[1:]]
    if any(named):
        return all(parts == ["im"] for parts in named)
    spectra = cells.values[:, 1:]
    peaks = np.abs(spectra).max(axis=0)
    signed = spectra * np.sign(spectra.sum())
    if not peaks.all() or (signed.min(axis=0) < -WRONG_SIGN_SHARE * peaks).any():
        return False
    if spectra.shape[1] % 2:
        return True
    # With a constant, Re Δ may keep one sign too, but then it does not vanish at both ends.
    ends = [cells.values[:, 0].argmin(), cells.values[:, 0].argmax()]
    if (np.abs(spectra[ends]) < VANISHED_SHARE * peaks).all():
        return True
    return "orbital" in request.axes and not _could_be_real_part(*cells.values[:, :3].T)


def _could_be_real_part(omega: Array, real: Array, imaginary: Array) -> bool:
    """Whether `real` rises where the spectrum is large, as the Kramers-Kronig relation has it."""
    order = np.argsort(omega, kind="stable")
    steps = np.diff(real[order])
    weights = np.abs(imaginary[order][1:] + imaginary[order][:-1])
    return bool(steps @ weights > 0.2 * (np.abs(steps) @ weights))


def _is_axis(column: Array, request: Request) -> bool:
    """Where the frequencies are listed elsewhere, the first column is one of them only if it is in order."""
    steps = np.diff(column)
    return request.omega is None or bool((steps > 0).all() or (steps < 0).all())
