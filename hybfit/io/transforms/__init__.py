"""From the axis and the conventions of a file to values on imaginary frequencies."""

from dataclasses import replace

import numpy as np

from hybfit.core.hybridization import WEISS_KINDS
from hybfit.errors import InputError
from hybfit.io.raw import Raw, Request
from hybfit.io.transforms.result import Transformed
from hybfit.remedies import Remedy

_AXES = {"matsubara": "Matsubara frequencies", "tau": "imaginary times", "real": "real frequencies"}


def on_imaginary_axis(raw: Raw, request: Request) -> Transformed:
    """The function that the file holds, with its signs put right, on imaginary frequencies."""
    _check_options(raw, request)
    conjugate = raw.conjugated or request.conjugate
    values = raw.values.like(-raw.values.values) if request.negate else raw.values
    # The transforms are loaded on demand, so that a plain fit starts without them.
    if raw.axis == "real":
        from hybfit.io.transforms import real_axis

        if conjugate:
            values = values.like(np.conj(values.values))
        return real_axis.to_matsubara(replace(raw, values=values), request)
    if raw.axis == "tau":
        from hybfit.io.transforms import tau

        result = tau.to_matsubara(replace(raw, values=values), request)
    else:
        result = Transformed(raw.points, values, raw.transform_error)
    if conjugate:
        return replace(result, values=values.like(np.conj(result.values.values)))
    return result


def _check_options(raw: Raw, request: Request) -> None:
    subject = f"{raw.dataset} is" if raw.dataset else "the data are"
    fact = f"{subject} on {_AXES[raw.axis]}"
    if request.eta is not None and raw.axis != "real":
        raise InputError(
            f"{fact}, which have no broadening", Remedy.leave_out("eta"), code="conflicting-options"
        )
    if request.axis not in (None, raw.axis, raw.stored_on):
        raise InputError(fact, Remedy.leave_out("kind", request.kind), code="conflicting-options")
    if raw.axis == "real" and request.kind in WEISS_KINDS:
        raise InputError(
            f"{fact}, where only Δ is read",
            Remedy.other("store Δ = ω + iη − (h − μ) − G₀⁻¹ instead"),
            code="conflicting-options",
        )
