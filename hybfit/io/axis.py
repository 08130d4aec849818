"""The frequencies or times of data, from the file or from options, and whether the data bear them out.

Where no axis is stored, only continuity tells one function from several in a row: the second difference is
small along a function, and large where another one begins.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hybfit.caller import spell
from hybfit.core.arrays import Array, is_count, norm, numeric
from hybfit.core.grids import matsubara
from hybfit.core.hybridization import WEISS_KINDS
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.diagnostics.quantity import (
    AS_GOOD,
    CLEAN,
    NONSENSE,
    TOLERATED,
    distance_in_frequency,
    distance_in_time,
)
from hybfit.errors import InputError, Remedy
from hybfit.io.auxiliary import read_list
from hybfit.io.raw import Axis, Raw, Request, decision

# Frequencies that were printed with few digits agree to this share.
PRINTED_RTOL = 1e-4
# Values keep one sign if their sum has this share of the sum of their sizes.
ONE_SIGN_SHARE = 0.8

# At a jump the second difference is this many times the largest of so many before it. Noise never is.
JUMP = 10.0
RECENT = 6
# A jump under this share of the value is rounding, or a tail that was joined on.
LEAST_JUMP = 0.2
# Values whose second differences are typically this share of themselves follow no function.
ROUGH = 0.2
# Interleaved functions are this much smoother each by itself than the list is.
SMOOTHER = 0.4
# No more functions than those of a full f shell with both spins are looked for.
MOST_INTERLEAVED = 14**2
# A shorter function cannot be told from noise.
LEAST_POINTS = 8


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
    # For real frequencies, β only chooses those of the transform.
    beta = None if request.axis == "real" else request.beta
    is_bosonic = request.axis == "bosonic"
    if listed is None:
        listed = listed_frequencies(request)
    if listed is not None:
        own = _from_list(listed, own, len(element), beta, is_bosonic)
    if own is None:
        return _from_beta(element, request)
    if beta is not None:
        multiples, odd = own * beta / np.pi, 0 if is_bosonic else 1
        nearest = 2 * np.round((multiples - odd) / 2) + odd
        if not np.allclose(multiples, nearest, rtol=PRINTED_RTOL, atol=1e-3):
            raise InputError(
                f"the frequencies are not {formula(request)} for {spell('beta', beta)}",
                Remedy.leave_out("beta"),
                code="conflicting-options",
            )
    return own


def _from_list(
    listed: Array, own: Array | None, points: int, beta: float | None, is_bosonic: bool = False
) -> Array:
    if len(listed) != points:
        raise InputError(
            f"{spell('omega')} has {len(listed)} frequencies, but the data have {points} points",
            code="invalid-option",
        )
    if beta is not None and is_count(listed):
        listed = counted_frequencies(listed, beta, is_bosonic)
    elif beta is not None and (listed == np.round(listed)).all():
        # These are the n of sparse Matsubara frequencies.
        listed = (2 * listed + (0 if is_bosonic else 1)) * np.pi / beta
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
    if request.axis == "bosonic":
        # U(iν) is even in ν.
        is_even = len(element) % 2 and norm(element - element[::-1]) < 0.1 * norm(element - element[-1])
        return 2 * np.pi / request.beta * (np.arange(len(element)) - (len(element) // 2 if is_even else 0))
    first = -len(element) // 2 if has_both_signs(element) else 0
    return matsubara(request.beta, len(element), first)


def formula(request: Request) -> str:
    return "2πn/β" if request.axis == "bosonic" else "(2n+1)π/β"


def frequency_decision(omega: Array, stored_in: str | None, request: Request) -> Decision:
    """Where the frequencies came from. `stored_in` is their place in the file, if it has any."""
    if request.omega is not None:
        return decision("frequencies", str(request.omega), "option", "omega")
    if stored_in is not None:
        return decision("frequencies", stored_in, "file", "omega")
    if omega[0] < 0:
        return decision("frequencies", f"{formula(request)}, of both signs", "inferred", "omega")
    return decision("frequencies", f"{formula(request)} from n = 0", "option", "beta")


def counted_frequencies(count: Array, beta: float, is_bosonic: bool) -> Array:
    """A count from 1 starts at π/β, as one from 0 does. Any other is the n of the formula."""
    if is_bosonic:
        return 2 * count * np.pi / beta
    n = count - 1 if count[0] == 1 else count
    return (2 * n + 1) * np.pi / beta


def counted_warning(taken_as: str, otherwise: str) -> Notice:
    return Notice.of(
        "counted-axis",
        f"The first column is consecutive whole numbers, and is taken as {taken_as}. If it counts "
        f"{otherwise}, every energy is wrong.",
        Remedy.use(beta=...),
    )


def with_times(raw: Raw, own: Array | None, listed: Array | None, request: Request) -> Raw:
    """The function on its times: those `listed` by the option `omega`, its `own`, or even steps up to β."""
    count = len(raw.values)
    if listed is not None:
        own = _from_list(listed, None, count, None)
    tau = np.arange(count, dtype=float) if own is None else own
    warnings: list[Notice] = []
    if not is_count(tau) or tau[0] not in (0, 1):
        check_centres(tau, request)
        made = request.decision("times", "as listed", "omega", "file")
        if request.binned:
            tau, made = _centres(tau), decision("times", "the centres of equal bins", "option", "binned")
        elif request.binned is None and request.beta is None:
            warnings += _last_time_warning(tau)
    elif request.beta is not None and request.binned:
        tau = (np.arange(count) + 0.5) * request.beta / count
        made = decision("times", "the centres of equal bins", "option", "binned")
    elif request.beta is not None:
        tau = np.linspace(0, request.beta, count)
        made = decision("times", "even steps from 0 to β", "option", "beta")
        # ALPS stores both ends of its steps, whose number is even in practice.
        if request.binned is None and not (raw.format.startswith("ALPS") and count % 2):
            warnings.append(_ends_warning(count))
    elif tau[0] == 1 or request.binned:
        raise InputError(
            "the first column counts the steps in τ, which leaves β open",
            Remedy.use(beta=...),
            code="missing-option",
        )
    else:
        made = decision("times", "as listed", "inferred", "beta")
        warnings.append(counted_warning(f"τ, with β = {tau[-1]:g}", "the steps from 0 to β, as in ALPS"))
    return replace(raw, points=tau, warnings=(*raw.warnings, *warnings), reading=(*raw.reading, made))


def are_odd_multiples(column: Array) -> bool:
    """Whether a column runs as 1, 3, 5, … times its first value: as ω_n, or as the centres of equal bins."""
    odd = np.arange(1, 2 * len(column), 2)
    return bool(
        column[0] > 0 and np.allclose(column / odd, column[-1] / odd[-1], rtol=10 * PRINTED_RTOL, atol=0)
    )


def check_centres(tau: Array, request: Request) -> None:
    """Refuse times that may as well be Matsubara frequencies, unless an option shows that they are times."""
    if request.binned or not are_odd_multiples(tau):
        return
    spans_beta = request.beta and np.isclose(tau[0] + tau[-1], request.beta, rtol=PRINTED_RTOL)
    if request.binned is None and spans_beta:
        return
    raise InputError(
        "the first column holds Matsubara frequencies, or the centres of bins",
        Remedy.leave_out("kind", "tau"),
        Remedy.use("for the centres", binned=True),
        code="conflicting-options",
    )


def _centres(tau: Array) -> Array:
    """The centres of equal bins, from a list of their centres or of one of their edges."""
    step = np.ptp(tau) / max(len(tau) - 1, 1)
    shift = np.round(2 * tau[0] / (step or 1.0))
    if shift not in (0, 1, 2) or np.abs(tau - step * (np.arange(len(tau)) + shift / 2)).max() > 0.1 * step:
        raise InputError(
            "the times are not those of equal bins from 0 to β",
            Remedy.leave_out("binned"),
            code="conflicting-options",
        )
    return (np.arange(len(tau)) + 0.5) * tau[-1] / (len(tau) - 1 + shift / 2)


def _ends_warning(count: int) -> Notice:
    return Notice.of(
        "convention-assumed",
        f"The {count} values are taken to run from τ = 0 to τ = β, both included. If they lie at the centres "
        f"of bins, every energy is off by {100 / count:.2g} %.",
        Remedy.use("for the centres", binned=True),
        Remedy.use("if both ends are there", binned=False),
    )


def _last_time_warning(tau: Array) -> list[Notice]:
    """For even steps that stop one short of a round number, which is then more likely β."""
    beyond = tau[-1] * len(tau) / max(len(tau) - 1, 1)
    is_round = [abs(float(f"{end:.2g}") - end) <= 1e-6 * end for end in (tau[-1], beyond)]
    is_even = np.allclose(tau, np.linspace(0, tau[-1], len(tau)), atol=1e-4 * tau[-1])
    if is_round != [False, True] or not is_even:
        return []
    notice = Notice.of(
        "convention-assumed",
        f"The last time, {tau[-1]:g}, is taken as β, although one more step would give {beyond:g}.",
        Remedy.use("if only the last point is left out", beta=float(f"{beyond:.2g}")),
        Remedy.use("if the times are the left edges of bins", binned=True),
        Remedy.use("if it is β", binned=False),
    )
    return [notice]


def check_not_time(column: Array, first: Array, second: Array | None, request: Request) -> None:
    """Refuse Δ(τ) in place of Δ(iω). `first` and `second` are the columns that would be Re and Im."""
    if not _could_be_times(column) or not _has_one_sign(first):
        return
    if second is not None and not second.any() and np.ptp(first) == 0:
        # A real constant is the Δ(iω) of an impurity without a bath.
        return
    tau = column - column[0]
    in_time = distance_in_time(tau, first).misfit
    if in_time > NONSENSE:
        return
    if second is not None:
        omega = tau + 0.5 if is_count(column) else tau
        pairs = (first + 1j * second)[omega > 0]
        readings = (pairs, pairs.conj(), 1j * pairs, 1j * pairs.conj())
        nearest = min(distance_in_frequency(omega[omega > 0], values) for values in readings)
        # Any reading as frequencies that is about as good gets the benefit of the doubt.
        is_explained = nearest.misfit < TOLERATED and nearest.is_within(10 * CLEAN)
        if is_explained or nearest.misfit < AS_GOOD * in_time:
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


def _is_on_real_axis(omega: Array, element: Array) -> bool:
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
    if not _is_on_real_axis(omega, element):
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


def has_both_signs(element: Array) -> bool:
    """Whether the points lie on both sides of ω = 0, as they do if Im Δ is odd about their middle."""
    spectral = element.imag
    return len(element) % 2 == 0 and norm(spectral + spectral[::-1]) < 0.3 * norm(spectral)


def is_one_function(values: Array) -> bool:
    values = _upper_half(values)
    # The signal is largest at the start, so there it is smooth whatever the noise.
    start = values[: 2 * LEAST_POINTS]
    if len(start) > 2 and np.median(_second_differences(start)) > ROUGH * np.abs(start).mean():
        return False
    return not (has_both_signs(values) or _is_interleaved(values) or len(_jumps(values)))


def is_several_functions(values: Array) -> bool:
    """Surer than the opposite of `is_one_function`: most spikes do not count, nor do zeros for a tail."""
    values = _upper_half(values)
    # Functions of one length start at a divisor of the whole list's length.
    starts = [jump for jump in _jumps(values) if 2 * len(values) % jump == 0]
    if starts and values[starts[0] :].any():
        return True
    return has_both_signs(values) or _is_interleaved(values)


def roughness(values: Array) -> float:
    """The typical second difference in the tail."""
    tail = values[3 * len(values) // 4 :]
    return float(_second_differences(tail).mean()) if len(tail) > 2 else np.inf


def _upper_half(values: Array) -> Array:
    """One function may jump at ω = 0. What lies above that is enough to judge by."""
    return values[len(values) // 2 :] if has_both_signs(values) else values


def _second_differences(values: Array, lag: int = 1) -> Array:
    return np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])


def _jumps(values: Array) -> Array:
    """The index of each value that is far from where those before it lead."""
    if len(values) <= RECENT + 2:
        return np.zeros(0, int)
    bends = _second_differences(values)
    recent = sliding_window_view(bends[:-1], RECENT).max(axis=1)
    last = np.abs(values[RECENT + 1 : -1])
    is_jump = bends[RECENT:] > np.maximum(JUMP * recent, LEAST_JUMP * last)
    return RECENT + 2 + np.flatnonzero(is_jump)


def _is_interleaved(values: Array) -> bool:
    """Whether the list has the values of several functions for one point, then those for the next."""
    for count in range(2, min(MOST_INTERLEAVED, len(values) // LEAST_POINTS) + 1):
        if len(values) % count:
            continue
        # Functions that are much alike differ from one that is steep only in the tail.
        for part in (values, values[len(values) // 2 :]):
            if _second_differences(part, count).mean() < SMOOTHER * _second_differences(part).mean():
                return True
    return False
