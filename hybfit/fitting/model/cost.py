"""The cost of a bath, and the nodes on which it is taken.

    cost = Σ_n g_n ‖Δ(z_n) − Σ_l X_l / (z_n − ε_l)‖²

The searches know the nodes z_n only through `Nodes`. So this module alone says where they lie, in which
variable an energy moves, and where a new pole is worth a try.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import FARTHEST_WITH_OFFSET

# A pole this many times the highest frequency is a constant already.
FARTHEST = 1e5
# With ω = 0 in the grid a pole keeps this distance from it.
NEAREST = 1e-9


@dataclass(frozen=True, eq=False)
class Nodes:
    """Points z = iω, in units in which the lowest positive ω is 1."""

    z: Array  # complex, by rising modulus
    roots: Array  # √g at each node
    offset: bool  # whether a fitted constant is projected out of the kernel
    farthest: float  # the largest |ε| allowed

    @classmethod
    def imaginary(cls, omega: Array, roots: Array, offset: bool, highest: float) -> "Nodes":
        """`highest` is the last frequency of the data, which the compressed `omega` need not have."""
        return cls(1j * omega, roots, offset, highest * (FARTHEST_WITH_OFFSET if offset else FARTHEST))

    @property
    def has_zero(self) -> bool:
        """Whether z = 0 is a node, so that no pole can lie there."""
        return bool(self.z[0] == 0)

    @property
    def highest(self) -> float:
        """The energy up to which the nodes resolve a spectrum."""
        return float(self.z[-1].imag)

    # An energy moves in its position u = asinh ε. A step of 1 in u changes the kernel about equally, whether
    # the pole lies near zero or far out.

    def position(self, energies: Array) -> Array:
        return np.arcsinh(energies)

    def energy(self, positions: Array) -> Array:
        return np.sinh(positions)

    def energy_derivatives(self, energies: Array) -> tuple[Array, Array]:
        """dε/du and d²ε/du²."""
        return np.sqrt(1 + energies**2), energies

    @cached_property
    def trial_energies(self) -> Array:
        """A grid that resolves every place where a new pole could help."""
        reach = np.arcsinh(3 * self.highest)
        side = np.sinh(np.linspace(0.1, reach, max(12, int(4 * reach))))
        if self.has_zero:
            side = np.append([0.003, 0.03], side)
        return np.concatenate([-side[::-1], side])

    def confine(self, energies: Array) -> Array:
        """The nearest energies at which the kernel is finite and not yet constant."""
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
