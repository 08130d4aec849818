"""What a fit aims at: the data on the chosen frequencies, their weights, and the structure to impose."""

from dataclasses import dataclass, replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, frozen, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import parse_grid
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import check_stored
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.core.samples import RealAxisSamples, Reference, best_constant
from hybfit.diagnostics.quantity import check_fittable
from hybfit.errors import InputError
from hybfit.fitting.constraints import imposed, without_bath
from hybfit.fitting.constraints.structure import Evidence, Structure
from hybfit.fitting.options import Options
from hybfit.fitting.prepare import real_axis
from hybfit.fitting.prepare.weights import Weights, weights_for
from hybfit.remedies import Remedy

# A limit is widened by this share, to keep a frequency that was typed with the digits in the file.
LIMIT_RTOL = 1e-9
# A grid may reach this share beyond the data without a warning.
EXTRAPOLATION_RTOL = 1e-5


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


def prepare(data: Hybridization, options: Options) -> Target:
    real_axis.check_options(data, options)
    grid = data.omega if options.grid is None else parse_grid(options.grid)
    kept = _in_range(grid, options)
    if data.real_axis is not None:
        kept = real_axis.above_broadening(grid, kept, data.real_axis.eta, options)
    as_read = _on_grid(data, options, grid, kept)
    given = real_axis.with_real_axis(as_read, data, options)
    vanishes = data.vanishes
    if not vanishes:
        check_fittable(given.omega, given.delta, data.origin)
    bare, with_level = _without_and_with_level(given, options.level, data.offset)
    if vanishes:
        weights = Weights(np.ones(len(given.omega)))
    else:
        weights = weights_for(options, data, with_level, grid, kept)
    constant = best_constant(bare.delta, weights.common) if options.offset else None
    evidence = Evidence(
        bare.omega, bare.delta.minus(constant), data.orbital_basis, options.generators, options.window
    )
    structure = without_bath(options, evidence) if vanishes else imposed(options, evidence)
    return Target(
        bare=bare,
        with_level=with_level,
        level=options.level,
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
    from hybfit.fitting.prepare.resample import resample

    check_stored(len(omega), data.stored.size, data.stored.values.shape[1])
    if data.vanishes:
        return data.stored[np.zeros(len(omega), int)]
    trusted = slice(None)
    if wmax is not None:
        # What lies past `wmax` is not trusted, so it does not steer the resampling either.
        trusted = slice(max(int(np.searchsorted(data.omega, wmax)) + 1, 2))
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
