"""Samples of Δ(iω), checked, sorted and folded onto ω ≥ 0."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from hybfit.arrays import Array, dagger, direct_sum, numeric
from hybfit.errors import InputError
from hybfit.limits import SMALLEST, check_shape
from hybfit.results import Notice

# Frequencies that differ by less than this share are one frequency.
SAME = 1e-9
# Differences under this share of the largest element pass for rounding.
ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Hybridization:
    """`omega` rises and has shape (frequencies,); `delta` has shape (frequencies, orbitals, orbitals).

    `offset` is true where Δ came from G₀ and so includes h − μ: pass it on to the fit. `format` and
    `dataset` say what was read, and `rows` is the place in `omega` of each frequency as it was given.
    """

    omega: Array = field(repr=False)
    delta: Array = field(repr=False)
    rows: Array = field(repr=False)
    warnings: tuple[Notice, ...] = ()
    orbitals: tuple[str, ...] = ()
    offset: bool = False
    format: str = "arrays"
    dataset: str | None = None


def hybridization(omega: ArrayLike, delta: ArrayLike) -> Hybridization:
    """`delta` may be one orbital, a diagonal, a matrix or a stack of spin blocks at each frequency."""
    if np.iscomplexobj(omega) and np.imag(np.asarray(omega)).any():
        raise InputError("omega must be real: give ω, not iω")
    frequencies, values = (
        numeric(omega, "omega", real=True),
        numeric(delta, "delta").astype(complex, copy=False),
    )
    if frequencies.ndim != 1 or not len(frequencies):
        raise InputError(f"omega must be a list of frequencies, not an array of shape {frequencies.shape}")
    if len(values) != len(frequencies):
        raise InputError(
            f"there are {len(frequencies)} frequencies, but delta has shape {values.shape}: "
            "its first axis must be the frequency"
        )
    return _folded(frequencies, _as_matrices(values))


def _as_matrices(values: Array) -> Array:
    if values.ndim > 4 or not values.size or (values.ndim > 2 and values.shape[-1] != values.shape[-2]):
        raise InputError(f"delta must hold a square matrix at each frequency, not have shape {values.shape}")
    if values.ndim == 3:
        check_shape(len(values), values.shape[-1])
        return values
    blocks = values if values.ndim == 4 else values.reshape(len(values), -1, 1, 1)
    check_shape(len(blocks), blocks.shape[1] * blocks.shape[2])
    return direct_sum(list(blocks.swapaxes(0, 1)))


def _folded(omega: Array, delta: Array) -> Hybridization:
    if omega[0] >= 0 and (omega[1:] > omega[:-1] * (1 + SAME)).all():
        return Hybridization(omega + 0.0, delta, np.arange(len(omega)))
    order = np.lexsort((omega < 0, np.abs(omega)))
    negative, size = omega[order] < 0, np.abs(omega[order])
    delta = delta[order]
    delta[negative] = dagger(delta[negative])
    new = np.append(True, size[1:] > size[:-1] * (1 + SAME))
    first, label = np.flatnonzero(new), np.cumsum(new) - 1
    gap = np.abs(delta - delta[first][label]).max(axis=(1, 2)) / (np.abs(delta).max() or 1.0)
    gap[gap < ROUNDING] = 0
    repeated = (gap > 0) & (negative == negative[first][label])
    if repeated.any():
        raise InputError(
            f"ω = {omega[order][repeated][0]:g} appears twice with different values: "
            "keep one set of rows, with each orbital in columns of its own"
        )
    warnings = []
    if gap.any():
        message = (
            f"Δ(−iω) and Δ(iω)ᴴ differ by up to {gap.max():.2g} of the largest element, at "
            f"ω = {size[gap.argmax()]:g}. Their mean is used. If that is more than noise, check how the "
            "file was written, or keep only its positive frequencies."
        )
        warnings.append(Notice("not-hermitian", message))
    mean = np.add.reduceat(delta, first) / np.bincount(label)[:, None, None]
    return Hybridization(size[first], mean, label[np.argsort(order)], tuple(warnings))


def check_fittable(omega: Array, delta: Array) -> None:
    """Refuse data that no bath resembles."""
    positive = omega > 0
    if not positive.any():
        raise InputError("there is no frequency other than ω = 0")
    if omega[positive][0] < max(1e-14 * omega[-1], SMALLEST):
        raise InputError(
            f"the frequencies run from {omega[positive][0]:g} to {omega[-1]:g}, too wide a range: "
            "narrow it with --wmin or --wmax"
        )
    if not delta.any():
        raise InputError("Δ is zero at every frequency: there is no bath to fit")
    spectral = np.einsum("nii->n", delta).imag[positive]
    if np.abs(spectral).max() < SMALLEST:
        raise InputError("Im Δ is zero at every frequency, as for no bath: check the columns or the dataset")
    # The high frequencies may hold nothing but noise, so the low ones count most.
    weight = spectral / omega[positive]
    if weight[weight > 0].sum() > 0.9 * np.abs(weight).sum():
        raise InputError(
            "Im Δ > 0 throughout, but a bath has Im Δ < 0 at positive frequencies. Use --conjugate if the "
            "data are conj Δ, or --imag-first if the columns are Im, Re"
        )
