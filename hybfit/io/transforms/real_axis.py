"""From Δ(ω + iη) on the real axis to imaginary frequencies, with an estimate of the error."""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import matsubara
from hybfit.core.hybridization import RealAxisData
from hybfit.core.limits import check_stored
from hybfit.core.spectrum import Spectrum, evaluate
from hybfit.errors import InputError
from hybfit.io.raw import Request

# Frequencies run to this many times the edge of the spectrum's window, where Δ is its 1/ω tail.
REACH = 8
DEFAULT_POINTS, LEAST_MATSUBARA, MOST_MATSUBARA = 200, 64, 2048


def retarded(points: Array, values: Blockwise, request: Request) -> RealAxisData:
    """The data in rising order, checked, and with Re Δ where they have none."""
    mesh, order = np.unique(points, return_index=True)
    if len(mesh) < 8:
        raise InputError("Δ(ω) on the real axis needs at least 8 distinct frequencies")
    values = values[order]
    _check_retarded(mesh, -values.diagonal.imag.sum(axis=1), request)
    data = RealAxisData(mesh, values, request.eta or 0.0, only_spectrum=not values.diagonal.real.any())
    if data.only_spectrum:
        real_part = evaluate(data, mesh + 1j * data.eta).hermitian_part().values
        data = replace(data, values=values.like(real_part + 1j * values.imaginary_part().values))
    return data


def to_matsubara(data: RealAxisData, request: Request) -> tuple[Array, Blockwise, Array]:
    mesh, values = data.omega, data.values
    omega = _frequencies(mesh, request)
    check_stored(len(omega), values.size, values.values.shape[1])
    spectrum = Spectrum.of(mesh, values, data.eta)
    delta = spectrum.integral(1j * omega)
    # Half of the points: the error falls at least fourfold with each doubling, and sixteenfold if refined.
    halved = np.append(np.arange(0, len(mesh) - 1, 2), len(mesh) - 1)
    rough = Spectrum.of(mesh[halved], values[halved], data.eta).integral(1j * omega)
    error = np.linalg.norm(delta - rough, axis=1) / 3
    for end in spectrum.open_ends:
        error += end.height * spectrum.width / 4 / np.abs(spectrum.above_line(1j * omega) - end.frequency)
    constant = 0.0 if data.only_spectrum else spectrum.constant(mesh, values)
    return omega, values.like(delta + constant), error


def _check_retarded(mesh: Array, trace: Array, request: Request) -> None:
    weights = trace * np.gradient(mesh)
    below, above, size = weights[mesh < 0].sum(), weights[mesh > 0].sum(), np.abs(weights).sum()
    odd = np.arange(1, 2 * len(mesh), 2)
    if np.allclose(mesh, odd * mesh[0], rtol=1e-4) or (below * above < 0 and abs(below + above) < 0.5 * size):
        raise InputError(
            "the data are on Matsubara frequencies, not real ones: leave out --kind real and --eta"
        )
    if weights.sum() < -0.5 * size:
        given = [f"--{name}" for name in ("negate", "conjugate") if getattr(request, name)]
        remedy = (
            f"leave out {given[0]}"
            if given
            else "use --conjugate if the file holds the advanced Δ, or --negate if it holds −Δ"
        )
        raise InputError(f"Im Δ > 0, but the retarded Δ has Im Δ ≤ 0: {remedy}")
    if weights.sum() <= 0.5 * size:
        raise InputError("Im Δ is zero or of both signs, but the retarded Δ has Im Δ ≤ 0: check the columns")


def _frequencies(mesh: Array, request: Request) -> Array:
    """Those of --grid or --beta that lie above η, or else a logarithmic grid from what the mesh resolves."""
    eta, top = request.eta or 0.0, REACH * max(np.abs(mesh).max(), request.eta or 0.0)
    if request.grid is not None:
        omega = request.grid
    elif request.beta is not None:
        count = np.clip(top * request.beta / (2 * np.pi), LEAST_MATSUBARA, MOST_MATSUBARA)
        omega = matsubara(request.beta, int(count))
    else:
        step = np.diff(mesh)[np.abs(mesh[1:] + mesh[:-1]).argmin()]
        omega = np.geomspace(min(max(2 * eta, 4 * step, 1e-4 * top), top / 4), top, DEFAULT_POINTS)
    if omega[-1] <= eta:
        raise InputError(f"every imaginary frequency lies below --eta {eta:g}, where the data say nothing")
    return omega[omega > eta] if eta else omega
