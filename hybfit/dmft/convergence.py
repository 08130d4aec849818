"""How the loop gets to its solution: the mixing, the noise of a solver, and jumps of the particle number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybfit.core.arrays import Array, norm

# From the Δ and μ that went into the last iterations, and what came out, to those of the next.
#
# Anderson's method (J. ACM 12, 547, 1965) takes the combination of the last iterations whose change is least.
# That removes slow and oscillating modes alike, which no single mixing factor can do.

# The number of iterations that are combined. Older ones no longer describe the loop where it now is.
DEPTH = 5
# Plain iteration goes on while each step cuts the change to under this share. It then has nothing to gain.
FAST_CONTRACTION = 0.3
# Directions in which the past changes differ by less than this share are dominated by their curvature.
SINGULAR_RTOL = 1e-3
# A step is never longer than this many times the change that the iteration has found.
LONGEST_STEP = 10.0
# A positive Im Δ under this share of the largest element does no harm to a fit.
ACAUSAL_RTOL = 1e-3


@dataclass(frozen=True, eq=False)
class LoopStep:
    """One iteration: the Δ and the μ that went in, and how the lattice has changed them."""

    delta: Array  # shape (frequencies, N_c, N_c)
    mu: float
    delta_change: Array
    mu_change: float

    @property
    def size(self) -> float:
        """The largest change of μ or of an element of Δ."""
        return max(float(np.abs(self.delta_change).max()), abs(self.mu_change))

    def cosine(self, other: "LoopStep") -> float | None:
        """The cosine between the two changes of Δ, if they can be compared."""
        lengths = norm(self.delta_change) * norm(other.delta_change)
        if self.delta.shape != other.delta.shape or lengths == 0:
            return None
        return float(np.vdot(other.delta_change, self.delta_change).real / lengths)


def anderson(steps: Sequence[LoopStep]) -> tuple[Array, float] | None:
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
    delta = steps[-1].delta + move[:-1].view(complex).reshape(shape)
    # As a metal collapses, the extrapolation can overshoot to Im Δ > 0, which no bath has.
    if np.linalg.eigvalsh(delta.imag).max() > ACAUSAL_RTOL * np.abs(delta).max():
        return None
    return delta, steps[-1].mu + move[-1] / _mu_scale(shape)


def _as_vector(delta: Array, mu: float) -> Array:
    return np.append(np.ravel(delta).view(float), _mu_scale(delta.shape) * mu)


def _mu_scale(shape: tuple[int, ...]) -> float:
    """A change of μ counts as much as the same change on the diagonal of Δ, at every frequency."""
    frequencies, size, _ = shape
    return float(np.sqrt(frequencies * size))


# Whether a loop has reached the noise of its solver, as its history tells.
#
# An entry's `turn` is the cosine between that iteration's change of Δ and the last one's. It is near 1 in
# a steady approach and near −1 in an oscillation, and scatters around −1/2 where only noise is left.

History = Sequence[dict[str, Any]]

# An iteration has made progress if its change is under this share of an earlier one.
PROGRESS = 0.7
# The loop is at the noise after this many iterations with neither progress nor a steady direction.
PATIENCE = 3
# A mean turn above this is a steady direction.
STEADY_TURN = 0.3
# Changes above this share of Δ are too large to be noise.
MOST_NOISE = 0.03


def noise_floor(history: History, scale: float) -> float | None:
    """The change that the loop does not get below, if it has stopped gaining. `scale` is the size of Δ."""
    if len(history) <= PATIENCE + 1:
        return None
    recent, earlier = history[-PATIENCE:], history[-2 * PATIENCE : -PATIENCE]
    changes = [entry["change"] for entry in recent]
    has_progress = min(changes) <= PROGRESS * min(entry["change"] for entry in earlier)
    is_steady = sum(entry.get("turn", 1) for entry in recent) >= STEADY_TURN * PATIENCE
    if has_progress or is_steady or max(changes) >= MOST_NOISE * scale:
        return None
    return float(max(changes))


# What the loop does when its ground state jumps between particle numbers.
#
# At T = 0 a finite bath gives Δ a jump wherever two particle numbers cross. In a metal they lie close, so an
# iteration on the way to a good solution can overshoot into the other sector, which throws the loop back.
#
# So once the loop has come back to a particle number, it holds that number until Δ has nearly converged. Then
# the solver is free again, and only a free iteration can end the loop. If the ground state goes on jumping
# after that, no sector has a solution that is also its ground state, and the loop gives up.

# A number is held until the change is below this. From there the loop no longer overshoots.
RELEASE_CHANGE = 1e-3
# It is held for at most this many iterations, since a solver's noise may lie above that.
MOST_HELD = 10
# The loop gives up at this return, if it has held that number before.
MOST_RETURNS = 3
# A loop that holds no number, as under linear mixing, gives up at this return.
MOST_RETURNS_WITHOUT_HOLDING = 6


def number_to_hold(history: History, convergence: float) -> int | None:
    """The particle number of the next iteration, or None if the solver is to find it."""
    history = _with_same_bath_size(history)
    if not history:
        return None
    last = history[-1]
    electrons: int | None = last.get("electrons")
    if last.get("held"):
        has_settled = last["change"] < max(RELEASE_CHANGE, convergence)
        return None if has_settled or _times_held(history, electrons) >= MOST_HELD else electrons
    if _ends_with_return(history) and _times_held(history, electrons) == 0:
        return electrons
    return None


def keeps_flipping(history: History) -> bool:
    """Whether the last iteration has shown that more of them would only go on jumping."""
    history = _with_same_bath_size(history)
    if not _ends_with_return(history):
        return False
    returns = sum(_ends_with_return(history[:length]) for length in range(1, len(history) + 1))
    was_held = _times_held(history, history[-1]["electrons"]) > 0
    return returns >= (MOST_RETURNS if was_held else MOST_RETURNS_WITHOUT_HOLDING)


def _ends_with_return(history: History) -> bool:
    """Whether the last iteration has come back to an earlier particle number, and the loop has lost by it."""
    if len(history) < 3:
        return False
    *earlier, before, last = history
    if "electrons" not in last or before.get("electrons") in (None, last["electrons"]):
        return False
    is_known = any(entry.get("electrons") == last["electrons"] for entry in earlier)
    # A level that hardly couples can fill and empty without harm, and then the change still falls.
    is_setback = max(before["change"], last["change"]) > min(entry["change"] for entry in earlier)
    return bool(is_known and is_setback)


def _times_held(history: History, electrons: int | None) -> int:
    return len([entry for entry in history if entry.get("held") and entry.get("electrons") == electrons])


def _with_same_bath_size(history: History) -> History:
    """The last entries whose particle numbers can be compared. Each has solved the bath of the one before."""
    for index in reversed(range(len(history))):
        if history[index].get("nbath") != history[-1].get("nbath"):
            return history[index + 2 :]
    return history
