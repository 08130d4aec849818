"""The cost of a bath, and the nodes on which it is taken.

    cost = Σ_n g_n ‖Δ(z_n) − Σ_l X_l / (z_n − ε_l)‖²

The searches know the nodes z_n only through `Nodes`. So this module alone says where they lie, in which
variable an energy moves, and where a new pole is worth a try. An energy moves in its position u, which is
chosen so that a step of 1 changes the kernel about equally wherever the pole lies.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import FARTHEST_WITH_OFFSET

# A pole this many times the highest frequency is a constant already.
FARTHEST = 1e5
# With ω = 0 in the grid a pole keeps this distance from it.
NEAREST = 1e-9
# The full width of a site's peak on the real axis, in units of the broadening. There it is the unit of u.
PEAK_WIDTH = 2.0
# A new pole is tried at this many places beyond each end of the real frequencies.
OUTER_TRIALS = 8
# A pole this close to an edge of the window, in units of the broadening, lies on it.
AT_EDGE = 1e-6


def farthest_energy(highest: float, offset: bool) -> float:
    """The largest |ε| allowed for data that reach up to the frequency `highest`."""
    return highest * (FARTHEST_WITH_OFFSET if offset else FARTHEST)


@dataclass(frozen=True, eq=False)
class Nodes(ABC):
    """Weighted points in the upper half plane, in the units of one problem."""

    z: Array  # complex, of shape (nodes,)
    roots: Array  # √g at each node
    offset: bool  # whether a fitted constant is projected out of the kernel
    farthest: float  # the |ε| at which a pole is no more than a constant and a slope

    @property
    def has_zero(self) -> bool:
        """Whether z = 0 is a node, so that no pole can lie there. It would be the first."""
        return bool(self.z[0] == 0)

    @property
    @abstractmethod
    def highest(self) -> float:
        """The energy up to which the nodes resolve a spectrum."""

    @abstractmethod
    def position(self, energies: Array) -> Array:
        """u(ε)."""

    @abstractmethod
    def energy(self, positions: Array) -> Array:
        """ε(u)."""

    @abstractmethod
    def energy_derivatives(self, energies: Array) -> tuple[Array, Array]:
        """dε/du and d²ε/du²."""

    def by_position(self, energies: Array, slope: Array, curve: Array) -> tuple[Array, Array]:
        """The first two derivatives by u, from those by ε. `energies` broadcasts against them."""
        first, second = self.energy_derivatives(energies)
        return first * slope, first**2 * curve + second * slope

    @property
    @abstractmethod
    def trial_energies(self) -> Array:
        """A rising grid that resolves every place where a new pole could help."""

    @abstractmethod
    def thinned(self, most: int) -> Array:
        """The indices of at most `most` nodes with z ≠ 0, as evenly spread as they allow."""

    def confine(self, energies: Array) -> Array:
        """The nearest energies that are allowed. There the kernel is finite and not yet constant."""
        energies = np.minimum(np.maximum(energies, -self.farthest), self.farthest)
        if self.has_zero:
            energies = np.copysign(np.maximum(np.abs(energies), NEAREST), energies)
        return energies

    def held(self, energies: Array, gradient: Array) -> Array:
        """Which energies the gradient of the cost presses against a limit."""
        return (np.abs(energies) > 0.999 * self.farthest) & (energies * gradient < 0)

    def resolvent(self, energies: Array) -> Array:
        """1 / (z − ε), of shape energies.shape + (nodes,)."""
        return 1 / (self.z - energies[..., None])

    def weighted(self, terms: Array) -> Array:
        """Functions on the nodes, along the last axis, as the cost sees them: times √g, less any constant."""
        return self._without_constant(terms * self.roots)

    def kernel(self, energies: Array, derivatives: int = 0) -> Array:
        """√g / (z − ε) and its derivatives by ε, with Re and Im side by side.

        The shape is (derivatives + 1,) + energies.shape + (2 × nodes,).
        """
        inverse = self.resolvent(energies)
        terms = np.empty((derivatives + 1, *inverse.shape), complex)
        np.multiply(inverse, self.roots, out=terms[0])
        for order in range(1, derivatives + 1):
            np.multiply(terms[order - 1], inverse, out=terms[order])
            if order > 1:
                terms[order] *= order
        return self._without_constant(terms).view(float)

    def _without_constant(self, terms: Array) -> Array:
        if self.offset:
            terms -= (terms.real @ self.roots / (self.roots @ self.roots))[..., None] * self.roots
        return terms


@dataclass(frozen=True, eq=False)
class ImaginaryNodes(Nodes):
    """Rising points z = iω, in units in which the lowest positive ω of the data is 1. Here u = asinh ε."""

    @property
    def highest(self) -> float:
        return float(self.z[-1].imag)

    def position(self, energies: Array) -> Array:
        return np.arcsinh(energies)

    def energy(self, positions: Array) -> Array:
        return np.sinh(positions)

    def energy_derivatives(self, energies: Array) -> tuple[Array, Array]:
        return np.sqrt(1 + energies**2), energies

    def by_position(self, energies: Array, slope: Array, curve: Array) -> tuple[Array, Array]:
        squared_rate = 1 + energies**2
        return np.sqrt(squared_rate) * slope, squared_rate * curve + energies * slope

    @cached_property
    def trial_energies(self) -> Array:
        reach = np.arcsinh(3 * self.highest)
        side = np.sinh(np.linspace(0.1, reach, max(12, int(4 * reach))))
        if self.has_zero:
            side = np.append([0.003, 0.03], side)
        return np.concatenate([-side[::-1], side])

    def thinned(self, most: int) -> Array:
        first = 1 if self.has_zero else 0
        places = np.log(self.z.imag[first:])
        kept = np.arange(len(places))
        while len(kept) > most:
            gaps_without = places[kept[2:]] - places[kept[:-2]]
            kept = np.delete(kept, 1 + gaps_without.argmin())
        return first + kept


@dataclass(frozen=True, eq=False)
class RealAxisNodes(Nodes):
    """Rising points z = ω + i, in units of the broadening. For both axes, points z = iω come before them.

    A peak has the same width anywhere on the line, so u is linear in ε among the real frequencies. Outside
    of them it grows as the logarithm of the distance.
    """

    first_real: int  # the index of the first node on the line
    window: tuple[float, float] | None  # the energies that are allowed
    peaks: Array  # the energies on the line at which a new pole is worth a try

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return float(self.z[self.first_real].real), float(self.z[-1].real)

    @property
    def highest(self) -> float:
        return max(map(abs, self._ends))

    def position(self, energies: Array) -> Array:
        inside = np.clip(energies, *self._ends)
        return inside / PEAK_WIDTH + np.arcsinh((energies - inside) / PEAK_WIDTH)

    def energy(self, positions: Array) -> Array:
        inside = np.clip(PEAK_WIDTH * positions, *self._ends)
        return inside + PEAK_WIDTH * np.sinh(positions - inside / PEAK_WIDTH)

    def energy_derivatives(self, energies: Array) -> tuple[Array, Array]:
        outside = energies - np.clip(energies, *self._ends)
        return np.hypot(PEAK_WIDTH, outside), outside

    @cached_property
    def trial_energies(self) -> Array:
        lowest, highest = self._ends
        distances = np.geomspace(PEAK_WIDTH, 3 * (highest - lowest) + PEAK_WIDTH, OUTER_TRIALS)
        energies = [lowest - distances, self.peaks, highest + distances]
        # Imaginary frequencies under the broadening resolve more near zero than the line does.
        fine = self.z.imag[(self.z.imag > 0) & (self.z.imag < 1)]
        if len(fine):
            side = np.geomspace(fine[0] / 2, 1, OUTER_TRIALS)
            energies += [-side, side]
        return np.unique(self.confine(np.concatenate(energies)))

    def thinned(self, most: int) -> Array:
        return np.unique(np.linspace(self.first_real, len(self.z) - 1, most).round().astype(int))

    def confine(self, energies: Array) -> Array:
        if self.window is not None:
            energies = np.clip(energies, *self.window)
        return super().confine(energies)

    def held(self, energies: Array, gradient: Array) -> Array:
        if self.window is None:
            return super().held(energies, gradient)
        lowest, highest = self.window
        at_lowest = (energies < lowest + AT_EDGE) & (gradient > 0)
        return at_lowest | ((energies > highest - AT_EDGE) & (gradient < 0))
