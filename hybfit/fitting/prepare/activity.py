"""Which orbitals, and which combinations of them, hybridize at all."""

import numpy as np

from hybfit.core.arrays import Array, dagger, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import log_spaced_indices

# Elements under this share of the norm of Δ are zero.
ZERO = 1e-10
# Only orbitals weaker than this share of the strongest can pass for noise.
WEAK = 0.05
# Im Δ has a steady sign if it has the wrong one at under this share of the frequencies. Noise has it at half.
RARE_SHARE = 0.2
# It also has one if its mean lies this many standard errors from zero.
SIGNIFICANT = 3
# Noise fills a row evenly. One whose elements have this many times the power of its diagonal is no noise.
ROW_OVER_DIAGONAL = 25
# The number of frequencies on which directions are looked for.
SAMPLE_POINTS = 24


def hybridizing_orbitals(delta: Blockwise, power: Array) -> Array:
    """A mask that is False for an orbital whose row is zero, or weak and with an Im Δ of no steady sign.

    `power` has the squared norm of each element of `delta`.
    """
    rows = power.sum(axis=1)
    hybridizes = rows > ZERO**2 * rows.sum()
    for orbital in np.flatnonzero(hybridizes & (rows < WEAK**2 * rows.max())):
        agreement = delta.diagonal.imag.sum(axis=1) * delta.diagonal[:, orbital].imag
        has_steady_sign = (agreement < 0).mean() < RARE_SHARE or agreement.sum() > SIGNIFICANT * norm(
            agreement
        )
        # A true coupling V shows as V in the row but only as V² on the diagonal.
        has_weak_coupling = rows[orbital] > ROW_OVER_DIAGONAL * len(rows) * power[orbital, orbital]
        hybridizes[orbital] = has_steady_sign or has_weak_coupling
    return hybridizes


def hybridizing_directions(delta: Array, real: bool, has_symmetry: bool) -> Array | None:
    """The columns of a basis without the combinations of orbitals that do not hybridize. None if all do."""
    size = delta.shape[-1]
    if size == 1:
        return None
    sample = delta[log_spaced_indices(len(delta), SAMPLE_POINTS)]
    stack = np.concatenate([sample, dagger(sample)]).reshape(-1, size)
    if real:
        stack = np.vstack([stack.real, stack.imag])
    _, strengths, directions = np.linalg.svd(stack, full_matrices=False)
    if strengths[-1] > WEAK * strengths[0]:
        return None
    rotated = Blockwise.whole(directions @ delta @ dagger(directions))
    hybridizes = hybridizing_orbitals(rotated, rotated.power())
    if has_symmetry:
        # A symmetry maps directions of equal strength into each other, so they stay or go together.
        hybridizes = strengths >= strengths[hybridizes].min(initial=np.inf) * (1 - 1e-6)
    if hybridizes.all() or not hybridizes.any():
        return None
    return dagger(directions)[:, hybridizes]
