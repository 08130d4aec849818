"""The warnings about data and a bath, each with its remedy."""

import numpy as np

from hybfit.advice import remedies
from hybfit.caller import is_given
from hybfit.core.arrays import Array, hermitian_part, norm
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import log_spaced_indices
from hybfit.core.hybridization import ROUNDING
from hybfit.core.limits import FARTHEST_WITH_OFFSET
from hybfit.core.results import Misfit, Notice
from hybfit.diagnostics.data import acausality, constant, tail_start, total_weight
from hybfit.symmetry.finding import FINDERS, HOLDS, find_symmetries, gap

# In units of the highest frequency: a pole this far out is nearly a constant, and this far out is one.
FAR, RUNAWAY = 3, 0.99 * FARTHEST_WITH_OFFSET
# A bath with a smaller relative error explains the data, whatever its ranks and poles.
EXPLAINED = 1e-6


def review(
    omega: Array,
    delta: Blockwise,
    misfit: Misfit,
    groups: list[Array],
    doubt: float,
    thin: list[tuple[float, int, int]],
) -> tuple[tuple[Notice, ...], dict[str, bool]]:
    """The warnings, and which symmetries of the data the bath has kept.

    `groups` are the blocks, `doubt` the error of a transform, and `thin` lists low-rank residues.
    """
    warnings = acausal_warning(omega, misfit.varying) + _beyond_the_grid(omega, delta, misfit)
    if thin and misfit.errors.relative_error >= EXPLAINED:
        warnings.append(_rank_deficient(thin))
    kept, broken = _symmetries(omega, delta, misfit)
    return (*warnings, *broken, *_uncoupled(misfit, groups), *_transform(misfit, doubt)), kept


def _beyond_the_grid(omega: Array, delta: Blockwise, misfit: Misfit) -> list[Notice]:
    """A constant or a tail in the data, and a far pole that stands in for one."""
    bath, errors, warnings = misfit.bath, misfit.errors, []
    farthest = float(np.abs(bath.energies).max() / omega[-1])
    if farthest > RUNAWAY or errors.relative_error >= EXPLAINED:
        if bath.offset is None:
            warnings += offset_warning(
                omega, delta, 0.1 * errors.error * len(omega) ** 0.5, farthest > RUNAWAY
            )
        # A wide band beyond the grid also makes Im Δ rise, but then the bath follows it with poles in reach.
        if farthest > FAR or norm(misfit.difference.values[-1]) > 0.05 * norm(misfit.varying.values[-1]):
            warnings += tail_warning(omega, delta)
    return warnings + [_runaway(bath, float(omega[-1]))] * (farthest > RUNAWAY)


def _symmetries(omega: Array, delta: Blockwise, misfit: Misfit) -> tuple[dict[str, bool], list[Notice]]:
    has_offset, sample = misfit.bath.offset is not None, symmetry_points(omega)
    values = delta[sample].dense()
    reference = symmetry_sample(values, has_offset)
    fitted = symmetry_sample(values + misfit.difference[sample].dense(), has_offset)
    # An error at ω = 0 does not count against a symmetry of the data, but it does reach the bath.
    felt = symmetry_sample(delta[np.append(0, sample)].dense(), has_offset)
    kept, lost = {}, []
    for name, generators in find_symmetries(reference).items():
        breach, allowed = gap(generators, fitted), max(1e-8, 0.05 * misfit.errors.relative_error)
        # Data with other symmetries have many time reversals, of which the bath needs only one.
        if name == "Kramers" and breach > allowed and (own := FINDERS[name](fitted, HOLDS)):
            breach = min(breach, gap(own, fitted))
        kept[name] = breach <= allowed or breach <= 2 * gap(generators, felt)
        if not kept[name]:
            lost.append(f"{name} (by {breach:.1e})")
    return kept, [_broken(misfit.bath, lost)] if lost else []


def _broken(bath: Bath, lost: list[str]) -> Notice:
    is_odd = (len(bath.poles) if is_given("npoles") else bath.nbath) % 2
    message = f"The data have symmetries that the bath breaks: {', '.join(lost)}." + remedies(
        "choose a size that fills whole multiplets" + ", such as an even one" * is_odd, "use --symmetry auto"
    )
    return Notice("symmetry-broken", message)


def _uncoupled(misfit: Misfit, groups: list[Array]) -> list[Notice]:
    wrong, whole = (each.diagonal() for each in misfit.powers)
    # Rounding alone can fill the diagonal of an orbital that hardly hybridizes.
    poor = [each for each in np.concatenate(groups) if wrong[each] > 0.25 * whole[each] > 1e-16 * whole.max()]
    if not poor:
        return []
    names = ", ".join(misfit.bath.orbitals[each] for each in poor[:8]) + ", …" * (len(poor) > 8)
    bare = not misfit.bath.couplings[:, poor].any()
    finding = (
        "no bath" if bare else f"a relative error of up to {np.max(wrong[poor] / whole[poor]) ** 0.5:.2g}"
    )
    apart = len(groups) > 1 and not is_given("npoles")
    message = f"Orbital {names} hybridizes, but has {finding}, which the error of the whole can hide."
    if (misfit.varying.diagonal[:, poor].imag.sum(axis=0) > 0).all():
        message += " Its own Im Δ is mostly positive, which no bath can follow."
    else:
        message += remedies(
            "use --per-block, which gives each block the size" * apart, "ask for a larger bath"
        )
    return [Notice("orbital-uncoupled", message)]


def _transform(misfit: Misfit, doubt: float) -> list[Notice]:
    share = doubt and doubt / norm(misfit.varying.values)
    if share <= max(misfit.errors.relative_error, ROUNDING):
        return []
    message = (
        f"The way to imaginary frequencies has left a relative error of about {share:.1g} in Δ, more than "
        f"the {misfit.errors.relative_error:.1e} of the fit, so the bath is only that good. "
        "Use a finer or wider mesh, or data on imaginary frequencies."
    )
    return [Notice("transform-error", message)]


def symmetry_points(omega: Array) -> Array:
    """A few frequencies, without the unreliable ω = 0."""
    first = int(omega[0] == 0)
    return first + log_spaced_indices(len(omega) - first, 16)


def symmetry_sample(values: Array, has_offset: bool) -> Array:
    """An offset belongs to the impurity, so the bath's symmetries are those of what varies."""
    return values - hermitian_part(values[-1]) if has_offset else values


def acausal_warning(omega: Array, delta: Blockwise) -> list[Notice]:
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


def offset_warning(
    omega: Array, delta: Blockwise, least: float = 0.0, suspected: bool = False
) -> list[Notice]:
    """A constant under `least` does not matter."""
    limit = constant(omega, delta)
    if not limit.sure or norm(limit.value) < max(least, 1e-5 * np.abs(delta.values[:100]).max()):
        return []
    # Until Im Δ falls as 1/ω, the real part of a band further out looks like a constant.
    dominant = norm(limit.value) > 10 * norm(delta[-1:].imaginary_part().values)
    weight = total_weight(omega, delta)
    if not (suspected or norm(weight.value) > 15 * weight.doubt or (dominant and _has_fallen(delta))):
        return []
    largest = limit.value.flat[np.abs(limit.value).argmax()]
    shown = largest.real if abs(largest.imag) < 1e-3 * abs(largest) else largest
    message = f"Δ tends to a constant (largest element {shown:.3g}), which no bath has."
    message += remedies("fit it with --offset")
    return [Notice("offset", message)]


def _has_fallen(delta: Blockwise) -> bool:
    spectral = np.abs(delta.diagonal.imag.sum(axis=1))
    return bool(spectral[-1] < 0.7 * spectral.max())


def tail_warning(omega: Array, delta: Blockwise) -> list[Notice]:
    start = tail_start(omega, delta)
    if start is None:
        return []
    message = (
        f"Δ grows at high frequency, where a bath falls as 1/ω. Leave that part out with --wmax {start:.2g}."
    )
    return [Notice("tail", message)]


def _runaway(bath: Bath, highest: float) -> Notice:
    energy = bath.energies[np.abs(bath.energies).argmax()]
    role, remedy = "a constant or a slope", "add --offset"
    if bath.offset is not None:
        role = "a slope, and without a mirror pole it shifts the offset and flatters the relative error"
        remedy = "lower --wmax"
    message = (
        f"A pole at {energy:.3g} lies far outside the data, which end at ω = {highest:.3g}. It stands in for "
        f"{role}.{remedies(remedy, 'ask for a smaller bath')}"
    )
    return Notice("runaway-pole", message)


def _rank_deficient(thin: list[tuple[float, int, int]]) -> Notice:
    listed = ", ".join(f"rank {rank} of {full} at {pole:.4g}" for pole, rank, full in thin[:4])
    message = (
        f"Some residues have lower rank than the data: {listed}{', …' if len(thin) > 4 else ''}. That can "
        "mean a poor minimum or a spare pole."
    ) + remedies("compare with one pole fewer", "add --starts", "use --nbath")
    return Notice("rank-deficient", message)
