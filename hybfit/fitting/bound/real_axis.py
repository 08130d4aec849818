"""The bound on the real axis, which needs no search.

For a bath F of N sites, Q(F)[n, m] = d_n d_m (F_n − F_mᴴ) / (conj z_m − z_n) is positive semi-definite and of
rank at most N, for any real d. With W[n, m] = d_n² d_m² / |conj z_m − z_n|², the triangle inequality gives

    ‖Q(Δ) − Q(F)‖² ≤ 4 Σ_n (Σ_m W[n, m]) ‖Δ_n − F_n‖².

The left side is at least the squared distance of Q(Δ) from its best positive part of rank N. On a line, the
row sums of W can be made proportional to the weights of the error, so little is lost on the right.

A fine mesh is dealt out into interleaved coarse ones. Each has a bound of its own, and their squares add.
"""

import numpy as np

from hybfit.core.arrays import Array, dagger, norm
from hybfit.core.limits import LIMITS
from hybfit.core.samples import Samples
from hybfit.fitting.bound.witness import left_over
from hybfit.fitting.model.watch import tick

# The step of a coarse mesh, in units of the broadening. It resolves errors down to about 1e-5.
COARSE_STEP = 0.5
# A coarse mesh has at least this many points, if the data have them.
LEAST_POINTS = 100
# The matrix of one block has at most this many rows.
MOST_ROWS = 2500
# Meshes are left out once the cubes of all rows sum to this, which is about 20 s. That only lowers the bound.
MOST_WORK = 5e10
# This share of the norm of Q is taken off for rounding, which lies far below it.
ROUNDING = 1e-10


class RealAxisBound:
    """Proven lower bounds on ‖Δ − bath‖ on a line, for baths with any energies, couplings and offset."""

    def __init__(self, samples: Samples) -> None:
        assert samples.counts is not None
        z, sizes = samples.z, [len(group) for group in samples.delta.pattern.groups]
        points = max(np.ptp(z.real) / (COARSE_STEP * z[0].imag), LEAST_POINTS)
        meshes = max(int(len(z) / points), -(-len(z) * max(sizes) // MOST_ROWS))
        work = sum((len(z) / meshes * size) ** 3 for size in sizes)
        # The squared distance for 0, 1, 2, … sites.
        self._squares = np.zeros(LIMITS["sites"] + 1)
        for first in range(min(meshes, int(MOST_WORK / work) + 1)):
            tick()
            mesh = slice(first, None, meshes)
            distances = _distances(z[mesh], samples.counts[mesh], samples.delta[mesh].parts())
            self._squares += distances[np.minimum(np.arange(len(self._squares)), len(distances) - 1)] ** 2

    def distance(self, count: int) -> float:
        """For at most `count` sites. Past the limit on sites nothing is proven."""
        return float(self._squares[count] ** 0.5) if count < len(self._squares) else 0.0

    def least_sites(self, distance: float) -> int:
        """No bath with fewer sites comes within `distance`. It is past the limit on sites if none does."""
        return int((self._squares > distance**2).sum())


def _distances(z: Array, weights: Array, blocks: list[Array]) -> Array:
    """The proven least ‖Δ − F‖ on one mesh for 0, 1, 2, … sites. The last holds for any number."""
    inverse_gaps = 1 / (z.conj() - z[:, None])
    closeness = np.abs(inverse_gaps) ** 2
    # This d² evens out the row sums at the ends of the mesh and where it is coarse.
    squares = weights / np.sqrt(closeness @ weights)
    gain = 2 * np.sqrt((squares * (closeness @ squares) / weights).max())
    factors = np.sqrt(np.outer(squares, squares)) * inverse_gaps
    eigenvalues = []
    for delta in blocks:
        pick = (delta[:, None] - dagger(delta)) * factors[:, :, None, None]
        eigenvalues.append(np.linalg.eigvalsh(pick.swapaxes(1, 2).reshape(len(z) * delta.shape[-1], -1)))
    values = np.sort(np.concatenate(eigenvalues))
    return np.asarray(np.maximum(left_over(values) - ROUNDING * norm(values), 0) / gain)
