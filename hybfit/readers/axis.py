"""The frequencies of data: the file's own, or those that --omega or --beta give."""

import numpy as np

from hybfit.arrays import Array, norm, numeric
from hybfit.errors import InputError
from hybfit.grids import matsubara
from hybfit.readers.auxiliary import read_list
from hybfit.readers.raw import Request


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
        if request.beta is not None and (given == np.round(given)).all():
            given = (2 * given + 1) * np.pi / request.beta
        if own is not None and not np.allclose(own, given, rtol=1e-4, atol=0):
            raise InputError("--omega differs from the frequencies that the file has itself: leave it out")
        own = given
    if own is None:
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
