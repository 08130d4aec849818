"""Whether a loop has reached the noise of its solver, as its history tells.

An entry's `turn` is the cosine between that iteration's change of Δ and the last one's. It is near 1 in a
steady approach and near −1 in an oscillation, and scatters around −1/2 where only noise is left.
"""

from collections.abc import Sequence
from typing import Any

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
