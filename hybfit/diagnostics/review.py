"""The warnings about data and a bath, each with its remedy."""

import numpy as np

from hybfit.arrays import Array, hermitian_part, imaginary_part, norm
from hybfit.bath import Bath
from hybfit.diagnostics.data import acausality, constant, tail_start, total_weight
from hybfit.diagnostics.symmetries import find_symmetries
from hybfit.fitting.blocks import spread
from hybfit.fitting.problem import FARTHEST_WITH_OFFSET
from hybfit.results import Errors, Notice

# In units of the highest frequency: a pole this far out is nearly a constant, and this far out is one.
FAR, RUNAWAY = 3, 0.99 * FARTHEST_WITH_OFFSET
# A bath with a smaller relative error explains the data, whatever its ranks and poles.
EXPLAINED = 1e-6


def review(
    omega: Array, delta: Array, bath: Bath, errors: Errors, thin: list[tuple[float, int, int]]
) -> tuple[tuple[Notice, ...], dict[str, bool]]:
    """The warnings, and which symmetries of the data the bath has kept. `thin` lists low-rank residues."""
    varying = delta if bath.offset is None else delta - bath.offset
    sample = symmetry_points(omega)
    fitted = bath(1j * omega[sample]) - (0 if bath.offset is None else bath.offset)
    farthest = float(np.abs(bath.energies).max() / omega[-1])
    explained = errors.relative_error < EXPLAINED
    warnings = acausal_warning(omega, varying)
    if farthest > RUNAWAY or not explained:
        if bath.offset is None:
            warnings += offset_warning(
                omega, delta, 0.1 * errors.error * len(omega) ** 0.5, farthest > RUNAWAY
            )
        # A wide band beyond the grid also makes Im Δ rise, but then the bath follows it with poles in reach.
        if farthest > FAR or norm(varying[-1] - fitted[-1]) > 0.05 * norm(varying[-1]):
            warnings += tail_warning(omega, delta)
    if farthest > RUNAWAY:
        warnings.append(_runaway(bath, float(omega[-1])))
    if thin and not explained:
        warnings.append(_rank_deficient(thin))
    kept, lost = {}, []
    reference = symmetry_sample(delta[sample], bath.offset is not None)
    fitted = symmetry_sample(fitted, bath.offset is not None)
    # An error at ω = 0 does not count against a symmetry of the data, but it does reach the bath.
    felt = symmetry_sample(delta[np.append(0, sample)], bath.offset is not None)
    for symmetry in find_symmetries(reference):
        gap = symmetry.gap(fitted)
        kept[symmetry.name] = gap <= max(1e-8, 2 * symmetry.gap(felt), 0.05 * errors.relative_error)
        if not kept[symmetry.name]:
            lost.append(f"{symmetry.name} (by {gap:.1e})")
    if lost:
        message = (
            f"The data have symmetries that the bath breaks: {', '.join(lost)}. Choose a size that fills "
            "whole multiplets, such as an even --npoles, or impose them with --symmetry."
        )
        warnings.append(Notice("symmetry-broken", message))
    return tuple(warnings), kept


def symmetry_points(omega: Array) -> Array:
    """A few frequencies, without the unreliable ω = 0."""
    first = int(omega[0] == 0)
    return first + spread(len(omega) - first, 16)


def symmetry_sample(values: Array, has_offset: bool) -> Array:
    """An offset belongs to the impurity, so the bath's symmetries are those of what varies."""
    return values - hermitian_part(values[-1]) if has_offset else values


def acausal_warning(omega: Array, delta: Array) -> list[Notice]:
    found = acausality(omega, delta)
    if found is None:
        return []
    message = (
        f"Im Δ has a positive eigenvalue at {found.count} of {len(omega)} frequencies, up to "
        f"{found.eigenvalue:.2g} ({100 * found.share:.2g} % of the largest element) at "
        f"ω = {found.omega:.6g}. No bath can follow that. If it is more than noise, check the conventions of "
        "the file or cut the range with --wmin or --wmax."
    )
    return [Notice("acausal", message)]


def offset_warning(omega: Array, delta: Array, least: float = 0.0, suspected: bool = False) -> list[Notice]:
    """A constant under `least` does not matter."""
    limit = constant(omega, delta)
    if not limit.sure or norm(limit.value) < max(least, 1e-5 * np.abs(delta[:100]).max()):
        return []
    # Until Im Δ falls as 1/ω, the real part of a band further out looks like a constant.
    dominant = norm(limit.value) > 10 * norm(imaginary_part(delta[-1]))
    weight = total_weight(omega, delta)
    if not (suspected or norm(weight.value) > 15 * weight.doubt or (dominant and _has_fallen(delta))):
        return []
    largest = limit.value.flat[np.abs(limit.value).argmax()]
    shown = largest.real if abs(largest.imag) < 1e-3 * abs(largest) else largest
    message = f"Δ tends to a constant (largest element {shown:.3g}), which no bath has. Fit it with --offset."
    return [Notice("offset", message)]


def _has_fallen(delta: Array) -> bool:
    spectral = np.abs(np.einsum("nii->n", delta).imag)
    return bool(spectral[-1] < 0.7 * spectral.max())


def tail_warning(omega: Array, delta: Array) -> list[Notice]:
    start = tail_start(omega, delta)
    if start is None:
        return []
    message = (
        f"Δ grows at high frequency, where a bath falls as 1/ω. Leave that part out with --wmax {start:.2g}."
    )
    return [Notice("tail", message)]


def _runaway(bath: Bath, highest: float) -> Notice:
    energy = bath.energies[np.abs(bath.energies).argmax()]
    role = "a constant or a slope. Add --offset"
    if bath.offset is not None:
        role = (
            "a slope, and without a mirror pole it shifts the offset and flatters the relative error. "
            "Lower --wmax"
        )
    message = (
        f"A pole at {energy:.3g} lies far outside the data, which end at ω = {highest:.3g}. It stands in for "
        f"{role}, or ask for a smaller bath."
    )
    return Notice("runaway-pole", message)


def _rank_deficient(thin: list[tuple[float, int, int]]) -> Notice:
    listed = ", ".join(f"rank {rank} of {full} at {pole:.4g}" for pole, rank, full in thin[:4])
    message = (
        f"Some residues have lower rank than the data: {listed}{', …' if len(thin) > 4 else ''}. That can "
        "mean a poor minimum or a spare pole: compare with one pole fewer, add --starts, or use --nbath."
    )
    return Notice("rank-deficient", message)
