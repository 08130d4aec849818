"""The bound on the real axis, which needs no search.

A bath F is known at ω + iB and, through F(conj z) = F(z)ᴴ, at ω − iB. Let the points z_n lie above and below
the axis in turn. For a bath of N sites and any real d, the Pick matrix

    Q(F)[n, m] = d_n d_m (F_n − F_mᴴ) / (conj z_m − z_n)

is positive semi-definite and of rank at most N. With W[n, m] = d_n² d_m² / |conj z_m − z_n|², the triangle
inequality gives

    ‖Q(Δ) − Q(F)‖² ≤ 4 Σ_n (Σ_m W[n, m]) ‖Δ_n − F_n‖².

The left side is at least the squared distance of Q(Δ) from its best positive part of rank N.

The bound is closest where the points lie about as densely as the sites. So the mesh is dealt out into
interleaved coarse ones. Each has a bound of its own, and their squares add.
"""

import math

import numpy as np

from hybfit.core.arrays import Array, dagger, norm
from hybfit.core.limits import LIMITS
from hybfit.core.samples import Samples
from hybfit.fitting.bound.witness import left_over
from hybfit.fitting.model.watch import tick

# The steps of the coarse meshes that are tried, in units of the broadening, until a finer one gains nothing.
COARSE_STEPS = (2.0, 1.4, 1.0, 0.7, 0.5, 0.35, 0.25, 0.18)
# A coarse mesh has at least this many points, if the data have them.
LEAST_POINTS = 16
# The matrix of one block has at most this many rows.
MOST_ROWS = 2500
# Meshes are left out once the cubes of their rows sum to this, which only lowers the bound.
MOST_WORK = 2e10
# This share of the norm of Q is taken off for rounding, which lies far below it.
ROUNDING = 1e-10


class RealAxisBound:
    """Proven lower bounds on ‖Δ − bath‖ on a line, for baths with any energies, couplings and offset."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.sizes = [len(group) for group in samples.delta.pattern.groups]
        # The best distance so far for 0, 1, 2, … sites.
        self._proven = np.zeros(LIMITS["sites"] + 1)

    def distance(self, count: int) -> float:
        """For at most `count` sites. Past the limit on sites nothing is proven."""
        if count >= len(self._proven):
            return 0.0
        for meshes in self._numbers_of_meshes():
            before = self._proven[count]
            self._proven = np.maximum(self._proven, self._from_meshes(meshes))
            if self._proven[count] == before > 0:
                break
        return float(self._proven[count])

    def least_sites(self, distance: float) -> int:
        """No bath with fewer sites comes within `distance`. It is past the limit on sites if none does."""
        return int((self._proven > distance).sum())

    def _numbers_of_meshes(self) -> list[int]:
        z = self.samples.z
        fewest = math.ceil(len(z) * max(self.sizes) / MOST_ROWS)
        points = [max(np.ptp(z.real) / z[0].imag, LEAST_POINTS) / step for step in COARSE_STEPS]
        return sorted({max(round(len(z) / count), fewest) for count in points}, reverse=True)

    def _from_meshes(self, meshes: int) -> Array:
        z, delta, weights = self.samples.z, self.samples.delta, self.samples.counts
        assert weights is not None
        work = sum((len(z) / meshes * size) ** 3 for size in self.sizes)
        squares = np.zeros(len(self._proven))
        for first in range(min(meshes, len(z), math.ceil(MOST_WORK / work))):
            tick()
            mesh = slice(first, None, meshes)
            distances = _distances(z[mesh], weights[mesh], delta[mesh].parts())
            squares += distances[np.minimum(np.arange(len(squares)), len(distances) - 1)] ** 2
        return np.sqrt(squares)


def _distances(z: Array, weights: Array, blocks: list[Array]) -> Array:
    """The proven least ‖Δ − F‖ on one mesh for 0, 1, 2, … sites. The last holds for any number."""
    is_below = np.arange(len(z)) % 2 == 1
    z = np.where(is_below, z.conj(), z)
    inverse_gaps = 1 / (z.conj() - z[:, None])
    closeness = np.abs(inverse_gaps) ** 2
    # This d² makes the row sums of W about proportional to the weights, also on an uneven mesh.
    squares = weights / np.sqrt(closeness @ weights)
    gain = 2 * np.sqrt((squares * (closeness @ squares) / weights).max())
    factors = np.sqrt(np.outer(squares, squares)) * inverse_gaps
    eigenvalues = []
    for delta in blocks:
        delta = np.where(is_below[:, None, None], dagger(delta), delta)
        pick = (delta[:, None] - dagger(delta)) * factors[:, :, None, None]
        eigenvalues.append(np.linalg.eigvalsh(pick.swapaxes(1, 2).reshape(len(z) * delta.shape[-1], -1)))
    values = np.sort(np.concatenate(eigenvalues))
    return np.asarray(np.maximum(left_over(values) - ROUNDING * norm(values), 0) / gain)
