"""What the history of a loop says: whether it swings, and whether it has reached its solver's noise.

`turn` is the cosine between one iteration's change of Δ and the last one's. It is near 1 in a steady
approach, near −1 in a swing, and scatters around −1/2 where only noise is left.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

History = Sequence[dict[str, Any]]
# An iteration gains if its change is under this share of the best before.
GAIN = 0.7
SWING, LEAST_MIXING = -0.8, 0.125
# So many iterations without a gain or a steady direction, and changes under that share of Δ, are noise.
PATIENCE, STEADY, MOST_NOISE = 3, 0.3, 0.03


def mixing_for(history: History) -> float:
    """1, halved for each swing that has not died down."""
    mixing = 1.0
    for before, entry in pairwise(history):
        if entry.get("turn", 0) < SWING and entry["change"] > GAIN * before["change"]:
            mixing = max(mixing / 2, LEAST_MIXING)
    return mixing


def noise_floor(history: History, scale: float) -> float | None:
    """The change below which the loop does not get, if it has stopped gaining. `scale` is the size of Δ."""
    if len(history) <= PATIENCE + 1:
        return None
    recent = history[-PATIENCE:]
    changes, best = (
        [each["change"] for each in recent],
        min(each["change"] for each in history[-2 * PATIENCE : -PATIENCE]),
    )
    wanders = sum(each.get("turn", 1) for each in recent) < STEADY * PATIENCE
    is_stuck = min(changes) > GAIN * best and max(changes) < MOST_NOISE * scale
    return max(changes) if wanders and is_stuck else None
