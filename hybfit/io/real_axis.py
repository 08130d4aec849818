"""From Δ(ω + iη) on the real axis to imaginary frequencies, with an estimate of the error.

The data are sorted, and checked for their sign, for the Kramers-Kronig relation and for a broadening that
nobody has stated. `hybfit.core.spectrum` then has the integral.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hybfit.caller import spell
from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import describe_grid, matsubara
from hybfit.core.hybridization import RealAxisData, is_constant
from hybfit.core.limits import SMALLEST, check_stored
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.core.spectrum import (
    INFINITESIMAL,
    LEAST_SAMPLES,
    MOST_CORNERS,
    SpectralDensity,
    evaluate,
    every_other_point,
)
from hybfit.diagnostics.data import vanishing_on_real_axis
from hybfit.diagnostics.quantity import nonnegative_fit
from hybfit.errors import InputError, Remedy
from hybfit.io.raw import Raw, Request, decision, repeated_rows, sign_remedy

# Frequencies run to this many times the edge of the spectrum's window, where Δ is its 1/ω tail.
REACH = 8
# With no β and no grid, this many frequencies lie on a logarithmic grid.
DEFAULT_POINTS = 200
# That grid starts no lower than at this share of its end.
LOWEST_SHARE = 1e-4
# A high temperature still gets this many Matsubara frequencies, enough to fix a large bath.
LEAST_MATSUBARA = 64
# A low temperature gets no more than this many, which bounds the time.
MOST_MATSUBARA = 2048

# A step of the mesh skips something if it is this many times those beside it.
GAP_STEPS = 20
# That matters if a line across it has this share of the weight.
GAP_WEIGHT = 1e-3
# With a larger mismatch than this, the supposed Re Δ is something else. Another spectrum gives about 1.
REFUSED_MISMATCH = 0.3

# Derivatives are taken over at most this many steps of the window, which keeps noise out of them.
DERIVATIVE_STEPS = 400
# The ratio that estimates η must be flat between these two quantiles of the window.
PLATEAU_QUANTILES = (0.03, 0.12)
# Flat means that it grows by less than this factor.
PLATEAU_RATIO = 1.25
# A broadening under this share of a step of the mesh only stands for 0⁺.
INFINITESIMAL_STEPS = 0.05
# One above this share of the window belongs to a featureless band that the window cuts off.
WIDEST_SHARE = 0.1
# Re Δ is compared at no more than this many frequencies.
COMPARED_POINTS = 1000
# A mismatch of Re Δ under this share of Im Δ is within what noise and the ends of the window explain.
CONSISTENT_MISMATCH = 0.05


def from_real_axis(raw: Raw, request: Request) -> Raw:
    """The transform of values whose signs are those of the retarded Δ."""
    data, warnings = _retarded(raw, request)
    spectrum = SpectralDensity.of(data.omega, data.values, data.eta)
    is_exact = data.only_spectrum and spectrum.has_corners
    wanted = _frequencies(data, request, is_exact)
    omega = _above_broadening(wanted, data.eta)
    if len(omega) < len(wanted):
        warnings.append(_dropped(wanted[: len(wanted) - len(omega)], data.eta))
    check_stored(len(omega), data.values.size, data.values.values.shape[1])
    integral = spectrum.integral(1j * omega)
    constant = 0.0 if data.only_spectrum else spectrum.constant(data.omega, data.values)
    return replace(
        raw,
        points=omega,
        values=data.values.like(integral + constant),
        transform_error=None if is_exact else _error(data, spectrum, omega, integral),
        real_axis=data,
        warnings=(*raw.warnings, *warnings),
        reading=(*raw.reading, *_decisions(raw, request, data, omega, is_exact)),
    )


def from_spectral_density(density: Blockwise) -> Blockwise:
    """i Im Δ = −iπA, from the spectral density A."""
    hermitian, trace = density.hermitian_part(), density.diagonal.real.sum(axis=1)
    if norm(density.values - hermitian.values) > CONSISTENT_MISMATCH * norm(density.values):
        cause, remedy = "Hermitian", Remedy.use("if they are the retarded Δ", kind="real")
    elif trace.sum() < -0.5 * np.abs(trace).sum():
        cause, remedy = "positive", Remedy.use("if they are Im Δ", kind="real")
    else:
        return density.like(-1j * np.pi * hermitian.values)
    raise InputError(f"the values are not {cause}, as a spectral density is", remedy, code="invalid-data")


def _frequencies(data: RealAxisData, request: Request, is_exact: bool) -> Array:
    """Those that the user asks for, or else a logarithmic grid that starts at what the mesh resolves."""
    if request.grid is not None:
        return request.grid
    mesh = data.omega
    highest = REACH * max(np.abs(mesh).max(), data.eta)
    if request.beta is not None:
        count = np.clip(highest * request.beta / (2 * np.pi), LEAST_MATSUBARA, MOST_MATSUBARA)
        return matsubara(request.beta, int(count))
    step_at_zero = 0.0 if is_exact else np.diff(mesh)[np.abs(mesh[1:] + mesh[:-1]).argmin()]
    lowest = max(2 * data.eta, 4 * step_at_zero, LOWEST_SHARE * highest)
    return np.geomspace(min(lowest, highest / 4), highest, DEFAULT_POINTS)


def _above_broadening(omega: Array, eta: float) -> Array:
    if omega[-1] <= eta:
        raise InputError(
            f"every imaginary frequency lies below the broadening {eta:g}, where the data say nothing",
            Remedy.use("that reaches further", grid=...),
            code="conflicting-options",
        )
    return omega[omega > eta] if eta > 0 else omega


def _dropped(omega: Array, eta: float) -> Notice:
    if len(omega) == 1:
        finding = f"The frequency {omega[0]:.4g} is left out"
    else:
        finding = f"The {len(omega)} frequencies from {omega[0]:.4g} to {omega[-1]:.4g} are left out"
    return Notice.of(
        "frequencies-dropped",
        f"{finding}: data with the broadening {eta:g} say nothing under it, so the bath is not fitted there.",
        Remedy.other("compute the data with a smaller broadening"),
    )


def _error(data: RealAxisData, spectrum: SpectralDensity, omega: Array, integral: Array) -> Array:
    """The estimated norm of the error at each frequency, from the mesh and from the ends of its window."""
    halved = every_other_point(len(data.omega))
    rough = SpectralDensity.of(data.omega[halved], data.values[halved], data.eta).integral(1j * omega)
    # The error falls at least fourfold with each doubling of the points, and sixteenfold if they are refined.
    error = np.linalg.norm(integral - rough, axis=1) / 3
    for end in spectrum.open_ends:
        # The spectrum may go on at that height for a quarter of the window.
        error += end.height * spectrum.width / 4 / np.abs(spectrum.above_line(1j * omega) - end.frequency)
    return np.asarray(error)


def _decisions(
    raw: Raw, request: Request, data: RealAxisData, omega: Array, is_exact: bool
) -> tuple[Decision, ...]:
    found = [
        request.decision("broadening", float(data.eta), "eta", "inferred" if raw.eta is None else "file")
    ]
    if is_exact:
        found.append(
            decision("spectrum", "straight lines between its corners, and zero beyond", "inferred", None)
        )
    grid = f"{len(omega)} from {omega[0]:.4g} to {omega[-1]:.4g}"
    if request.grid is not None:
        found.append(decision("imaginary frequencies", grid, "option", "grid"))
    elif request.beta is not None:
        found.append(decision("imaginary frequencies", f"{grid}, Matsubara", "option", "beta"))
    else:
        found.append(decision("imaginary frequencies", f"{grid}, {describe_grid(omega)}", "inferred", "beta"))
    return tuple(found)


def _retarded(raw: Raw, request: Request) -> tuple[RealAxisData, list[Notice]]:
    """The data in rising order and with Re Δ where they have none, and the warnings about them."""
    stated_eta = raw.eta if request.eta is None else request.eta
    omega, values = _rising(raw.points, raw.values)
    values = vanishing_on_real_axis(omega, values) or values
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
    _check_gaps(data)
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
            Remedy.leave_out("kind", request.kind),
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


def _check_gaps(data: RealAxisData) -> None:
    """Refuse a mesh that skips a stretch, where a straight line across it would add weight of its own."""
    omega, steps = data.omega, np.diff(data.omega)
    if len(omega) <= MOST_CORNERS:
        return
    heights = -data.values.diagonal.imag.sum(axis=1)
    weights = steps * (heights[1:] + heights[:-1]) / 2
    beside = sliding_window_view(np.pad(steps, 2), 5)[:, [0, 1, 3, 4]].max(axis=1)
    is_skipped = (steps > GAP_STEPS * beside) & (steps > data.eta)
    for index in np.flatnonzero(is_skipped & (weights > GAP_WEIGHT * weights.sum())):
        low, high = omega[index : index + 2]
        outside = np.array([2 * low - high, 2 * high - low])
        # A logarithmic mesh leaves out its centre, over which the spectrum is flat.
        is_logarithmic = np.interp(outside, omega[1:], steps).min() > 1.5 * beside[index]
        if is_logarithmic and np.allclose(
            np.interp(outside, omega, heights), heights[index : index + 2], rtol=0.5, atol=0
        ):
            continue
        raise InputError(
            f"the mesh has a gap from ω = {low:.6g} to {high:.6g}, but the spectrum is not zero there",
            Remedy.other("add a row of zeros at each of these two frequencies if the spectrum has that gap"),
            Remedy.other("add points within it if not"),
            code="ambiguous-input",
        )


def _sign_remedies(data: RealAxisData, raw: Raw, request: Request) -> list[Remedy]:
    """Conjugating and negating both turn Im Δ round, and Re Δ tells which of them is right."""
    given = request.signs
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
    return _kramers_kronig_mismatch(replace(data, values=data.values.like(values)))


def _check_real_part(data: RealAxisData, raw: Raw, request: Request) -> list[Notice]:
    """Re Δ is hardly used, but if it does not belong to Im Δ, the columns are not what they seem."""
    mismatch = _kramers_kronig_mismatch(data)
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
    given = request.signs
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


def estimated_broadening(data: RealAxisData) -> float | None:
    """The η at which the data seem to have been taken, or None if they do not look broadened.

    Any Δ obeys |dΔ/dω| ≤ −Im Δ / η on the line ω + iη. The two sides are equal at an isolated level, and
    wherever the spectrum is only the Lorentzian tail of bands elsewhere. So η is a flat floor of their ratio.
    """
    stride = max(len(data.omega) // DERIVATIVE_STEPS, 1)
    omega, trace = data.omega[::stride], data.values.diagonal[::stride].sum(axis=1)
    if len(omega) < 16:
        return None
    slope = np.abs(np.gradient(trace, omega))
    ratio = np.abs(trace.imag) / np.maximum(slope, 1e-12 * slope.max() + 1e-100)
    order = np.argsort(ratio)
    share_of_window = np.cumsum(np.gradient(omega)[order]) / np.gradient(omega).sum()
    floor, above_floor = np.interp(PLATEAU_QUANTILES, share_of_window, ratio[order])
    step = np.median(np.diff(data.omega))
    is_finite = INFINITESIMAL_STEPS * step < floor < WIDEST_SHARE * np.ptp(omega)
    return float(above_floor + floor) / 2 if is_finite and above_floor < PLATEAU_RATIO * floor else None


def _kramers_kronig_mismatch(data: RealAxisData) -> float:
    """How far Re Δ lies from the Hilbert transform of Im Δ on the diagonal, over the norm of Im Δ.

    A constant does not count, nor does what weight outside the window could add. The result is 0 where the
    mesh is too coarse to tell.
    """
    omega, diagonal = data.omega, Blockwise.from_diagonal(data.values.diagonal)
    # The ends are left out, since the transform depends on what lies just beyond them.
    inner = np.arange(len(omega) // 20 + 1, len(omega) - len(omega) // 20 - 1)
    inner = inner[:: len(inner) // COMPARED_POINTS + 1]
    weights = np.sqrt(np.gradient(omega)[inner, None])

    def varying(values: Array) -> Array:
        return weights * (values - np.average(values, axis=0, weights=weights[:, 0] ** 2))

    def hilbert_transform(points: Array) -> Array:
        spectrum = SpectralDensity.of(omega[points], diagonal[points], data.eta)
        return spectrum.integral(omega[inner] + 1j * data.eta).real

    size = norm(weights * diagonal.values[inner].imag)
    expected = hilbert_transform(np.arange(len(omega)))
    excess = varying(diagonal.values[inner].real - expected)
    if size == 0 or norm(excess) <= CONSISTENT_MISMATCH * size:
        return norm(excess) / size if size else 0.0
    mesh_error = norm(varying(expected - hilbert_transform(every_other_point(len(omega)))))
    distances = np.ptp(omega) * np.geomspace(1e-4, 10, 30)
    outer_levels = np.concatenate([omega[0] - distances, omega[-1] + distances])
    kernel = varying(1 / (omega[inner, None] - outer_levels))
    left_over = [
        nonnegative_fit(kernel, column).misfit * norm(column)
        for column in excess.T
        if norm(column) > 1e-9 * size
    ]
    mismatch = norm(np.array(left_over))
    if mesh_error > 0.25 * size or mismatch < 3 * mesh_error:
        return 0.0
    return mismatch / size
