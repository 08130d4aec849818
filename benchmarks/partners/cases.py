"""The functions and the clock that the comparisons with TRIQS and DCore share."""

import contextlib
import io
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

BETA, FREQUENCIES = 50.0, 400
# The title, the number of orbitals, and the number of sites.
CASES = (("semicircle", 1, 7), ("two mixed bands", 2, 4))


def points() -> np.ndarray:
    """The Matsubara frequencies iω of both signs."""
    return 1j * (2 * np.arange(-FREQUENCIES, FREQUENCIES) + 1) * np.pi / BETA


def semicircle(z: np.ndarray) -> np.ndarray:
    """Δ of the Bethe lattice with the half bandwidth 1."""
    return (z - np.sqrt(z - 1) * np.sqrt(z + 1)) / 2


def sampled(orbitals: int) -> np.ndarray:
    """Δ at the `points`, of shape (points, orbitals, orbitals)."""
    z = points()[:, None, None]
    if orbitals == 1:
        return semicircle(z)
    first, second = np.array([1.0, 0.4]), np.array([-0.2, 0.9])
    return np.outer(first, first) * semicircle(z + 0.3) + np.outer(second, second) * semicircle(z - 0.4)


class Stopwatch:
    """A function that adds up the CPU time of its calls, and neither prints nor warns."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.seconds = 0.0

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            began = time.process_time()
            result = self.function(*arguments, **keywords)
            self.seconds += time.process_time() - began
        return result
