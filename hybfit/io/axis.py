"""The frequencies or times of data, from the file or from options, and whether the data bear them out."""

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, is_count, numeric
from hybfit.core.grids import matsubara
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.diagnostics.quantity import AS_GOOD, CLEAN, NONSENSE, misfit_in_frequency, misfit_in_time
from hybfit.errors import InputError
from hybfit.io.auxiliary import read_list
from hybfit.io.continuity import has_both_signs
from hybfit.io.raw import Axis, Request, decision
from hybfit.remedies import Remedy

# Frequencies that were printed with few digits agree to this share.
PRINTED_RTOL = 1e-4
# Values keep one sign if their sum has this share of the sum of their sizes.
ONE_SIGN_SHARE = 0.8


def as_frequencies(values: Array, name: str) -> Array:
    """ω from a list of ω or of iω."""
    values = numeric(values, name)
    if max(values.shape) != values.size or (values.real.any() and values.imag.any()):
        raise InputError(f"{name} is not a list of frequencies", code="invalid-data")
    return (values.real + values.imag).ravel()


def listed_frequencies(request: Request) -> Array | None:
    """Those of the file that the option `omega` names."""
    return None if request.omega is None else as_frequencies(read_list(request.omega), spell("omega"))


def frequencies(own: Array | None, element: Array, request: Request, listed: Array | None = None) -> Array:
    """The frequency of each point: the file's `own`, which the options must not contradict, or theirs.

    `element` is a diagonal element at each point. `listed` is the list of the option `omega`, if the caller
    has read it already.
    """
    if listed is None:
        listed = listed_frequencies(request)
    if listed is not None:
        own = _from_list(listed, own, len(element), request.beta)
    if own is None:
        return _from_beta(element, request)
    if request.beta is not None:
        odd = own * request.beta / np.pi
        if not np.allclose(odd, 2 * np.round((odd - 1) / 2) + 1, rtol=PRINTED_RTOL, atol=1e-3):
            raise InputError(
                f"the frequencies are not (2n+1)π/β for {spell('beta', request.beta)}",
                Remedy.leave_out("beta"),
                code="conflicting-options",
            )
    return own


def _from_list(listed: Array, own: Array | None, points: int, beta: float | None) -> Array:
    if len(listed) != points:
        raise InputError(
            f"{spell('omega')} has {len(listed)} frequencies, but the data have {points} points",
            code="invalid-option",
        )
    if beta is not None and is_count(listed):
        listed = counted_frequencies(listed, beta)
    elif beta is not None and (listed == np.round(listed)).all():
        # These are the n of sparse Matsubara frequencies.
        listed = (2 * listed + 1) * np.pi / beta
    if own is not None and not np.allclose(own, listed, rtol=PRINTED_RTOL, atol=0):
        raise InputError(
            f"{spell('omega')} differs from the frequencies that the file has itself",
            Remedy.leave_out("omega"),
            code="conflicting-options",
        )
    return listed


def missing_axis(axis: Axis) -> InputError:
    from_list = Remedy.use("with a list of them", omega=...)
    if axis == "real":
        return InputError("the data come without their real frequencies", from_list, code="missing-option")
    points = "times" if axis == "tau" else "frequencies"
    return InputError(
        f"the data come without {points}", Remedy.use(beta=...), from_list, code="missing-option"
    )


def _from_beta(element: Array, request: Request) -> Array:
    if request.axis == "real" or request.beta is None:
        raise missing_axis(request.axis or "matsubara")
    first = -len(element) // 2 if has_both_signs(element) else 0
    return matsubara(request.beta, len(element), first)


def frequency_decision(omega: Array, stored_in: str | None, request: Request) -> Decision:
    """Where the frequencies came from. `stored_in` is their place in the file, if it has any."""
    if request.omega is not None:
        return decision("frequencies", str(request.omega), "option", "omega")
    if stored_in is not None:
        return decision("frequencies", stored_in, "file", "omega")
    if omega[0] < 0:
        return decision("frequencies", "(2n+1)π/β, of both signs", "inferred", "omega")
    return decision("frequencies", "(2n+1)π/β from n = 0", "option", "beta")


def counted_frequencies(count: Array, beta: float) -> Array:
    """A count from 1 starts at π/β, as one from 0 does. Any other is the n of (2n + 1)π/β."""
    n = count - 1 if count[0] == 1 else count
    return (2 * n + 1) * np.pi / beta


def counted_warning(taken_as: str, otherwise: str) -> Notice:
    return Notice.of(
        "counted-axis",
        f"The first column is consecutive whole numbers, and is taken as {taken_as}. If it counts "
        f"{otherwise}, every energy is wrong.",
        Remedy.use(beta=...),
    )


def times(column: Array, request: Request) -> tuple[Array, tuple[Notice, ...]]:
    """τ from a column of times or of steps."""
    if not _counts_steps(column):
        return column, ()
    if request.beta is not None:
        return np.linspace(0, request.beta, len(column)), ()
    if column[0] == 1:
        raise InputError(
            "the first column counts the steps in τ, which leaves β open",
            Remedy.use(beta=...),
            code="missing-option",
        )
    return column, (counted_warning(f"τ, with β = {column[-1]:g}", "the steps from 0 to β, as in ALPS"),)


def _counts_steps(column: Array) -> bool:
    return is_count(column) and column[0] in (0, 1)


def time_decision(column: Array, request: Request) -> Decision:
    """How `times` takes this column."""
    if not _counts_steps(column):
        return request.decision("times", "as listed", "omega", "file")
    return decision("times", "as listed", "inferred", "beta") if request.beta is None else even_steps()


def even_steps() -> Decision:
    return decision("times", "even steps from 0 to β", "option", "beta")


def check_not_time(column: Array, first: Array, second: Array | None, request: Request) -> None:
    """Refuse Δ(τ) in place of Δ(iω). `first` and `second` are the columns that would be Re and Im."""
    if not _could_be_times(column) or not _has_one_sign(first):
        return
    if second is not None and not second.any() and np.ptp(first) == 0:
        # A real constant is the Δ(iω) of an impurity without a bath.
        return
    tau = column - column[0]
    in_time = misfit_in_time(tau, first)
    if in_time > NONSENSE:
        return
    if second is not None:
        omega = tau + 0.5 if is_count(column) else tau
        pairs = (first + 1j * second)[omega > 0]
        readings = (pairs, pairs.conj(), 1j * pairs, 1j * pairs.conj())
        in_frequency = min(misfit_in_frequency(omega[omega > 0], values) for values in readings)
        # Any reading as frequencies that is about as good gets the benefit of the doubt.
        if in_frequency < max(AS_GOOD * in_time, 10 * CLEAN):
            return
    if request.kind in WEISS_KINDS:
        raise InputError(
            "the data run like a function of τ, and G₀ is read on imaginary frequencies only",
            code="invalid-data",
        )
    needs_beta = is_count(column) and request.beta is None
    raise InputError(
        "the data run like Δ(τ) from 0 to β, not like Δ(iω)",
        Remedy.use(kind="tau", beta=...) if needs_beta else Remedy.use(kind="tau"),
        code="invalid-data",
    )


def _could_be_times(column: Array) -> bool:
    """Whether a column rises from 0, or counts from 1."""
    if len(column) < 8 or (np.diff(column) < 0).any() or not column[-1] > column[0] + 1e-30:
        return False
    return bool(column[0] == 0 or (column[0] == 1 and is_count(column)))


def _has_one_sign(values: Array) -> bool:
    return bool(abs(values.sum()) > ONE_SIGN_SHARE * np.abs(values).sum())


def is_on_real_axis(omega: Array, element: Array) -> bool:
    """Whether Im Δ keeps its sign through ω = 0. On imaginary frequencies it is odd in ω."""
    if min((omega < 0).sum(), (omega > 0).sum()) < 4:
        return False
    is_mirrored = np.abs(omega) <= min(-omega.min(), omega.max()) * (1 + 1e-6)
    below = element.imag[is_mirrored & (omega < 0)]
    above = element.imag[is_mirrored & (omega > 0)]
    if not len(below) or not len(above):
        return False
    is_odd = abs(below.mean() + above.mean()) <= 0.5 * (np.abs(below).mean() + np.abs(above).mean())
    return not is_odd and _has_one_sign(element.imag)


def check_matsubara(omega: Array, element: Array, request: Request) -> None:
    """Refuse real frequencies in place of imaginary ones. `element` is a diagonal element at each."""
    if not is_on_real_axis(omega, element):
        return
    if request.kind in WEISS_KINDS:
        raise InputError(
            "the data are on real frequencies, where only Δ is read, and not G₀", code="invalid-data"
        )
    raise InputError(
        "Im Δ has the same sign at ±ω, so these are real frequencies",
        Remedy.use(kind="real"),
        Remedy.use("if Δ was taken at ω + iη", kind="real", eta=...),
        code="invalid-data",
    )
