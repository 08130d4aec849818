"""What a fit aims at: the data on the chosen grid, with their weights and the structure that is imposed."""

from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, frozen, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import formula_weights, parse_grid
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import check_stored
from hybfit.core.reading import Decision
from hybfit.core.results import Notice, best_constant
from hybfit.diagnostics.quantity import check_fittable
from hybfit.errors import InputError
from hybfit.fitting.constraints import imposed
from hybfit.fitting.constraints.structure import Evidence, Structure
from hybfit.fitting.options import Options


@dataclass(frozen=True, eq=False)
class Target:
    omega: Array
    delta: Blockwise
    weights: Array
    evidence: Evidence
    structure: Structure
    warnings: tuple[Notice, ...]
    transform_error: float  # the norm of the error that a transform has left in `delta`
    reading: tuple[Decision, ...]


def prepare(data: Hybridization, options: Options) -> Target:
    grid = data.omega if options.grid is None else parse_grid(options.grid)
    kept = _in_range(grid, options)
    omega, warnings = grid[kept], list(data.warnings)
    if options.grid is None:
        delta = data.stored if kept.all() else data.stored[kept]
    else:
        delta = _resampled(data, omega, options)
        warnings += _extrapolation(data.omega, omega)
    check_fittable(omega, delta, data.origin)
    weights = _weights(options, data, grid, kept)
    varying = delta.minus(best_constant(delta, weights) if options.offset else None)
    evidence = Evidence(omega, varying, data.orbital_basis, options.generators)
    structure = imposed(options, evidence)
    transform_error = (
        0.0 if data.transform_error is None else norm(np.interp(omega, data.omega, data.transform_error))
    )
    return Target(
        frozen(omega),
        delta,
        weights,
        evidence,
        structure,
        (*warnings, *structure.warnings),
        transform_error,
        data.reading,
    )


def _in_range(grid: Array, options: Options) -> Array:
    # The slack keeps a frequency that was typed with the digits in the file.
    kept = (grid >= (options.wmin or 0) * (1 - 1e-9)) & (grid * (1 - 1e-9) <= _or(options.wmax, np.inf))
    if not kept.any():
        raise InputError(
            f"--wmin and --wmax leave none of the frequencies, which run from {grid[0]:g} to {grid[-1]:g}"
        )
    return kept


def _resampled(data: Hybridization, omega: Array, options: Options) -> Blockwise:
    from hybfit.fitting.prepare.resample import resample

    check_stored(len(omega), data.stored.size, data.stored.values.shape[1])
    # What lies past --wmax is not trusted, so it does not steer the resampling either.
    source = slice(max(int(np.searchsorted(data.omega, _or(options.wmax, np.inf))) + 1, 2))
    check_fittable(data.omega[source], data.stored[source], data.origin)
    return data.stored.like(resample(data.omega[source], data.stored.values[source], omega))


def _or(value: float | None, default: float) -> float:
    return default if value is None else value


def _extrapolation(omega: Array, grid: Array) -> list[Notice]:
    if grid[0] >= omega[0] * (1 - 1e-5) and grid[-1] <= omega[-1] * (1 + 1e-5):
        return []
    message = (
        f"The grid runs from {grid[0]:g} to {grid[-1]:g}, but the data only from {omega[0]:g} to "
        f"{omega[-1]:g}. Outside them Δ is a guess: keep --grid inside, or add --wmin and --wmax."
    )
    return [Notice("extrapolated", message)]


def _weights(options: Options, data: Hybridization, grid: Array, kept: Array) -> Array:
    given = options.weight
    if isinstance(given, str):
        return formula_weights(given, grid[kept])
    if given.ndim == 1 and options.grid is None:
        given = _in_rising_order(given, data)
    if given.shape == grid.shape:
        given = given[kept]
    if given.shape != (kept.sum(),):
        raise InputError(f"--weight has {given.size} weights for {kept.sum()} frequencies: give one for each")
    if (given < 0).any() or not given[grid[kept] > 0].any():
        raise InputError("--weight must not be negative anywhere, nor zero at every ω > 0")
    return given / given.max()


def _in_rising_order(weights: Array, data: Hybridization) -> Array:
    """Weights that came one per row of the data as given, sorted and folded as those rows were."""
    if len(weights) != len(data.rows):
        return weights
    return np.bincount(data.rows, weights) / np.bincount(data.rows)
