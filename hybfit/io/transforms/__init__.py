"""From the axis and convention of a file to values on imaginary frequencies."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import WEISS_KINDS, RealAxisData
from hybfit.errors import InputError
from hybfit.io.raw import Raw, Request

_AXES = {"matsubara": "Matsubara frequencies", "tau": "imaginary times", "real": "real frequencies"}


def on_imaginary_axis(
    raw: Raw, request: Request
) -> tuple[Array, Blockwise, Array | None, RealAxisData | None]:
    """The frequencies, the values, and an estimate of the error that a transform leaves in them."""
    _check_options(raw, request)
    points, values, transform_error = raw.points, raw.values, None
    conjugate = raw.conjugated or request.conjugate
    if request.negate:
        values = values.like(-values.values)
    if raw.axis == "tau":
        from hybfit.io.transforms import tau

        tau.check_sign(values, conjugate, request)
        points, values, transform_error = tau.to_matsubara(points, values, request.beta)
    if conjugate:
        values = values.like(np.conj(values.values))
    if raw.axis == "real":
        from hybfit.io.transforms import real_axis

        data = real_axis.retarded(points, values, request)
        return *real_axis.to_matsubara(data, request), data
    return points, values, transform_error, None


def _check_options(raw: Raw, request: Request) -> None:
    subject = f"{raw.dataset or 'the data'} {'is' if raw.dataset else 'are'} on {_AXES[raw.axis]}"
    if request.eta is not None and raw.axis != "real":
        raise InputError(f"{subject}, which have no broadening: leave out --eta")
    if request.axis not in (None, raw.axis, raw.stored_on):
        raise InputError(f"{subject}: leave out --kind {request.kind}")
    if raw.axis == "real" and request.kind in WEISS_KINDS:
        raise InputError(f"{subject}, where only Δ is read: store Δ = ω + iη − (h − μ) − G₀⁻¹ instead")
