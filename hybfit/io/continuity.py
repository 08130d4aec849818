"""Whether a list of values without an axis is one function, or several that stand in a row or take turns.

The measure is the second difference, which is small along a function and large where another one begins.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hybfit.core.arrays import Array, norm

# At a jump the second difference is this many times the largest of so many before it. Noise never is.
JUMP = 10.0
RECENT = 6
# A jump under this share of the value is rounding, or a tail that was joined on.
LEAST_JUMP = 0.2
# Values whose second differences are typically this share of themselves follow no function.
ROUGH = 0.2
# Functions that take turns are this much smoother each by itself than the list is.
SMOOTHER = 0.4
# No more functions than those of a full f shell with both spins are looked for.
MOST_IN_TURN = 14**2
# A shorter function cannot be told from noise.
LEAST_POINTS = 8


def has_both_signs(element: Array) -> bool:
    """Whether the points lie on both sides of ω = 0, as they do if Im Δ is odd about their middle."""
    spectral = element.imag
    return len(element) % 2 == 0 and norm(spectral + spectral[::-1]) < 0.3 * norm(spectral)


def is_one_function(values: Array) -> bool:
    values = _upper_half(values)
    # The signal is largest at the start, so there it is smooth whatever the noise.
    start = values[: 2 * LEAST_POINTS]
    if len(start) > 2 and np.median(_second_differences(start)) > ROUGH * np.abs(start).mean():
        return False
    return not (has_both_signs(values) or _takes_turns(values) or len(_jumps(values)))


def is_several_functions(values: Array) -> bool:
    """Surer than the opposite of `is_one_function`: most spikes do not count, nor do zeros for a tail."""
    values = _upper_half(values)
    # Functions of one length start at a divisor of the whole list's length.
    starts = [jump for jump in _jumps(values) if 2 * len(values) % jump == 0]
    if starts and values[starts[0] :].any():
        return True
    return has_both_signs(values) or _takes_turns(values)


def roughness(values: Array) -> float:
    """The typical second difference in the tail."""
    tail = values[3 * len(values) // 4 :]
    return float(_second_differences(tail).mean()) if len(tail) > 2 else np.inf


def _upper_half(values: Array) -> Array:
    """One function may jump at ω = 0. What lies above that is enough to judge by."""
    return values[len(values) // 2 :] if has_both_signs(values) else values


def _second_differences(values: Array, lag: int = 1) -> Array:
    return np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])


def _jumps(values: Array) -> Array:
    """The index of each value that is far from where those before it lead."""
    if len(values) <= RECENT + 2:
        return np.zeros(0, int)
    bends = _second_differences(values)
    recent = sliding_window_view(bends[:-1], RECENT).max(axis=1)
    last = np.abs(values[RECENT + 1 : -1])
    is_jump = bends[RECENT:] > np.maximum(JUMP * recent, LEAST_JUMP * last)
    return RECENT + 2 + np.flatnonzero(is_jump)


def _takes_turns(values: Array) -> bool:
    """Whether the list has the values of several functions for one point, then those for the next."""
    for count in range(2, min(MOST_IN_TURN, len(values) // LEAST_POINTS) + 1):
        if len(values) % count:
            continue
        # Functions that are much alike differ from one that is steep only in the tail.
        for part in (values, values[len(values) // 2 :]):
            if _second_differences(part, count).mean() < SMOOTHER * _second_differences(part).mean():
                return True
    return False
