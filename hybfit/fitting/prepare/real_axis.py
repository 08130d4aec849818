"""The real-axis data of a fit: at its broadening and within its window."""

from dataclasses import replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import check_limit
from hybfit.core.samples import RealAxisSamples, Reference
from hybfit.errors import InputError
from hybfit.fitting.options import Options
from hybfit.remedies import Remedy

# For both axes, the relative error on the imaginary one counts this many times as much as that on the real.
IMAGINARY_FACTOR = 10.0
# Beside the real axis, the imaginary frequencies start at this many η by default. A lower one is all but a
# point of the line, which would count a hundred times.
LOWEST_IMAGINARY = 2.0
# A broadening or a window's edge may miss that of the data by this share, as when it is typed in.
TYPED_RTOL = 1e-6
# A window that changes Δ(iω) by less than this share leaves out only tails, and Δ(iω) stays whole.
OUTSIDE_SHARE = 0.02
# Two frequencies are the least that have a spacing.
LEAST_FREQUENCIES = 2
# A spectrum without broadening is sampled at least this finely, in units of the broadening that it gets.
WIDEST_STEP = 0.5


def check_options(data: Hybridization, options: Options) -> None:
    """Refuse what the data cannot answer."""
    if data.real_axis is None:
        _refuse_real_axis(options)
        return
    eta = data.real_axis.eta
    if options.broadening is not None and options.broadening < eta * (1 - TYPED_RTOL):
        raise InputError(
            f"{spell('broadening', options.broadening)} lies under the η = {eta:g} of the data, and to "
            "sharpen them would be analytic continuation",
            Remedy.increase("broadening", note=f"to {eta:g} or more"),
            code="invalid-option",
        )
    if options.axis != "imaginary" and not eta and options.broadening is None:
        raise InputError(
            f"{spell('axis', options.axis)} needs a broadening, since a bath has poles on the real axis, and "
            "the data have none that is known",
            Remedy.use(broadening=...),
            Remedy.use("if the data are broadened", eta=...),
            code="missing-option",
        )
    if options.axis == "imaginary" and options.window is not None:
        raise InputError(
            f"{spell('window')} picks real frequencies, but the fit is on the imaginary axis",
            Remedy.use(axis="real"),
            Remedy.use(axis="both"),
            Remedy.leave_out("window"),
            code="conflicting-options",
        )


def _refuse_real_axis(options: Options) -> None:
    for option in ("axis", "broadening", "window"):
        if option in options.user.given:
            named = spell("axis", options.axis) if option == "axis" else spell(option)
            raise InputError(
                f"{named} needs real-axis data. These are on the imaginary axis, and to take them to the "
                "real one would be analytic continuation",
                Remedy.leave_out(option),
                code="conflicting-options",
            )


def above_broadening(grid: Array, kept: Array, eta: float, options: Options) -> Array:
    """The mask `kept` without the imaginary frequencies that lie under the line of the data, or near it."""
    if eta:
        kept = kept & (grid > eta)
    if not kept.any():
        raise InputError(
            f"every imaginary frequency that is left lies under the η = {eta:g} of the data",
            Remedy.increase("wmax"),
            code="invalid-option",
        )
    clear_of_line = kept & (grid >= LOWEST_IMAGINARY * eta * (1 - TYPED_RTOL))
    if options.axis != "imaginary" and options.wmin is None and options.grid is None and clear_of_line.any():
        return clear_of_line
    return kept


def with_real_axis(reference: Reference, data: Hybridization, options: Options) -> Reference:
    """`reference` with the real-axis data, if there are any.

    For a fit on the real axis, Δ(iω) is taken anew where Re Δ shows better tails than the reader has found.
    """
    source = data.real_axis
    if source is None:
        return reference
    broadening = max(options.broadening or 0.0, source.eta)
    is_broadened = broadening > source.eta * (1 + TYPED_RTOL)
    omega = source.omega
    if is_broadened and not source.eta:
        # Such a spectrum is linear between its points, however few they are.
        omega = _subdivided(omega, WIDEST_STEP * broadening, options.window)
    omega = omega[_in_window(omega, options.window)]
    if len(omega) < LEAST_FREQUENCIES:
        raise InputError(
            f"{spell('window')} leaves {len(omega)} of the real frequencies, which run from "
            f"{source.omega[0]:g} to {source.omega[-1]:g}",
            code="invalid-option",
        )
    inside = _in_window(source.omega, options.window)
    line = sharpest = RealAxisSamples(source.omega[inside], source.values[inside], source.eta)
    if is_broadened or options.axis != "imaginary":
        from hybfit.fitting.prepare.tails import ContinuedSpectrum

        spectrum = ContinuedSpectrum(source)
        if is_broadened:
            line = RealAxisSamples(omega, spectrum(omega + 1j * broadening), broadening)
        if spectrum.has_own_tails and options.axis != "imaginary":
            reference = replace(reference, delta=spectrum.at_imaginary(reference.omega))
        if options.axis == "both" and options.window is not None:
            reference = _of_window(reference, spectrum.of_window(omega, reference.omega))
    if len(sharpest.omega) < LEAST_FREQUENCIES:
        sharpest = line
    return replace(reference, real_axis=line, sharpest=sharpest, axis=options.axis)


def _of_window(reference: Reference, within: Blockwise) -> Reference:
    """Sites in a window cannot follow the Δ(iω) of bands outside, so they are held against that `within`."""
    whole = reference.delta.values
    varying = whole - reference.delta[-1:].hermitian_part().values
    if norm(within.values - whole) < OUTSIDE_SHARE * norm(varying):
        return reference
    return replace(reference, delta=within)


def imaginary_weight(reference: Reference, has_offset: bool) -> float:
    """The factor on the squared misfit at the imaginary frequencies, beside that on the real axis.

    For both axes it makes the cost real_axis_error² + (10 imaginary_axis_error)², up to a factor.
    """
    if reference.axis != "both":
        return 1.0 if reference.axis == "imaginary" else 0.0
    # Relative errors are taken without the offset, which Δ at the highest frequency stands in for.
    offset = reference.delta[-1:].hermitian_part().dense()[0] if has_offset else None
    return (IMAGINARY_FACTOR * reference.primary.norm(offset) / reference.imaginary.norm(offset)) ** 2


def _in_window(omega: Array, window: tuple[float, float] | None) -> slice:
    if window is None:
        return slice(None)
    slack = TYPED_RTOL * np.diff(omega).min(initial=np.inf)
    first = np.searchsorted(omega, window[0] - slack)
    return slice(int(first), int(np.searchsorted(omega, window[1] + slack, side="right")))


def _subdivided(omega: Array, widest: float, window: tuple[float, float] | None) -> Array:
    """The mesh with even steps of half of `widest` in place of each wider one."""
    steps = np.diff(omega)
    if steps.max() <= widest * (1 + TYPED_RTOL):
        return omega
    if window is not None:
        omega = np.unique(np.clip(omega, *window))
        steps = np.diff(omega)
    pieces = np.where(steps > widest, np.ceil(2 * steps / widest), 1)
    check_limit("frequencies", pieces.sum())
    places = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(places[-1] + 1), places, omega)
