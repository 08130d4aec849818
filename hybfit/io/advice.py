"""A reading counts only if a bath follows the data under it.

A reader that refuses a file suggests options from what little it has seen. Before such advice goes out, it is
followed to its end, and dropped unless a bath follows the data there. The data are also tried as the other
things that they may be, a function of τ, a bosonic function or a spectral density, and the error says which.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hybfit.caller import Caller, acting_for, spell, spell_all
from hybfit.core.arrays import Array, norm
from hybfit.core.grids import describe_grid
from hybfit.core.hybridization import WEISS_KINDS, Hybridization
from hybfit.core.spectrum import MOST_CORNERS
from hybfit.diagnostics.data import acausality, bosonic_constant, tail_start
from hybfit.diagnostics.quantity import (
    AS_GOOD,
    CHECK_QUANTITY,
    NONSENSE,
    TOLERATED,
    Distance,
    check_fittable,
    distance_in_frequency,
    distance_in_time,
    distance_of_bosons,
)
from hybfit.errors import InputError, Remedy, with_remedies
from hybfit.io.raw import Raw, Request, SeveralCandidates, sign_remedy

# Reads one source with these options, and gives the numbers as it has them and what becomes of them.
Reader = Callable[[Request], tuple[Raw, Hybridization]]

# Advice is followed through at most this many refusals.
MOST_STEPS = 4
# Where β is missing, any will do for a trial, since it only sets the unit of energy.
TRIAL_BETA = 10.0
# For a guess at what data are, a bath must follow them to this share, beyond their noise.
CONVINCING = 0.01
# So few points are followed by some bath, whatever they are.
LEAST_POINTS = 8
# A table with more rows than this is hardly the log of a loop.
LONGEST_LOG = 100
# The grid of levels alone leaves a misfit of up to this share.
GRID_MISFIT = 3e-3
# Levels this many times the highest frequency stand for a band beyond the data.
WIDE_BAND = 30.0
# A tail that is left out as spoilt must leave this many frequencies.
LEAST_TRUSTED = 12

_PLAIN: dict[str, Any] = {"imag_first": False, "negate": False, "conjugate": False}
_NO_BATH = "no bath follows these data"
_UNKNOWN = "they do not look like Δ(iω), Δ(τ) or a bosonic function under any reading that was tried"


class _Trial(NamedTuple):
    """A reading under which a bath follows the data."""

    request: Request
    raw: Raw
    data: Hybridization
    distance: Distance


def read_with_advice(
    reader: Reader, request: Request, tested_range: tuple[float, float] | None = None
) -> Hybridization:
    """The data, or an error whose advice has been tried.

    A bath must follow the data in the `tested_range` of frequencies. Without one, that is tested only for
    bosons and where a cheap sign raises doubt.
    """
    distance = Distance(0.0)
    try:
        raw, data = reader(request)
        if tested_range is not None or data.statistics == "boson":
            distance = _distance(raw, data, *(tested_range or (0.0, np.inf)))
            if not distance.is_within(_tolerated(raw) if tested_range else NONSENSE):
                raise _too_far(distance, raw, data, request)
            if tested_range:
                _check_not_by_chance(_Trial(request, raw, data, distance))
    except InputError as error:
        if error.code not in ("invalid-data", "ambiguous-input", "missing-option", "conflicting-options"):
            raise
        raise _with_tried_advice(error, reader, request) from None
    is_doubtful = request.kind is None and raw.axis == "matsubara" and _raises_doubt(raw, data)
    if is_doubtful and tested_range is None:
        positive = data.omega > 0
        distance = distance_in_frequency(data.omega[positive], data.stored.diagonal[positive], WIDE_BAND)
    # Where noise explains the misfit, another reading could only win by hiding it.
    if (is_doubtful and distance.misfit <= GRID_MISFIT) or not distance.is_within(GRID_MISFIT):
        # A reading that is tolerable gives way only to one that is clean.
        ceiling = AS_GOOD * GRID_MISFIT if distance.is_within() else 1.0
        other = _other_quantity(reader, request, float(np.clip(distance.misfit, GRID_MISFIT, ceiling)))
        if other is not None:
            raise other
    return data


# Following advice


def _with_tried_advice(error: InputError, reader: Reader, request: Request) -> InputError:
    """The error with only the advice that leads somewhere, or one that says what the data are instead."""
    if isinstance(error, SeveralCandidates) and error.lists_datasets:
        return error
    # Data in memory get their remedies in words, since the call lacks the options.
    names_options = any(remedy.action == "use" for remedy in error.remedies)
    if not names_options and isinstance(_followed(reader, request, {}), _Trial):
        return error
    outcomes = [_outcome(remedy, reader, request) for remedy in error.remedies]
    if error.code != "ambiguous-input":
        # Such advice rests on the numbers alone, and not on a name.
        for index, outcome in enumerate(outcomes):
            if isinstance(outcome, _Trial) and not (_is_named(outcome, request) or _is_evidence(outcome)):
                outcomes[index] = False
    trials = [outcome for outcome in outcomes if isinstance(outcome, _Trial)]
    if trials and isinstance(error, SeveralCandidates):
        return error
    # A spectrum is no evidence against anything, since every positive function is one.
    best = min((trial.distance.misfit for trial in trials if trial.data.real_axis is None), default=np.inf)
    if any(trial.raw.axis == "matsubara" and _raises_doubt(trial.raw, trial.data) for trial in trials):
        best = max(best, 2 * GRID_MISFIT)
    if best > GRID_MISFIT:
        other = _other_quantity(reader, request, 1.0 if trials and best == np.inf else best)
        if other is not None:
            return other
    if False not in outcomes:
        return error
    kept = [remedy for remedy, outcome in zip(error.remedies, outcomes, strict=True) if outcome is not False]
    if isinstance(error, SeveralCandidates):
        cause = error.cause
    else:
        cause = str(error).removesuffix(with_remedies("", error.remedies))
    if not trials and error.code != "conflicting-options":
        # The cause was the guess that has just failed.
        cause = f"{cause}, and {_UNKNOWN}" if error.code == "missing-option" else f"{_NO_BATH}: {_UNKNOWN}"
        kept = kept or [CHECK_QUANTITY]
    return InputError(cause, *kept, code=error.code)


def _outcome(remedy: Remedy, reader: Reader, request: Request) -> _Trial | bool:
    """Where a remedy leads, as `_followed` tells it. One that adds no option cannot be tried."""
    if remedy.action != "use":
        return True
    outcome = _followed(reader, request, remedy.options)
    if outcome is False and remedy.note and (request.signs or request.imag_first):
        # Its note may say to use it in place of the signs that were given.
        return _followed(reader, request, _PLAIN | dict(remedy.options))
    return outcome


def _followed(
    reader: Reader, request: Request, options: Mapping[str, Any], steps: int = MOST_STEPS
) -> _Trial | bool:
    """Where these options lead, with any further advice.

    That is to a bath, to nothing (False), or to a question that only the user can answer (True).
    """
    if options.get("beta") is ... and request.kind not in WEISS_KINDS:
        options = {**options, "beta": TRIAL_BETA}
    if not options.keys() <= {*Request.names()} or any(value is ... for value in options.values()):
        return True
    try:
        # Every remedy counts here, whichever options the caller has. Several must come closer than one.
        with acting_for(Caller()):
            tried = request.with_options(options)
            raw, data = reader(tried)
            distance = _distance(raw, data)
            if not distance.is_within(_tolerated(raw) if len(options) <= 1 else 2 * CONVINCING):
                raise _too_far(distance, raw, data, tried)
    except InputError as error:
        # A triangle is offered for any three columns, so it is no further step of a guess.
        further = [
            each.options for each in error.remedies if each.action == "use" and "layout" not in each.options
        ]
        if not further or not steps or error.code == "invalid-option":
            return False
        is_open = False
        for each in further:
            outcome = _followed(reader, request, {**options, **each}, steps - 1)
            if isinstance(outcome, _Trial):
                return outcome
            is_open = is_open or outcome
        return is_open
    if tried.layout and not request.layout and data.statistics == "fermion":
        # The distance is that of the diagonal, and says nothing for a layout.
        acausal = acausality(data.omega, data.stored)
        if tried.signs != request.signs or (acausal and acausal.share > NONSENSE):
            return False
    return _Trial(tried, raw, data, distance)


def _other_quantity(reader: Reader, request: Request, to_beat: float) -> InputError | None:
    """The error that says what the data look like, if a bath follows that clearly better than `to_beat`."""
    trials = []
    if request.kind in (None, "delta", "tau") and request.statistics is None and request.eta is None:
        for guess in (_PLAIN | {"statistics": "boson", "kind": None}, _PLAIN | {"kind": "tau"}):
            trial = _followed(reader, request, guess)
            if trial is False and request.beta is None:
                trial = _followed(reader, request, guess | {"beta": ...})
            if (
                isinstance(trial, _Trial)
                and trial.distance.is_within(CONVINCING)
                and len(trial.data.omega) > 1
            ):
                trials.append(trial)
    if not trials and to_beat == np.inf and request.kind in (None, "real") and request.statistics is None:
        trial = _followed(reader, request, _PLAIN | {"kind": "spectral"})
        trials = [trial] if isinstance(trial, _Trial) else []
    best = min(trials, key=lambda trial: trial.distance.misfit, default=None)
    if best is None or best.data.vanishes or AS_GOOD * best.distance.misfit >= to_beat:
        return None
    return _looks_like(best, request) if _is_evidence(best) else None


def _looks_like(trial: _Trial, request: Request) -> InputError | None:
    """The error that names the quantity of a trial, unless the trial is too little evidence for it."""
    raw, data = trial.raw, trial.data
    options: dict[str, Any] = {"beta": ...} if trial.request.beta != request.beta else {}
    dropped = [name for name in ("kind", "imag_first", "negate", "conjugate") if request.has(name)]
    dropped = [name for name in dropped if not trial.request.has(name)]
    note = f"in place of {spell_all({name: request.keywords[name] for name in dropped})}" if dropped else ""
    if trial.request.kind == "spectral":
        is_matrix = data.stored.values.shape[1] > data.stored.size
        if request.kind is None and not (is_matrix and raw.points.min() < 0):
            return None
        cause, options = "a Hermitian spectral density, not like Δ", {"kind": "spectral"}
    elif trial.request.kind == "tau" and request.kind != "tau":
        cause, options = "Δ(τ) from 0 to β, not like Δ(iω)", {"kind": "tau"} | options
    elif data.statistics == "boson":
        cause, options = "a bosonic function U(iν), not like Δ", {"statistics": "boson"} | options
        if trial.request.negate:
            cause = "a bosonic function −U(iν), not like Δ"
        if bosonic_constant(data.omega, data.stored) is not None:
            if Remedy.use(offset=True).is_open():
                options["offset"] = True
            else:
                note = f"{note} and fit its constant with {spell('offset', True)}".lstrip()
    else:
        return None
    return InputError(f"the data run like {cause}", Remedy.use(note, **options), code="invalid-data")


# Whether a bath follows the data


def _raises_doubt(raw: Raw, data: Hybridization) -> bool:
    """Whether Im Δ is next to nothing beside Re Δ, falls too fast, or stays level on what may be 2πn/β."""
    if len(data.omega) < LEAST_POINTS or data.vanishes:
        return False
    trace = data.stored.diagonal.sum(axis=1)
    weight = -data.omega * trace.imag
    if norm(trace.imag) < 0.1 * norm(trace.real - trace.real[-1]) or weight[-1] < 0.3 * abs(weight).max():
        return True
    may_be_bosonic = not _has_own_axis(raw) or _are_bosonic_frequencies(data.omega, raw)
    return bool(trace.imag[-1] < 0.9 * trace.imag.min() and may_be_bosonic)


def _distance(raw: Raw, data: Hybridization, wmin: float = 0.0, wmax: float = np.inf) -> Distance:
    """It is measured on the data's own axis. On the real one, any spectrum of the right sign is a bath."""
    kept = (data.omega >= wmin) & (data.omega <= wmax)
    if data.vanishes or data.real_axis is not None or not data.omega[kept].any():
        return Distance(0.0)
    if raw.axis == "tau" and len(data.orbitals) == raw.values.size:
        order = np.argsort(raw.points)
        return distance_in_time(raw.points[order], raw.values.diagonal.real[order])
    omega, delta = data.omega[kept], data.stored[kept]
    if data.statistics == "boson":
        return distance_of_bosons(omega, delta.diagonal)
    check_fittable(omega, delta, data.origin)
    trusted = (omega > 0) & (omega <= (tail_start(omega, delta) or np.inf))
    if trusted.sum() < LEAST_TRUSTED:
        trusted = omega > 0
    return distance_in_frequency(omega[trusted], delta.diagonal[trusted], WIDE_BAND)


def _tolerated(raw: Raw) -> float:
    """Smooth errors come from filters and transforms, which leave samples of τ nearly alone."""
    return 2 * CONVINCING if raw.axis == "tau" else TOLERATED


def _too_far(distance: Distance, raw: Raw, data: Hybridization, request: Request) -> InputError:
    misfit, noise = 100 * min(distance.misfit, 0.99), 100 * distance.noise
    shares = f"the nearest misses them by {misfit:.2g} %, and their noise is {noise:.2g} %"
    if data.statistics == "fermion":
        is_noisy = raw.axis == "matsubara" and distance.noise > distance.misfit / 4
        cut = [Remedy.other(f"leave out a noisy tail with {spell('wmax')}")] if is_noisy else []
        return InputError(f"{_NO_BATH}: {shares}", CHECK_QUANTITY, *cut, code="invalid-data")
    if distance_of_bosons(data.omega, -data.stored.diagonal).is_within(NONSENSE):
        return InputError(
            "the data have the wrong sign: they fall with ν, whereas U(iν) = U∞ − Σ 2Ω g² / (ν² + Ω²) rises",
            Remedy.leave_out("negate") if request.negate else sign_remedy(raw, "if they are −U", "negate"),
            code="invalid-data",
        )
    remedy, positive = CHECK_QUANTITY, data.omega > 0
    if distance_in_frequency(data.omega[positive], data.stored.diagonal[positive]).is_within():
        remedy = Remedy.leave_out("statistics", note="since they are a fermionic Δ")
    return InputError(f"no bosonic modes follow these data: {shares}", remedy, code="invalid-data")


# Whether that could be chance


def _check_not_by_chance(trial: _Trial) -> None:
    """Refuse a short table that nothing names as Δ, if a bath may follow it by chance."""
    raw = trial.raw
    if raw.axis != "matsubara" or not raw.format.startswith("text") or _is_named(trial, trial.request):
        return
    is_scattered = raw.points.min() < 0 and describe_grid(trial.data.omega) == "uneven"
    is_close = len(raw.points) >= LEAST_POINTS and trial.distance.is_within(GRID_MISFIT)
    if is_scattered and len(raw.points) <= MOST_CORNERS and not is_close:
        cause = "a table of sites: its few frequencies are uneven and include negative ones"
    elif trial.request.beta is None and not _has_own_axis(raw) and not _is_evidence(trial):
        cause = "the log of a loop: its frequencies count the rows or fall, and Im Δ shows no 1/ω tail"
    else:
        return
    raise InputError(
        f"this may be {cause}", Remedy.other("name Δ in its header if it is one"), code="invalid-data"
    )


def _is_named(trial: _Trial, request: Request) -> bool:
    """Whether the user or the file has said that these are data of a bath."""
    return bool(request.kind or trial.raw.dataset or trial.raw.holds == "delta")


def _is_evidence(trial: _Trial) -> bool:
    """Whether a bath would not as well follow a table of sites, or the log of a loop that converges."""
    raw, data = trial.raw, trial.data
    if data.vanishes:
        return True
    if data.real_axis is not None:
        return len(raw.points) > MOST_CORNERS
    could_be_log = len(raw.points) <= LONGEST_LOG and not _has_own_axis(raw)
    if len(raw.points) < LEAST_POINTS:
        return False
    if could_be_log and (len(raw.points) < 2 * LEAST_POINTS or trial.distance.misfit > CONVINCING):
        return False
    if raw.axis == "bosonic":
        if could_be_log and trial.request.signs:
            return False
        # A first column of zeros is the Re Δ of a symmetric band.
        ranges = np.ptp(data.stored.diagonal.real, axis=0)
        varies = bool(ranges[0] > CONVINCING * ranges.max())
        is_close = trial.distance.is_within(GRID_MISFIT / 10 if could_be_log else GRID_MISFIT)
        return varies and is_close and bool(_are_bosonic_frequencies(data.omega, raw))
    if raw.axis == "tau":
        # Δ(τ) is large at both ends, unless it has levels on one side only.
        size = raw.values.diagonal.real * np.sign(raw.values.diagonal.real.sum())
        if size.min() < -0.1 * size.max():
            return False
        lower_end, floor = np.minimum(size[0], size[-1]), np.quantile(size, 0.1, axis=0)
        has_dip = (lower_end > 1.05 * floor + 0.01 * size.max()).any()
        return bool(has_dip or len(size) > LONGEST_LOG or (_has_own_axis(raw) and not trial.request.signs))
    if _has_own_axis(raw) and not (trial.request.imag_first and trial.request.signs):
        return True
    # Any two columns are Re Δ and Im Δ of some wide band, nearly. So Im Δ has to show its tail.
    spectral = np.abs(data.stored.diagonal.imag.sum(axis=1))
    weight = data.omega * spectral
    has_tail = np.isclose(weight[-1], weight[len(weight) // 2], rtol=0.2, atol=0)
    is_plain = len(spectral) > LONGEST_LOG or (trial.request.beta is not None and not trial.request.signs)
    has_fallen = spectral[-1] < 0.7 * spectral.max() or not (trial.request.imag_first or trial.request.signs)
    return bool(has_tail or (is_plain and has_fallen))


def _has_own_axis(raw: Raw) -> bool:
    """Whether the frequencies or times are stored, and not counted, made up from β, or falling."""
    made = [each for each in raw.reading if each.what in ("frequencies", "times")]
    is_stored = all(
        each.source == "file" or (each.source == "option" and "β" not in each.value) for each in made
    )
    return is_stored and bool(raw.points[0] <= raw.points[-1])


def _are_bosonic_frequencies(nu: Array, raw: Raw) -> bool:
    """Whether they are whole multiples of their least step, and no mere count of the rows from 1."""
    multiples = nu / np.diff(nu).min()
    low = multiples[multiples < 100]
    return len(low) > 1 and np.allclose(low, np.round(low), atol=0.05) and (nu[0] == 0 or _has_own_axis(raw))
