"""The Cauchy integral ∫ A(x) dx / (z − x) of a piecewise linear function A, on any mesh.

Throughout, `mesh` rises and has the shape (points,), `spectrum` is A with the shape (points, elements), and
the result has the shape (len(z), elements). A is zero outside the mesh, and Im z > 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from hybfit.core.arrays import Array

# At most this many elements of the kernel exist at once, which bounds the memory.
BATCH = 1_000_000
# Under this ratio of a step to its distance from z, a series replaces a logarithm that would cancel.
SERIES_RATIO = 1e-3
# A stretch of the mesh with at most this many points is not divided further.
LEAF_POINTS = 96
# A stretch is far from z beyond this many of its half widths.
FAR_HALF_WIDTHS = 3.0
# From that far, this many poles stand in for a stretch to about 1e-12.
PROXY_POLES = 16

_CHEBYSHEV_NODES = chebyshev.chebpts1(PROXY_POLES)
_FROM_MOMENTS = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_NODES, PROXY_POLES - 1).T)
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(PROXY_POLES // 2 + 1)


def cauchy_integral(mesh: Array, spectrum: Array, z: Array) -> Array:
    """In closed form, step by step. The time grows as len(mesh) × len(z)."""
    steps = np.diff(mesh)
    batches = min(len(z) * len(mesh) // BATCH + 1, len(z))
    parts = []
    for batch in np.array_split(z, batches):
        # With the ratio r, a step of unit height gives log(1 + r), of which its left end has
        # 1 − log(1 + r)/r.
        ratio = steps / (batch[:, None] - mesh[1:])
        left_end = ratio * (1 / 2 - ratio * (1 / 3 - ratio * (1 / 4 - ratio / 5)))
        both_ends = ratio * (1 - left_end)
        near = np.abs(ratio) > SERIES_RATIO
        from_left = (batch[:, None] - mesh[:-1])[near]
        both_ends[near] = np.log(from_left * ratio[near] / steps[near.nonzero()[1]])
        left_end[near] = 1 - both_ends[near] / ratio[near]
        parts.append(left_end @ spectrum[:-1] + (both_ends - left_end) @ spectrum[1:])
    return np.concatenate(parts)


def fast_cauchy_integral(mesh: Array, spectrum: Array, z: Array) -> Array:
    """The same through a `CauchyTree`, which pays for many z."""
    return cauchy_tree(mesh, spectrum).integral(z)


@dataclass(frozen=True, eq=False)
class CauchyTree:
    """The same integral to about 1e-12, in a time that grows only as len(z) × log len(mesh).

    The mesh is halved again and again. From afar, each stretch of it acts as a few `poles` with `weights`.
    """

    mesh: Array
    spectrum: Array
    poles: Array
    weights: Array
    halves: tuple["CauchyTree", ...]

    def integral(self, z: Array) -> Array:
        low, high = self.mesh[0], self.mesh[-1]
        far = np.abs(z - (low + high) / 2) > FAR_HALF_WIDTHS * (high - low) / 2
        total = np.zeros((len(z), self.spectrum.shape[1]), complex)
        total[far] = 1 / (z[far, None] - self.poles) @ self.weights
        if far.all():
            return total
        if self.halves:
            total[~far] = sum(half.integral(z[~far]) for half in self.halves)
        else:
            total[~far] = cauchy_integral(self.mesh, self.spectrum, z[~far])
        return total


def cauchy_tree(mesh: Array, spectrum: Array) -> CauchyTree:
    halves: tuple[CauchyTree, ...] = ()
    if len(mesh) <= LEAF_POINTS:
        points, weights = _gauss_rule(mesh, spectrum)
    else:
        middle = len(mesh) // 2
        halves = (
            cauchy_tree(mesh[: middle + 1], spectrum[: middle + 1]),
            cauchy_tree(mesh[middle:], spectrum[middle:]),
        )
        points = np.concatenate([half.poles for half in halves])
        weights = np.concatenate([half.weights for half in halves])
    # The weights go to Chebyshev points in such a way that the integral of any low polynomial is kept.
    centre, half_width = (mesh[0] + mesh[-1]) / 2, (mesh[-1] - mesh[0]) / 2
    moments = chebyshev.chebvander((points - centre) / half_width, PROXY_POLES - 1).T @ weights
    return CauchyTree(mesh, spectrum, centre + half_width * _CHEBYSHEV_NODES, _FROM_MOMENTS @ moments, halves)


def _gauss_rule(mesh: Array, spectrum: Array) -> tuple[Array, Array]:
    """Points and weights that integrate A times any polynomial of a degree below `PROXY_POLES` exactly."""
    share, steps = (_GAUSS_NODES + 1) / 2, np.diff(mesh)[:, None]
    heights = spectrum[:-1, None] + share[:, None] * np.diff(spectrum, axis=0)[:, None]
    weights = (steps * _GAUSS_WEIGHTS / 2)[:, :, None] * heights
    return (mesh[:-1, None] + steps * share).ravel(), weights.reshape(-1, spectrum.shape[1])
