"""From real-axis data as a file has them to a checked, retarded Δ(ω + iη)."""

from dataclasses import replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import RealAxisData, is_constant
from hybfit.core.limits import SMALLEST
from hybfit.core.results import Notice
from hybfit.core.spectrum import INFINITESIMAL, LEAST_SAMPLES, evaluate
from hybfit.diagnostics.retarded import CONSISTENT_MISMATCH, estimated_broadening, kramers_kronig_mismatch
from hybfit.errors import InputError
from hybfit.io.raw import Raw, Request
from hybfit.io.transforms import vanishing
from hybfit.io.transforms.folding import repeated_rows
from hybfit.io.transforms.signs import sign_remedy, signs_given
from hybfit.remedies import Remedy

# With a larger mismatch than this, the supposed Re Δ is something else. Another spectrum gives about 1.
REFUSED_MISMATCH = 0.3


def retarded(raw: Raw, request: Request) -> tuple[RealAxisData, list[Notice]]:
    """The data in rising order and with Re Δ where they have none, and the warnings about them."""
    stated_eta = raw.eta if request.eta is None else request.eta
    omega, values = _rising(raw.points, raw.values)
    values = vanishing.on_real_axis(omega, values) or values
    data = RealAxisData(omega, values, stated_eta or 0.0, only_spectrum=not values.diagonal.real.any())
    if is_constant(values):
        return replace(data, only_spectrum=False), []
    if len(omega) < LEAST_SAMPLES and (data.eta > 0 or not data.only_spectrum):
        raise InputError(
            f"Δ(ω) on the real axis needs at least {LEAST_SAMPLES} distinct frequencies, unless they are the "
            "corners of a spectrum that has no broadening and no real part",
            code="invalid-data",
        )
    _check_sign(data, raw, request)
    if data.only_spectrum:
        warnings = []
        real_part = evaluate(data, omega + 1j * data.eta).hermitian_part().values
        data = replace(data, values=values.like(real_part + 1j * values.imaginary_part().values))
    else:
        warnings = _check_real_part(data, raw, request)
    if stated_eta is None:
        warnings += _broadening_warning(data)
    return data, warnings


def _rising(omega: Array, values: Blockwise) -> tuple[Array, Blockwise]:
    """Each frequency once. Two rows in succession at one frequency are a step in the spectrum."""
    if np.ptp(omega) < SMALLEST:
        raise InputError("Δ(ω) on the real axis needs frequencies that differ", code="invalid-data")
    is_falling = (np.diff(omega) <= 0).all()
    is_in_order = is_falling or (np.diff(omega) >= 0).all()
    order = np.arange(len(omega))[::-1] if is_falling else np.argsort(omega, kind="stable")
    omega, values = omega[order], values[order]
    repeated = np.flatnonzero(np.diff(omega) == 0) + 1
    change = np.abs(values.values[repeated] - values.values[repeated - 1]).max(axis=1)
    steps = repeated[change > 1e-5 * np.abs(values.values).max()]
    # A table with a row for each spin has every frequency twice, and at its ends neither value is zero.
    ends = np.abs(values.values[[0, 1, -2, -1]]).max(axis=1)
    is_stacked = 2 * len(repeated) >= len(omega) and ends.all()
    if len(steps) and (is_stacked or not is_in_order or (np.diff(steps) == 1).any()):
        raise repeated_rows(f"ω = {omega[steps[0]]:g} appears")
    omega[steps] += INFINITESIMAL * np.abs(omega).max()
    kept = np.append(True, omega[1:] > np.maximum.accumulate(omega)[:-1])
    return omega[kept], values[kept]


def _check_sign(data: RealAxisData, raw: Raw, request: Request) -> None:
    """The retarded Δ has Im Δ ≤ 0."""
    omega = data.omega
    weights = -data.values.diagonal.imag.sum(axis=1) * np.gradient(omega)
    below, above, size = weights[omega < 0].sum(), weights[omega > 0].sum(), np.abs(weights).sum()
    odd_numbers = np.arange(1, 2 * len(omega), 2)
    is_matsubara_grid = len(omega) > 3 and np.allclose(omega, odd_numbers * omega[0], rtol=1e-4)
    is_odd_in_omega = below * above < 0 and abs(below + above) < 0.5 * size
    if is_matsubara_grid or is_odd_in_omega:
        raise InputError(
            "the data are on Matsubara frequencies, not real ones",
            Remedy.leave_out("kind", "real"),
            Remedy.leave_out("eta"),
            code="conflicting-options",
        )
    if weights.sum() < -0.5 * size:
        raise InputError(
            "Im Δ > 0, but the retarded Δ has Im Δ ≤ 0",
            *_sign_remedies(data, raw, request),
            code="invalid-data",
        )
    if weights.sum() <= 0.5 * size:
        raise InputError(
            "Im Δ is zero or of both signs, but the retarded Δ has Im Δ ≤ 0",
            Remedy.other("check the columns"),
            code="invalid-data",
        )


def _sign_remedies(data: RealAxisData, raw: Raw, request: Request) -> list[Remedy]:
    """Conjugating and negating both turn Im Δ round, and Re Δ tells which of them is right."""
    given = signs_given(request)
    if given:
        return [Remedy.leave_out(option) for option in given]
    conjugate = sign_remedy(raw, "if they are the advanced Δ", "conjugate")
    negate = sign_remedy(raw, "if they are −Δ", "negate")
    if data.only_spectrum:
        return [negate]
    as_conjugate = _mismatch_of(data, data.values.values.conj())
    as_negative = _mismatch_of(data, -data.values.values)
    if as_conjugate < REFUSED_MISMATCH < as_negative:
        return [conjugate]
    if as_negative < REFUSED_MISMATCH < as_conjugate:
        return [negate]
    return [conjugate, negate]


def _mismatch_of(data: RealAxisData, values: Array) -> float:
    return kramers_kronig_mismatch(replace(data, values=data.values.like(values)))


def _check_real_part(data: RealAxisData, raw: Raw, request: Request) -> list[Notice]:
    """Re Δ is hardly used, but if it does not belong to Im Δ, the columns are not what they seem."""
    mismatch = kramers_kronig_mismatch(data)
    if mismatch <= CONSISTENT_MISMATCH:
        return []
    finding = f"Re Δ and Im Δ miss the Kramers-Kronig relation by {100 * mismatch:.0f} % of Im Δ"
    if mismatch <= REFUSED_MISMATCH:
        notice = Notice.of(
            "kramers-kronig",
            f"{finding}. The imaginary frequencies follow from Im Δ alone.",
            Remedy.other("if that is more than noise, check that both parts belong to one function"),
        )
        return [notice]
    if _mismatch_of(data, -data.values.values.conj()) <= CONSISTENT_MISMATCH:
        raise InputError(
            f"{finding}: Re Δ has the wrong sign", _real_part_turned(raw, request), code="invalid-data"
        )
    remedies = [
        Remedy.other("check that both belong to one function, and that the mesh misses no peak of Im Δ")
    ]
    if raw.in_pairs or raw.dataset is None:
        remedies.insert(0, Remedy.use("if each column is Im Δ of one orbital", axes="w,orbital"))
    raise InputError(f"{finding}, so they cannot both be right", *remedies, code="invalid-data")


def _real_part_turned(raw: Raw, request: Request) -> Remedy:
    """Conjugating and negating together turn Re Δ round and keep Im Δ."""
    given = signs_given(request)
    missing = [option for option in ("negate", "conjugate") if option not in given]
    if not missing:
        return Remedy("leave out", dict.fromkeys(given, True))
    note = f"in place of {spell(given[0], True)}" if given else ""
    return sign_remedy(raw, note, *missing)


def _broadening_warning(data: RealAxisData) -> list[Notice]:
    estimate = estimated_broadening(data)
    if estimate is None:
        return []
    rounded = float(f"{estimate:.2g}")
    notice = Notice.of(
        "broadening-unknown",
        f"The spectrum looks broadened by about {rounded:g}, but nothing says so. It is taken as it stands, "
        "so the bath has to follow the broadening too.",
        Remedy.use("if that is the η of ω + iη", eta=rounded),
        Remedy.use("if the spectrum is meant as it is", eta=0.0),
    )
    return [notice]
