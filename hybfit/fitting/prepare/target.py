"""What a fit aims at: the data on the chosen grid, with their weights and the imposed symmetry."""

from dataclasses import dataclass

import numpy as np

from hybfit.arrays import Array, frozen, norm
from hybfit.blockwise import Blockwise
from hybfit.diagnostics.quantity import check_fittable
from hybfit.errors import InputError
from hybfit.fitting.model.symmetry import Symmetry
from hybfit.fitting.options import Options
from hybfit.grids import formula_weights, parse_grid
from hybfit.hybridization import Hybridization
from hybfit.limits import check_stored
from hybfit.orbitals import Orbitals
from hybfit.results import Notice, best_constant
from hybfit.symmetry.relabelling import sublattice_signs

# Data further than this from an imposed symmetry are refused; further than the second, warned of.
LACKS_SYMMETRY, NEAR_SYMMETRY = 0.05, 1e-4


@dataclass(frozen=True, eq=False)
class Target:
    omega: Array
    delta: Blockwise
    weights: Array
    varying: Array  # `delta`, less its mean if an offset is fitted
    symmetry: Symmetry
    warnings: tuple[Notice, ...]
    meaning: Orbitals
    doubt: float  # the norm of the error that a transform has left in `delta`


def prepare(data: Hybridization, options: Options) -> Target:
    omega, delta, warnings = data.omega, data.stored, list(data.warnings)
    grid = omega if options.grid is None else parse_grid(options.grid)
    # The slack keeps a frequency that was typed with the digits in the file.
    kept = (grid >= (options.wmin or 0) * (1 - 1e-9)) & (grid * (1 - 1e-9) <= _or(options.wmax, np.inf))
    if not kept.any():
        raise InputError(
            f"--wmin and --wmax leave none of the frequencies, which run from {grid[0]:g} to {grid[-1]:g}"
        )
    if options.grid is not None:
        from hybfit.fitting.prepare.resample import resample

        check_stored(int(kept.sum()), delta.size, delta.values.shape[1])
        # What lies past --wmax is not trusted, so it does not steer the resampling either.
        source = slice(max(int(np.searchsorted(omega, _or(options.wmax, np.inf))) + 1, 2))
        check_fittable(omega[source], delta[source], data.origin)
        warnings += _extrapolation(omega, grid[kept])
        delta = delta.like(resample(omega[source], delta.values[source], grid[kept]))
    elif not kept.all():
        delta = delta[kept]
    omega = grid[kept]
    check_fittable(omega, delta, data.origin)
    weights = _weights(options, data, grid, kept)
    varying = delta.minus(best_constant(delta, weights) if options.offset else None).dense()
    symmetry = _symmetry(varying, options, warnings)
    doubt = 0.0 if data.doubt is None else norm(np.interp(omega, data.omega, data.doubt))
    return Target(frozen(omega), delta, weights, varying, symmetry, tuple(warnings), data.meaning, doubt)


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


def _symmetry(delta: Array, options: Options, warnings: list[Notice]) -> Symmetry:
    size = delta.shape[-1]
    for generator in options.generators:
        if generator.shape != (size, size):
            raise InputError(f"--symmetry: a generator has shape {generator.shape}, but Δ is {size} × {size}")
    mirror = np.diag(sublattice_signs(delta)) if options.particle_hole else None
    for name, part in (
        ("particle-hole symmetry", Symmetry(mirror=mirror)),
        ("the symmetry of the generators", Symmetry(options.generators)),
    ):
        gap = norm(delta - part.project_function(delta)) / norm(delta) if part else 0.0
        finding = f"the data miss {name} by {gap:.2g} of their norm ({100 * gap:.2g} %)"
        if gap > LACKS_SYMMETRY:
            hint = "" if options.offset or part.generators else ", or add --offset if Δ holds a constant"
            raise InputError(f"--symmetry: {finding}. Leave it out{hint}")
        if gap > NEAR_SYMMETRY:
            message = (
                f"The relative error cannot fall further: {finding}. Drop --symmetry unless that is noise."
            )
            warnings.append(Notice("symmetry-missing", message))
    return Symmetry(options.generators, mirror)
