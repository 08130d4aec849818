"""From Δ(ω + iη) on the real axis to imaginary frequencies, with an estimate of the error.

`hybfit.core.spectrum` has the integral. This module chooses the frequencies, and reports on the result.
"""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.grids import describe_grid, matsubara
from hybfit.core.hybridization import RealAxisData
from hybfit.core.limits import check_stored
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.core.spectrum import Spectrum, every_other_point
from hybfit.errors import InputError
from hybfit.io.raw import Raw, Request, decision
from hybfit.io.transforms.result import Transformed
from hybfit.io.transforms.retarded import retarded
from hybfit.remedies import Remedy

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


def to_matsubara(raw: Raw, request: Request) -> Transformed:
    """The transform of values whose signs are those of the retarded Δ."""
    data, warnings = retarded(raw, request)
    spectrum = Spectrum.of(data.omega, data.values, data.eta)
    is_exact = data.only_spectrum and spectrum.has_corners
    wanted = _frequencies(data, request, is_exact)
    omega = _above_broadening(wanted, data.eta)
    if len(omega) < len(wanted):
        warnings.append(_dropped(wanted[: len(wanted) - len(omega)], data.eta))
    check_stored(len(omega), data.values.size, data.values.values.shape[1])
    integral = spectrum.integral(1j * omega)
    constant = 0.0 if data.only_spectrum else spectrum.constant(data.omega, data.values)
    return Transformed(
        omega,
        data.values.like(integral + constant),
        error=None if is_exact else _error(data, spectrum, omega, integral),
        real_axis=data,
        warnings=tuple(warnings),
        reading=_decisions(raw, request, data, omega, is_exact),
    )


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


def _error(data: RealAxisData, spectrum: Spectrum, omega: Array, integral: Array) -> Array:
    """The estimated norm of the error at each frequency, from the mesh and from the ends of its window."""
    halved = every_other_point(len(data.omega))
    rough = Spectrum.of(data.omega[halved], data.values[halved], data.eta).integral(1j * omega)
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
