"""The fewest sites that meet a tolerance on the real axis.

There the error falls slowly: for a band of width W and the broadening B, by a factor e with every W / 2πB
sites. So the sizes rise in large strides, and only a far slower fall than that shows the noise.
"""

import math
from collections.abc import Callable

import numpy as np

from hybfit.core.limits import LIMITS
from hybfit.core.results import NEGLIGIBLE
from hybfit.fitting.problem import Sites
from hybfit.fitting.search.block import BlockFit
from hybfit.fitting.search.sharing import share
from hybfit.fitting.search.tolerance import NEAR_NOISE
from hybfit.fitting.watch import tick

# The first size has this many sites for each orbital.
FIRST_SITES = 4
# A stride takes the size to at least and at most these multiples of itself.
LEAST_GROWTH = 1.1
MOST_GROWTH = 2.0
# An error that falls under this share of the rate of a band as wide as the mesh has met the noise.
STALLED_RATE = 0.1
# The full search may lower the error of a rough fit by up to this factor.
SEARCH_GAIN = 1.1


class RealAxisTolerance:
    """`error` gives the relative error of one bath for each block."""

    def __init__(self, blocks: list[BlockFit], error: Callable[[list[Sites]], float]) -> None:
        self.blocks = blocks
        self.error = error
        problem = blocks[0].problem
        self.orbitals = sum(block.copies * block.problem.size for block in blocks)
        self.least = min(block.copies * block.unit for block in blocks)
        self.most = max(min(LIMITS["sites"], self.orbitals * len(problem.nodes.z)), self.least)
        # The nodes are in units of the broadening.
        width = max(float(np.ptp(problem.nodes.z.real)), 2 * math.pi)
        self.stalled_rate = STALLED_RATE * 2 * math.pi / width / self.orbitals
        self.errors = {0: 1.0}

    def fewest(self, tol: float) -> tuple[list[Sites], float | None]:
        """The baths, and the relative error at which more sites stopped helping, if they did."""
        noise = self._climb(max(tol, NEGLIGIBLE))
        goal = max(tol, NEGLIGIBLE if noise is None else NEAR_NOISE * noise)
        total = self._narrowed(goal)
        while total > self.least and self._rough_error(total - 1) <= SEARCH_GAIN * goal:
            if self.error(share(self.blocks, total - 1)) > goal:
                break
            total -= 1
        best = share(self.blocks, total)
        # The search lowers the cost, which for both axes is not the error alone.
        return best if self.error(best) <= goal else share(self.blocks, total, rough=True), noise

    def _climb(self, tol: float) -> float | None:
        """Up to a size that meets `tol`. If none does, the error at which more sites stopped helping."""
        previous, total, stalls = 0, min(FIRST_SITES * self.orbitals, self.most), 0
        while (error := self._rough_error(total)) > tol:
            rate = math.log(self.errors[previous] / error) / (total - previous)
            # One stride without gain may only have missed a multiplet or a band.
            stalls = stalls + 1 if rate < self.stalled_rate and previous else 0
            if stalls == 2 or total == self.most:
                return min(error for size, error in self.errors.items() if size)
            stride = math.log(error / tol) / max(rate, self.stalled_rate)
            growth = LEAST_GROWTH if stalls else min(max(1 + stride / total, LEAST_GROWTH), MOST_GROWTH)
            previous, total = total, min(max(math.ceil(growth * total), total + self.orbitals), self.most)
        return None

    def _narrowed(self, goal: float) -> int:
        """The least size at which a rough fit meets `goal`."""
        while True:
            high = min(size for size, error in self.errors.items() if size and error <= goal)
            low = max(size for size in self.errors if size < high)
            if high - max(low, self.least - 1) <= 1:
                return high
            # The logarithm of the error is interpolated. It may fall in stairs, so the ends are avoided.
            fall = math.log(max(self.errors[low], goal) / self.errors[high])
            way = min(max(math.log(goal / self.errors[high]) / fall, 0.2), 0.8) if fall else 0.5
            self._rough_error(max(min(round(high - way * (high - low)), high - 1), low + 1, self.least))

    def _rough_error(self, total: int) -> float:
        if total not in self.errors:
            tick(f"trying {total} sites")
            self.errors[total] = max(self.error(share(self.blocks, total, rough=True)), 1e-3 * NEGLIGIBLE)
        return self.errors[total]
