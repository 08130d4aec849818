"""The axis of data, from the file, --omega or --beta, and whether the data bear it out."""

import numpy as np

from hybfit.core.arrays import Array, is_count, norm, numeric
from hybfit.core.grids import matsubara
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.results import Notice
from hybfit.diagnostics.quantity import AS_GOOD, CLEAN, NONSENSE, misfit_in_frequency, misfit_in_time
from hybfit.errors import InputError
from hybfit.io.auxiliary import read_list
from hybfit.io.raw import Request


def as_frequencies(values: Array, name: str) -> Array:
    """ω from a list of ω or of iω."""
    values = numeric(values, name)
    if max(values.shape) != values.size or (values.real.any() and values.imag.any()):
        raise InputError(f"{name} is not a list of frequencies")
    return (values.real + values.imag).ravel()


def frequencies(own: Array | None, element: Array, request: Request, given: Array | None = None) -> Array:
    """`element` is a diagonal element at each point. `given` is --omega, if found in the same file."""
    if given is None and request.omega is not None:
        given = as_frequencies(read_list(request.omega), "--omega")
    if given is not None:
        if len(given) != len(element):
            raise InputError(f"--omega has {len(given)} frequencies, but the data have {len(element)} points")
        if request.beta is not None and is_count(given):
            given = counted_frequencies(given, request.beta)
        elif request.beta is not None and (given == np.round(given)).all():
            given = (2 * given + 1) * np.pi / request.beta
        if own is not None and not np.allclose(own, given, rtol=1e-4, atol=0):
            raise InputError("--omega differs from the frequencies that the file has itself: leave it out")
        own = given
    if own is None:
        if request.axis == "real":
            raise InputError("the data come without their real frequencies: give --omega with a list of them")
        if request.beta is None:
            raise InputError(
                "the data come without frequencies: give --beta B, or --omega with a list of them"
            )
        return matsubara(request.beta, len(element), -len(element) // 2 if _has_both_signs(element) else 0)
    if request.beta is not None:
        odd = own * request.beta / np.pi
        if not np.allclose(odd, 2 * np.round((odd - 1) / 2) + 1, rtol=1e-4, atol=1e-3):
            raise InputError(f"the frequencies are not (2n+1)π/β for --beta {request.beta:g}: leave it out")
    return own


def _has_both_signs(element: Array) -> bool:
    """Im Δ is odd in ω."""
    spectral = element.imag
    return len(element) % 2 == 0 and norm(spectral + spectral[::-1]) < 0.3 * norm(spectral)


def counted_frequencies(count: Array, beta: float) -> Array:
    """A count from 1 starts at π/β, as one from 0 does. Any other is the n of (2n + 1)π/β."""
    return (2 * (count - (count[0] == 1)) + 1) * np.pi / beta


def counted_warning(meaning: str, remedy: str) -> tuple[Notice, ...]:
    message = f"The first column is consecutive whole numbers, and is taken as {meaning}. {remedy}"
    return (Notice("counted-axis", message),)


def times(column: Array, request: Request) -> tuple[Array, tuple[Notice, ...]]:
    """τ from a column of times or of steps."""
    if not is_count(column) or column[0] not in (0, 1):
        return column, ()
    if request.beta is not None:
        return np.linspace(0, request.beta, len(column)), ()
    if column[0] == 1:
        raise InputError("the first column counts the steps in τ, which leaves β open: give --beta B")
    remedy = "If it counts the steps from 0 to β, as in ALPS, every energy is wrong: give --beta B."
    return column, counted_warning(f"τ, with β = {column[-1]:g}", remedy)


def check_not_time(column: Array, first: Array, second: Array | None, request: Request) -> None:
    """Refuse Δ(τ) in place of Δ(iω). `first` and `second` are the columns that would be Re and Im."""
    one_sign = abs(first.sum()) > 0.8 * np.abs(first).sum()
    if len(column) < 8 or column[0] not in (0, 1) or (np.diff(column) < 0).any() or not one_sign:
        return
    if column[0] == 1 and not is_count(column):
        return
    tau = column - column[0]
    in_time = misfit_in_time(tau, first)
    if in_time > NONSENSE:
        return
    if second is not None:
        omega = tau + 0.5 if is_count(column) else tau
        pairs = (first + 1j * second)[omega > 0]
        readings = (pairs, pairs.conj(), 1j * pairs, 1j * pairs.conj())
        # Any reading as frequencies that is about as good gets the benefit of the doubt.
        if min(misfit_in_frequency(omega[omega > 0], each) for each in readings) < max(
            AS_GOOD * in_time, 10 * CLEAN
        ):
            return
    beta = " --beta B" * (is_count(column) and request.beta is None)
    if request.kind in WEISS_KINDS:
        raise InputError("the data run like a function of τ, and G₀ is read on imaginary frequencies only")
    raise InputError(f"the data run like Δ(τ) from 0 to β, not like Δ(iω): use --kind tau{beta}")


def check_matsubara(omega: Array, element: Array, request: Request) -> None:
    """Refuse real frequencies. On them Im Δ keeps its sign, where on imaginary ones it is odd in ω."""
    if min((omega < 0).sum(), (omega > 0).sum()) < 4:
        return
    reach = min(-omega.min(), omega.max())
    inner = [element.imag[(side * omega > 0) & (side * omega <= reach * (1 + 1e-6))] for side in (-1, 1)]
    if min(map(len, inner)) == 0 or abs(inner[0].mean() + inner[1].mean()) <= 0.5 * sum(
        np.abs(each).mean() for each in inner
    ):
        return
    if abs(element.imag.sum()) > 0.8 * np.abs(element.imag).sum():
        if request.kind in (None, "delta"):
            raise InputError(
                "Im Δ has the same sign at ±ω, so these are real frequencies: use --kind real, with --eta E "
                "if Δ was taken at ω + iE"
            )
        raise InputError("the data are on real frequencies, where only Δ is read, and not G₀")
