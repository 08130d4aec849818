"""The factor g(ω) of each squared misfit on the imaginary axis."""

from dataclasses import dataclass

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import formula_weights
from hybfit.core.hybridization import Hybridization
from hybfit.core.samples import Reference
from hybfit.errors import InputError
from hybfit.fitting.options import Options
from hybfit.remedies import Remedy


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
