"""From the Δ and μ that went into the last iterations, and what came out, to those of the next.

Anderson's method (J. ACM 12, 547, 1965) takes the combination of the last iterations whose change is least.
That removes slow and oscillating modes alike, which no single mixing factor can do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array, norm

# The number of iterations that are combined. Older ones no longer describe the loop where it now is.
DEPTH = 5
# Plain iteration goes on while each step cuts the change to under this share. It then has nothing to gain.
FAST_CONTRACTION = 0.3
# Directions in which the past changes differ by less than this share are dominated by their curvature.
SINGULAR_RTOL = 1e-3
# A step is never longer than this many times the change that the iteration has found.
LONGEST_STEP = 10.0


@dataclass(frozen=True, eq=False)
class Step:
    """One iteration: the Δ and the μ that went in, and how the lattice has changed them."""

    delta: Array  # shape (frequencies, N_c, N_c)
    mu: float
    delta_change: Array
    mu_change: float

    @property
    def size(self) -> float:
        """The largest change of μ or of an element of Δ."""
        return max(float(np.abs(self.delta_change).max()), abs(self.mu_change))

    def cosine(self, other: "Step") -> float | None:
        """The cosine between the two changes of Δ, if they can be compared."""
        lengths = norm(self.delta_change) * norm(other.delta_change)
        if self.delta.shape != other.delta.shape or lengths == 0:
            return None
        return float(np.vdot(other.delta_change, self.delta_change).real / lengths)


def anderson(steps: Sequence[Step]) -> tuple[Array, float] | None:
    """The next Δ and μ, from steps on one grid of which the last is the latest.

    The result is None where a plain step is the better one.
    """
    points = np.array([_as_vector(step.delta, step.mu) for step in steps])
    changes = np.array([_as_vector(step.delta_change, step.mu_change) for step in steps])
    sizes = np.linalg.norm(changes, axis=1)
    if (sizes[1:] <= FAST_CONTRACTION * sizes[:-1]).all():
        return None
    differences = changes[:-1] - changes[-1]
    lengths = np.linalg.norm(differences, axis=1)
    if not lengths.all():
        return None
    shares = np.linalg.lstsq(differences.T / lengths, -changes[-1], rcond=SINGULAR_RTOL)[0] / lengths
    move = changes[-1] + shares @ (points[:-1] - points[-1] + differences)
    # A move against the change leads to an unstable solution, or to the trace of one that has vanished.
    if move @ changes[-1] <= 0:
        return None
    move *= min(1.0, LONGEST_STEP * sizes[-1] / norm(move))
    shape = steps[-1].delta.shape
    return steps[-1].delta + move[:-1].view(complex).reshape(shape), steps[-1].mu + move[-1] / _mu_scale(
        shape
    )


def _as_vector(delta: Array, mu: float) -> Array:
    return np.append(np.ravel(delta).view(float), _mu_scale(delta.shape) * mu)


def _mu_scale(shape: tuple[int, ...]) -> float:
    """A change of μ counts as much as the same change on the diagonal of Δ, at every frequency."""
    frequencies, size, _ = shape
    return float(np.sqrt(frequencies * size))
