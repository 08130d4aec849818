"""What a fit aims at: the data on the chosen frequencies, their weights g(ω), and the structure to impose.

Another grid than that of the data is reached through one rational function for all elements, from the AAA
algorithm (Nakatsukasa, Sète and Trefethen, 2018) with shared weights. Noise makes it put poles beside the
frequency axis, so of its successive degrees the best one without such a pole is taken. What that leaves over
is interpolated linearly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigvals

from hybfit.caller import spell
from hybfit.core.arrays import Array, frozen, norm
from hybfit.core.bath import Statistics
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import formula_weights, log_spaced_indices, parse_grid
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import check_stored
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.core.samples import RealAxisSamples, Reference, best_constant
from hybfit.diagnostics.data import bosonic_constant
from hybfit.diagnostics.quantity import check_fittable
from hybfit.errors import InputError, Remedy
from hybfit.fitting import real_axis
from hybfit.fitting.constraints import Evidence, Structure, imposed, without_bath
from hybfit.fitting.options import Options, refuse_conflict

# A limit is widened by this share, to keep a frequency that was typed with the digits in the file.
LIMIT_RTOL = 1e-9
# A grid may reach this share beyond the data without a warning.
EXTRAPOLATION_RTOL = 1e-5


@dataclass(frozen=True, eq=False)
class Weights:
    """`common` has shape (frequencies,). With a Weiss field, each block has its own ‖G₀‖⁴ on top of that."""

    common: Array
    weiss_field: Blockwise | None = None

    def of(self, parts: list[Array]) -> Array:
        """g(ω) for blocks of orbitals that share one bath."""
        if self.weiss_field is None:
            return self.common
        # The norm is taken for each orbital, so that a block does not count more for being large.
        squares = [(np.abs(self.weiss_field.block(part)) ** 2).sum(axis=(1, 2)) / len(part) for part in parts]
        return self.common * np.mean(np.square(squares), axis=0)


@dataclass(frozen=True, eq=False)
class Target:
    """The fit itself knows only `bare`. The impurity's level joins the bath at the very end."""

    bare: Reference  # Δ without the level
    with_level: Reference  # the same with it, which the finished bath follows
    level: Array | None
    is_from_weiss: bool  # whether the data were G₀, and so included the level
    weights: Weights  # of the imaginary frequencies
    mean: Array | None  # the constant nearest to Δ(iω), if an offset is fitted
    imaginary_weight: float  # the factor on `weights` beside those of the real frequencies
    evidence: Evidence
    structure: Structure
    vanishes: bool  # whether Δ is zero or a constant, which leaves no bath to fit
    warnings: tuple[Notice, ...]
    transform_error: float  # the norm of the error that a transform has left in Δ(iω)
    reading: tuple[Decision, ...]
    statistics: Statistics

    @property
    def omega(self) -> Array:
        return self.bare.omega

    @property
    def delta(self) -> Blockwise:
        """Δ(iω) as the data have it."""
        return self.with_level.delta if self.is_from_weiss else self.bare.delta

    @property
    def real_axis(self) -> RealAxisSamples | None:
        return self.bare.real_axis


def prepare(data: Hybridization, options: Options, known_constant: Array | None = None) -> Target:
    """A `known_constant` in Δ becomes part of the level."""
    is_bosonic = data.statistics == "boson"
    if is_bosonic:
        refuse_conflict(options.user.given | {"statistics": "boson"})
    real_axis.check_options(data, options)
    grid = data.omega if options.grid is None else parse_grid(options.grid, is_bosonic)
    kept = _in_range(grid, options)
    if data.real_axis is not None:
        kept = real_axis.above_broadening(grid, kept, data.real_axis.eta, options)
    as_read = _on_grid(data, options, grid, kept)
    given = real_axis.with_real_axis(as_read, data, options)
    vanishes = data.vanishes
    if is_bosonic and not vanishes:
        _check_bosonic(given, options)
    elif not vanishes:
        check_fittable(given.omega, given.delta, data.origin)
    bare, with_level = _without_and_with_level(given, options.level, data.offset)
    level = options.level
    if known_constant is not None:
        bare, level = bare.minus(known_constant), known_constant if level is None else level + known_constant
    if vanishes:
        weights = Weights(np.ones(len(given.omega)))
    else:
        weights = weights_for(options, data, with_level, grid, kept)
    constant = best_constant(bare.delta, weights.common) if options.offset else None
    evidence = Evidence(
        bare.omega,
        bare.delta.minus(constant),
        data.orbital_basis,
        options.generators,
        options.window,
        constant,
    )
    structure = without_bath(options, evidence) if vanishes else imposed(options, evidence, is_bosonic)
    return Target(
        bare=bare,
        with_level=with_level,
        level=level,
        is_from_weiss=data.offset,
        weights=weights,
        mean=constant,
        imaginary_weight=0.0 if vanishes else real_axis.imaginary_weight(bare, options.offset),
        evidence=evidence,
        structure=structure,
        vanishes=vanishes,
        warnings=(*data.warnings, *_extrapolation_warning(data.omega, given.omega), *structure.warnings),
        transform_error=_transform_error(data, given) if given.delta is as_read.delta else 0.0,
        reading=data.reading,
        statistics=data.statistics,
    )


def _check_bosonic(reference: Reference, options: Options) -> None:
    """Refuse data with too few frequencies, or with a constant that would keep all modes away."""
    if not (reference.omega > 0).any():
        raise InputError("there is no frequency other than ν = 0", code="invalid-data")
    highest = float(reference.delta.diagonal[-1].real.sum())
    if highest > 0 and not options.offset and bosonic_constant(reference.omega, reference.delta) is not None:
        raise InputError(
            f"the trace of U is {highest:.3g} at the highest frequency, and modes only add negative values",
            Remedy.use("to fit the constant U(i∞) too", offset=True),
            code="missing-option",
        )


def _in_range(grid: Array, options: Options) -> Array:
    """Which frequencies lie within `wmin` and `wmax`."""
    kept = np.ones(len(grid), bool)
    if options.wmin is not None:
        kept &= grid >= options.wmin * (1 - LIMIT_RTOL)
    if options.wmax is not None:
        kept &= grid * (1 - LIMIT_RTOL) <= options.wmax
    if not kept.any():
        raise InputError(
            f"{spell('wmin')} and {spell('wmax')} leave none of the frequencies, which run from {grid[0]:g} "
            f"to {grid[-1]:g}",
            code="invalid-option",
        )
    return kept


def _on_grid(data: Hybridization, options: Options, grid: Array, kept: Array) -> Reference:
    omega = frozen(grid[kept])
    if options.grid is not None:
        return Reference(omega, _resampled(data, omega, options.wmax))
    whole = Reference(omega, data.stored, data.multiplicity)
    if kept.all():
        return whole
    multiplicity = None if data.multiplicity is None else data.multiplicity[kept]
    return replace(whole, delta=data.stored[kept], multiplicity=multiplicity)


def _resampled(data: Hybridization, omega: Array, wmax: float | None) -> Blockwise:
    check_stored(len(omega), data.stored.size, data.stored.values.shape[1])
    if data.vanishes:
        return data.stored[np.zeros(len(omega), int)]
    trusted = slice(None)
    if wmax is not None:
        # What lies past `wmax` is not trusted, so it does not steer the resampling either.
        trusted = slice(max(int(np.searchsorted(data.omega, wmax)) + 1, 2))
    if data.statistics == "fermion":
        check_fittable(data.omega[trusted], data.stored[trusted], data.origin)
    return data.stored.like(resample(data.omega[trusted], data.stored.values[trusted], omega))


def _without_and_with_level(
    given: Reference, level: Array | None, includes_level: bool
) -> tuple[Reference, Reference]:
    if level is None:
        return given, given
    if includes_level:
        return given.minus(level), given
    return given, given.minus(-level)


def _transform_error(data: Hybridization, given: Reference) -> float:
    if data.transform_error is None or given.axis == "real":
        return 0.0
    errors = np.interp(given.omega, data.omega, data.transform_error)
    if given.multiplicity is not None:
        errors = errors * np.sqrt(given.multiplicity)
    return norm(errors)


def _extrapolation_warning(omega: Array, grid: Array) -> list[Notice]:
    if grid[0] >= omega[0] * (1 - EXTRAPOLATION_RTOL) and grid[-1] <= omega[-1] * (1 + EXTRAPOLATION_RTOL):
        return []
    finding = (
        f"The grid runs from {grid[0]:g} to {grid[-1]:g}, but the data only from {omega[0]:g} to "
        f"{omega[-1]:g}. Outside them Δ is a guess."
    )
    remedies = Remedy.other("keep the grid inside"), Remedy.use(wmin=..., wmax=...)
    return [Notice.of("extrapolated", finding, *remedies)]


def weights_for(
    options: Options, data: Hybridization, reference: Reference, grid: Array, kept: Array
) -> Weights:
    """On the frequencies of `reference`, which are `grid[kept]`. Its Δ includes any level."""
    weiss_field = None
    if not isinstance(options.weight, str):
        common = _listed(options.weight, data if options.grid is None else None, grid, kept)
    elif options.weight == "weiss":
        common = np.ones(len(reference.omega))
        weiss_field = _weiss_field(options, data, reference)
    else:
        common = formula_weights(options.weight, reference.omega)
    if reference.multiplicity is not None:
        common = common * reference.multiplicity
    return Weights(common, weiss_field)


def _listed(weights: Array, data: Hybridization | None, grid: Array, kept: Array) -> Array:
    """The user gives one for each row of the data, or for each frequency before or after the cut."""
    if data is not None and weights.shape == data.rows.shape:
        # They are sorted and folded as the rows were.
        weights = np.bincount(data.rows, weights) / np.bincount(data.rows)
    if weights.shape == grid.shape:
        weights = weights[kept]
    if weights.shape != (kept.sum(),):
        raise InputError(
            f"{spell('weight')} has {weights.size} weights for {kept.sum()} frequencies: give one for each",
            code="invalid-option",
        )
    if (weights < 0).any() or not weights[grid[kept] > 0].any():
        raise InputError(
            f"{spell('weight')} must not be negative anywhere, nor zero at every ω > 0", code="invalid-option"
        )
    return weights / weights.max()


def _weiss_field(options: Options, data: Hybridization, reference: Reference) -> Blockwise:
    """G₀ = (iω − level − Δ)⁻¹, in units of its largest element."""
    if options.level is None and not data.offset:
        raise InputError(
            f"{spell('weight', 'weiss')} needs G₀, and the data are Δ without the impurity's level",
            Remedy.use("to give h − μ", level=...),
            Remedy.leave_out("weight"),
            code="missing-option",
        )
    omega = reference.omega
    inverses = [1j * omega[:, None, None] * np.eye(part.shape[-1]) - part for part in reference.delta.parts()]
    # Above the real axis, G₀⁻¹ of a causal Δ has no singular value under ω.
    if omega[0] == 0 and min(np.linalg.norm(part[0], -2) for part in inverses) < 1e-3 * omega[1]:
        raise InputError(
            f"{spell('weight', 'weiss')} is infinite at ω = 0, where G₀ has a pole",
            Remedy.use("to leave that point out", wmin=float(f"{omega[1] / 2:g}")),
            code="conflicting-options",
        )
    try:
        weiss_field = Blockwise.stacked(list(map(np.linalg.inv, inverses)), reference.delta.pattern.groups)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{spell('weight', 'weiss')} is infinite, since iω − level − Δ is singular", code="invalid-data"
        ) from None
    return weiss_field.like(weiss_field.values / np.abs(weiss_field.values).max())


# The highest degree that is tried. Clean data reach rounding well before it.
MOST_DEGREE = 48
# The function is built on at most this many frequencies, which bounds the time.
MOST_POINTS = 600
# It is built on this many principal components of the elements, which share their poles.
MOST_COMPONENTS = 16
# A higher degree must leave less than this share of the error.
USEFUL_DEGREE = 0.7
# After this many degrees without such a gain, the noise is reached.
PATIENCE = 10
# A relative error under this is rounding.
ROUNDING = 3e-14


def resample(omega: Array, delta: Array, grid: Array) -> Array:
    """Δ at the rising frequencies `grid`. The first axis of `delta` runs along `omega`."""
    right = np.minimum(np.searchsorted(omega, grid * (1 - 1e-12)), len(omega) - 1)
    if len(omega) < 2 or np.allclose(omega[right], grid, rtol=1e-12, atol=0):
        return delta[right]
    flat = delta.reshape(len(omega), -1)
    unit = omega[-1]
    support, weights = _best_function(omega / unit, flat, grid[-1] / unit)
    model = _cardinal(grid / unit, omega[support] / unit, weights) @ flat[support]
    rest = flat - _cardinal(omega / unit, omega[support] / unit, weights) @ flat[support]
    right = np.maximum(right, 1)
    share = np.clip((grid - omega[right - 1]) / (omega[right] - omega[right - 1]), 0, 1)[:, None]
    return (model + (1 - share) * rest[right - 1] + share * rest[right]).reshape(-1, *delta.shape[1:])


def _best_function(omega: Array, values: Array, reach: float) -> tuple[Array, Array]:
    """The support points, as indices, and their weights. The function is smooth up to `reach`."""
    used = np.arange(len(omega)) if len(omega) <= MOST_POINTS else log_spaced_indices(len(omega), MOST_POINTS)
    left, singular, _ = np.linalg.svd(values[used], full_matrices=False)
    components = (left * singular / singular[0])[:, :MOST_COMPONENTS]
    best, lowest = (used[-1:], np.ones(1)), np.inf
    for support, weights, error in _degrees(omega[used], components):
        if error < USEFUL_DEGREE * lowest and _is_smooth(omega[used][support], weights, max(reach, 1)):
            best, lowest = (used[support], weights), error
        if lowest < ROUNDING or len(support) > len(best[0]) + PATIENCE:
            break
    return best


def _degrees(omega: Array, values: Array) -> Iterator[tuple[Array, Array, float]]:
    """The support points, the weights and the error of each degree in turn."""
    support: list[int] = []
    misfit = values - values.mean(axis=0)
    for _ in range(min(MOST_DEGREE, (len(omega) + 1) // 2)):
        size = np.linalg.norm(misfit, axis=1)
        size[support] = -1
        support.append(int(size.argmax()))
        others = np.delete(np.arange(len(omega)), support)
        gaps = omega[others, None] - omega[support]
        loewner = (values[others, :, None] - values[support].T) / gaps[:, None]
        triangle = np.linalg.qr(loewner.reshape(-1, len(support)), mode="r")
        lengths = np.linalg.norm(triangle, axis=0) + 1e-300
        weights = np.linalg.svd(triangle / lengths)[2][-1].conj() * (lengths.min() / lengths)
        misfit = values - _cardinal(omega, omega[support], weights) @ values[support]
        yield np.array(support), weights, norm(misfit)


def _cardinal(points: Array, support: Array, weights: Array) -> Array:
    """The barycentric formula, as a matrix that acts on the values at the support points."""
    distance = points[:, None] - support
    hit = distance == 0
    terms = np.where(hit.any(axis=1, keepdims=True), hit, weights / np.where(hit, 1, distance))
    return terms / (terms.sum(axis=1, keepdims=True) + 1e-300)


def _is_smooth(support: Array, weights: Array, reach: float) -> bool:
    """A causal Δ has no pole at Re ω > 0. Those within 45° of the axis would show between the points."""
    pencil = np.diag(np.append(0, support)).astype(complex)
    pencil[0, 1:], pencil[1:, 0] = weights, 1
    poles = eigvals(pencil, np.diag(np.append(0, np.ones(len(support)))))
    poles = poles[np.isfinite(poles)]
    return not ((poles.real > np.abs(poles.imag)) & (poles.real < 2 * reach)).any()
