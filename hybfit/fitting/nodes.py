"""The nodes z_n on which the cost of a bath is taken, and the variable in which its energies move.

    cost = Σ_n g_n ‖Δ(z_n) − Σ_l X_l / (z_n − ε_l)‖²

The search knows the nodes only through `Nodes`, so a new kernel is a new subclass. An energy moves in its
position u, which is chosen so that a step of 1 changes the kernel about equally wherever the pole lies.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hybfit.core.arrays import Array, squared_norm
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


# The highest frequency of a panel is at most this many times its lowest.
PANEL_RATIO = 4.0
# The nodes of one panel. The polynomials through them follow every kernel to about 1e-12.
PANEL_NODES = 18
# Beyond this condition number, a panel's points are too clustered to carry a polynomial of full degree.
MAX_CONDITION = 1e3


class Compressed(NamedTuple):
    omega: Array  # the nodes Ω
    roots: Array  # √G
    values: Array  # √G Δ̃, of shape (nodes, elements)
    floor: float  # the constant


def compress(omega: Array, roots: Array, values: Array) -> Compressed:
    """Replace a long frequency grid by a few dozen weighted nodes with the same cost function.

    `omega` rises, `roots` is √g, and `values` is √g Δ, of shape (frequencies, elements).

    In x = log ω every kernel 1/(iω − λ) is analytic in the strip |Im x| < π/2, whatever λ. On a panel
    of ratio 4 it is therefore a polynomial of degree 17 to about 1e-12. The Gauss rule of the panel's own
    points sums products of such polynomials exactly, so for any bath

        Σ_n g_n ‖Δ_n − fit(ω_n)‖² = Σ_j G_j ‖Δ̃_j − fit(Ω_j)‖² + const,

    where Δ̃ is the least-squares polynomial of the data.
    """
    panels = []
    stop = len(omega)
    while stop > 0:
        start = int(np.searchsorted(omega, omega[stop - 1] / PANEL_RATIO))
        panels.append(_panel(omega[start:stop], roots[start:stop], values[start:stop]))
        stop = start
    panels.reverse()
    return Compressed(
        omega=np.concatenate([panel.omega for panel in panels]),
        roots=np.concatenate([panel.roots for panel in panels]),
        values=np.concatenate([panel.values for panel in panels]),
        floor=sum(panel.floor for panel in panels),
    )


def _panel(omega: Array, roots: Array, values: Array) -> Compressed:
    """The Gauss rule of one panel. One with few or clustered points is left as it is."""
    unchanged = Compressed(omega, roots, values, 0.0)
    if len(omega) < 2 * PANEL_NODES:
        return unchanged
    logs = np.log(omega)
    centre = (logs[-1] + logs[0]) / 2
    half_width = (logs[-1] - logs[0]) / 2
    basis = _chebyshev((logs - centre) / half_width, roots)
    moments = basis[:-1] @ basis.T
    gram = moments[:, :-1]
    spectrum = np.linalg.eigvalsh(gram)
    if spectrum[0] * MAX_CONDITION**2 < spectrum[-1]:
        return unchanged
    # Golub-Welsch: the nodes are the eigenvalues of x in the orthonormal polynomials.
    orthonormal = solve_triangular(np.linalg.cholesky(gram), np.eye(PANEL_NODES), lower=True)
    times_x = 0.5 * (moments[:, 1:] + moments[:, np.abs(np.arange(PANEL_NODES) - 1)])
    nodes, vectors = np.linalg.eigh(orthonormal @ times_x @ orthonormal.T)
    to_nodes = (vectors * np.sign(vectors[0])).T @ orthonormal
    numbers = np.ascontiguousarray(values).view(float)
    reduced = to_nodes @ (basis[:-1] @ numbers)
    lost = basis[:-1].T @ (to_nodes.T @ reduced)
    lost -= numbers
    return Compressed(
        np.exp(centre + half_width * nodes),
        to_nodes @ moments[:, 0],
        reduced.view(complex),
        squared_norm(lost),
    )


def _chebyshev(x: Array, roots: Array) -> Array:
    """√g T_k(x) for the degrees k from 0 to `PANEL_NODES`, as rows."""
    basis = np.empty((PANEL_NODES + 1, len(x)))
    basis[0] = roots
    basis[1] = roots * x
    twice_x = 2 * x
    for degree in range(2, PANEL_NODES + 1):
        basis[degree] = twice_x * basis[degree - 1] - basis[degree - 2]
    return basis
