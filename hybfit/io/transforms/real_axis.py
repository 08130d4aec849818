"""Δ(iω) = ∫ A(x) dx / (i(ω − η) − x), with A = −Im Δ(x + iη) / π, and an estimate of its error.

The broadening is undone exactly, for ω > η. A is taken as piecewise linear and integrated in closed form,
so any mesh will do. Its Lorentzian tails are continued beyond the file's window. Re Δ only gives the
constant.
"""

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import matsubara
from hybfit.core.limits import check_stored
from hybfit.errors import InputError
from hybfit.io.raw import Request

# Frequencies run to this many times the edge of the spectrum's window, where Δ is its 1/ω tail.
REACH = 8
DEFAULT_POINTS, LEAST_MATSUBARA, MOST_MATSUBARA = 200, 64, 2048
# An even mesh is refined by a spline up to this factor, and to no more than that many points.
REFINEMENT, MOST_REFINED = 8, 12_000
# A tail is a series in 1/x with these powers, fitted to that share of the window at each end.
TAIL_POWERS, TAIL_SHARE = np.arange(2, 7), 0.1
# Bounds the elements of the kernel that exist at once.
BATCH = 1_000_000


def to_matsubara(points: Array, values: Blockwise, request: Request) -> tuple[Array, Blockwise, Array]:
    mesh, order = np.unique(points, return_index=True)
    if len(mesh) < 8:
        raise InputError("Δ(ω) on the real axis needs at least 8 distinct frequencies")
    values, eta = values[order], request.eta or 0.0
    spectrum = values.imaginary_part().values / -np.pi
    trace = -values.diagonal.imag.sum(axis=1)
    _check_retarded(mesh, trace, request)
    omega = _frequencies(mesh, request)
    check_stored(len(omega), values.size, spectrum.shape[1])
    z = 1j * np.maximum(omega - eta, 1e-12 * np.ptp(mesh))
    fine, unknown = _continued(*_refined(mesh, spectrum), eta)
    delta = _integral(*fine, z)
    # Half of the points: the error falls at least fourfold with each doubling, and sixteenfold if refined.
    halved = np.append(np.arange(0, len(mesh) - 1, 2), len(mesh) - 1)
    rough = _integral(*_continued(*_refined(mesh[halved], spectrum[halved]), eta)[0], z)
    doubt = np.linalg.norm(delta - rough, axis=1) / 3
    for edge, height in unknown:
        doubt += height * np.ptp(mesh) / 4 / np.abs(z - edge)
    return omega, values.like(delta + _constant(mesh, values, fine)), doubt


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


def _refined(mesh: Array, spectrum: Array) -> tuple[Array, Array]:
    """Uneven meshes are made for steps and peaks, at which a spline would ring."""
    steps, factor = np.diff(mesh[:-1]), min(REFINEMENT, MOST_REFINED // len(mesh))
    if factor < 2 or steps.max() > 1.1 * steps.min():
        return mesh, spectrum
    from scipy.interpolate import CubicSpline

    fine = np.interp(np.arange(factor * (len(mesh) - 1) + 1) / factor, np.arange(len(mesh)), mesh)
    spline = CubicSpline(mesh, spectrum)
    # Chords lie inside a curve by h² A″/12 on average, which the values make up for.
    return fine, spline(fine) - (steps.mean() / factor) ** 2 / 12 * spline(fine, 2)


def _continued(
    mesh: Array, spectrum: Array, eta: float
) -> tuple[tuple[Array, Array], list[tuple[float, float]]]:
    """The spectrum with its tails, and the place and height of each end that is no Lorentzian tail."""
    centre, half = (mesh[0] + mesh[-1]) / 2, np.ptp(mesh) / 2
    weight, beyond = norm(np.gradient(mesh) @ spectrum), np.geomspace(1, 1e4, 1500)[1:]
    meshes, spectra, unknown = [mesh], [spectrum], []
    for end, side in ((0, -1), (-1, 1)):
        place, height = side * (mesh - centre) / half, norm(spectrum[end])
        outer = place > 1 - 2 * TAIL_SHARE
        if outer.sum() > 2 * len(TAIL_POWERS) and 0 < height < 30 * weight * eta / (np.pi * half**2):
            series = place[outer, None] ** -TAIL_POWERS
            terms = np.linalg.lstsq(series, spectrum[outer], rcond=None)[0]
            tail = beyond[:, None] ** -TAIL_POWERS @ terms
            follows = norm(series @ terms - spectrum[outer]) < 1e-3 * norm(spectrum[outer])
            if follows and (np.linalg.norm(tail, axis=1) * beyond**2).max() < 3 * height:
                meshes.append(centre + side * half * beyond)
                spectra.append(tail)
                continue
        unknown.append((float(mesh[end]), height))
    order = np.argsort(np.concatenate(meshes))
    return (np.concatenate(meshes)[order], np.concatenate(spectra)[order]), unknown


def _integral(mesh: Array, spectrum: Array, z: Array) -> Array:
    steps, parts = np.diff(mesh), []
    for batch in np.array_split(z, min(len(z) * len(mesh) // BATCH + 1, len(z))):
        ratio = steps / (batch[:, None] - mesh[1:])
        # The share of the left end is 1 − log(1 + r)/r, whose series serves where that would cancel.
        near = np.abs(ratio) > 1e-3
        left = ratio * (1 / 2 - ratio * (1 / 3 - ratio * (1 / 4 - ratio / 5)))
        whole = ratio * (1 - left)
        whole[near] = np.log((batch[:, None] - mesh[:-1])[near] * ratio[near] / steps[near.nonzero()[1]])
        left[near] = 1 - whole[near] / ratio[near]
        parts.append(left @ spectrum[:-1] + (whole - left) @ spectrum[1:])
    return np.concatenate(parts)


def _constant(mesh: Array, values: Blockwise, spectrum: tuple[Array, Array]) -> Array | float:
    """What Re Δ has beyond the Hilbert transform of Im Δ, if that is clearly a constant."""
    if not values.diagonal.real.any():
        return 0.0
    inner = np.unique(np.linspace(0.1 * len(mesh), 0.9 * len(mesh), 41).astype(int))
    follows = values.like(_integral(*spectrum, mesh[inner] + 1e-12j * np.ptp(mesh)))
    excess = values[inner].hermitian_part().values - follows.hermitian_part().values
    middle = np.median(excess.real, axis=0) + 1j * np.median(excess.imag, axis=0)
    scatter = np.median(np.linalg.norm(excess - middle, axis=1))
    return middle if norm(middle) > max(20 * scatter, 1e-4 * np.abs(values.values[inner]).mean()) else 0.0
