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
from scipy.linalg.lapack import dtrtri

from hybfit.core.arrays import Array, squared_norm
from hybfit.core.limits import FARTHEST_WITH_OFFSET
from hybfit.fitting import tuning

# A pole this many times the highest frequency is a constant already.
FARTHEST = 1e5
# With ω = 0 in the grid a pole keeps this distance from it.
NEAREST = 1e-9
# A bosonic mode stays above this share of the lowest positive frequency, where its coupling is still finite.
SOFTEST_MODE = 1e-4
# The full width of a site's peak on the real axis, in units of the broadening. There it is the unit of u.
PEAK_WIDTH = 2.0
# A pole this close to a limit, in its position u, lies on it.
AT_LIMIT = 1e-6
# The highest frequency of a panel of the compressed grid is at most this many times its lowest.
PANEL_RATIO = 4.0
# The nodes of one panel. The polynomials through them follow every kernel to about 1e-12.
PANEL_NODES = 18
# Beyond this condition number, a panel's points are too clustered to carry a polynomial of full degree.
MAX_CONDITION = 1e3


def energy_limits(highest: float, offset: bool) -> tuple[float, float]:
    """The energies that are allowed for data that reach up to the frequency `highest`."""
    farthest = highest * (FARTHEST_WITH_OFFSET if offset else FARTHEST)
    return -farthest, farthest


class Emphasis(NamedTuple):
    """How a projection of a large bath weighs the nodes. `starts` explains the choices."""

    roots: Array  # the square roots of the weights
    is_one_sided: bool = False
    keeps_gap: bool = False  # whether positive and negative energies are projected apart

    @property
    def is_plain(self) -> bool:
        return not self.is_one_sided and not self.keeps_gap


@dataclass(frozen=True, eq=False)
class Nodes(ABC):
    """Weighted points, in the units of one problem."""

    z: Array  # complex, of shape (nodes,)
    roots: Array  # √g at each node
    offset: bool  # whether a fitted constant is projected out of the kernel
    limits: tuple[float, float]  # the lowest and the highest energy that a site may have

    @property
    def has_zero(self) -> bool:
        """Whether z = 0 is a node, so that no pole can lie there. It would be the first."""
        return bool(self.z[0] == 0)

    @abstractmethod
    def position(self, energies: Array) -> Array:
        """u(ε)."""

    @abstractmethod
    def energy(self, positions: Array) -> Array:
        """ε(u)."""

    @abstractmethod
    def energy_derivatives(self, energies: Array) -> tuple[Array, Array]:
        """dε/du and d²ε/du²."""

    @property
    @abstractmethod
    def trial_energies(self) -> Array:
        """A rising grid that resolves every place where a new pole could help."""

    @property
    @abstractmethod
    def emphases(self) -> list[Emphasis]:
        """One for each start of the search, the most promising first."""

    @abstractmethod
    def to_upper_half_plane(self, values: Array) -> tuple[Array, Array]:
        """From Δ on the nodes: points with Im z > 0, and there a function that has the poles of Δ."""

    def from_upper_half_plane(self, energies: Array, couplings: Array) -> tuple[Array, Array]:
        """The bath of Δ, from that of the function that `to_upper_half_plane` has returned."""
        return energies, couplings

    def confine(self, energies: Array) -> Array:
        """The nearest energies that are allowed. There the kernel is finite and not yet constant."""
        energies = np.minimum(np.maximum(energies, self.limits[0]), self.limits[1])
        if self.has_zero:
            energies = np.copysign(np.maximum(np.abs(energies), NEAREST), energies)
        return energies

    def shifted(self, energies: Array, step: Array) -> Array:
        """The energies after a step in their positions, within their limits."""
        return self.confine(self.energy(self.position(energies) + step))

    def held(self, energies: Array, gradient: Array) -> Array:
        """Which energies the gradient of the cost presses against a limit."""
        lowest, highest = self._inner_limits
        return np.where(gradient > 0, energies < lowest, energies > highest)

    def resolvent(self, energies: Array) -> Array:
        """1 / (z − ε), of shape energies.shape + (nodes,)."""
        return 1 / (self.z - energies[..., None])

    def kernel(self, energies: Array, derivatives: int = 0) -> Array:
        """√g / (z − ε) and its derivatives by ε, less any constant, with Re and Im side by side.

        The shape is (derivatives + 1, energies, 2 × nodes).
        """
        inverse = self.resolvent(energies)
        terms = np.empty((derivatives + 1, *inverse.shape), complex)
        np.multiply(inverse, self.roots, out=terms[0])
        for order in range(1, derivatives + 1):
            np.multiply(terms[order - 1], order * inverse, out=terms[order])
        if self.offset:
            terms -= (terms.real @ self.roots / (self.roots @ self.roots))[..., None] * self.roots
        return terms.view(float)

    def unit_kernel(self, energies: Array) -> tuple[Array, Array]:
        """Each row k of the kernel as k / ‖k‖, with its first two derivatives by u. Also d log ‖k‖ / dε."""
        kernel = self.kernel(energies, 2)
        products = np.einsum("alz,blz->abl", kernel[:2], kernel)[..., None]
        squares = products[0, 0]
        growth, bend = products[0, 1] / squares, (products[1, 1] + products[0, 2]) / squares
        kernel /= np.sqrt(squares)
        value, first, second = kernel
        rate, acceleration = self.energy_derivatives(energies[:, None])
        slope = first - growth * value
        curve = second - 2 * growth * first + (3 * growth**2 - bend) * value
        kernel[1], kernel[2] = rate * slope, rate**2 * curve + acceleration * slope
        return kernel, growth

    @cached_property
    def _inner_limits(self) -> Array:
        return self.energy(self.position(np.array(self.limits)) + np.array([AT_LIMIT, -AT_LIMIT]))


@dataclass(frozen=True, eq=False)
class ImaginaryNodes(Nodes):
    """Rising points z = iω, in units in which the lowest positive ω of the data is 1. Here u = asinh ε."""

    def position(self, energies: Array) -> Array:
        return np.arcsinh(energies)

    def energy(self, positions: Array) -> Array:
        return np.sinh(positions)

    def energy_derivatives(self, energies: Array) -> tuple[Array, Array]:
        return np.sqrt(1 + energies**2), energies

    @cached_property
    def trial_energies(self) -> Array:
        reach = np.arcsinh(3 * self.z[-1].imag)
        side = np.sinh(np.linspace(0.1, reach, max(12, int(4 * reach))))
        if self.has_zero:
            side = np.append([0.003, 0.03], side)
        return np.concatenate([-side[::-1], side])

    @cached_property
    def emphases(self) -> list[Emphasis]:
        """The misfit of a projection grows with ω for the same error δC(iω), which is what it minimises.

        So without a factor ω in the weights, the lowest frequencies would draw all sites to themselves.
        """
        even = self.roots * np.sqrt(np.maximum(self.z.imag, 1))
        # The share of all lower weights that a node has. On a regular grid that is its step in log ω.
        shares = self.roots / np.sqrt(np.cumsum(self.roots**2))
        lower = even * np.sqrt(shares / self.roots)
        return [
            Emphasis(shares * np.sqrt(np.maximum(self.z.imag, 1)), is_one_sided=True),
            Emphasis(lower, keeps_gap=True),
            Emphasis(even, is_one_sided=True),
            Emphasis(even),
        ]

    def to_upper_half_plane(self, values: Array) -> tuple[Array, Array]:
        first = 1 if self.has_zero else 0
        return self.z[first:], values[first:]


@dataclass(frozen=True, eq=False)
class RealAxisNodes(Nodes):
    """Rising points z = ω + i, in units of the broadening. For both axes, points z = iω come before them.

    A peak has the same width anywhere on the line, so u is linear in ε among the real frequencies. Outside
    of them it grows as the logarithm of the distance.
    """

    first_real: int  # the index of the first node on the line
    peaks: Array  # the energies on the line at which a new pole is worth a try

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return float(self.z[self.first_real].real), float(self.z[-1].real)

    def position(self, energies: Array) -> Array:
        inside = np.minimum(np.maximum(energies, self._ends[0]), self._ends[1])
        return inside / PEAK_WIDTH + np.arcsinh((energies - inside) / PEAK_WIDTH)

    def energy(self, positions: Array) -> Array:
        inside = np.minimum(np.maximum(PEAK_WIDTH * positions, self._ends[0]), self._ends[1])
        return inside + PEAK_WIDTH * np.sinh(positions - inside / PEAK_WIDTH)

    def energy_derivatives(self, energies: Array) -> tuple[Array, Array]:
        outside = energies - np.minimum(np.maximum(energies, self._ends[0]), self._ends[1])
        return np.hypot(PEAK_WIDTH, outside), outside

    @cached_property
    def trial_energies(self) -> Array:
        lowest, highest = self._ends
        distances = np.geomspace(PEAK_WIDTH, 3 * (highest - lowest) + PEAK_WIDTH, 8)
        energies = [lowest - distances, self.peaks, highest + distances]
        # Imaginary frequencies under the broadening resolve more near zero than the line does.
        fine = self.z.imag[(self.z.imag > 0) & (self.z.imag < 1)]
        if len(fine):
            side = np.geomspace(fine[0] / 2, 1, 8)
            energies += [-side, side]
        return np.unique(self.confine(np.concatenate(energies)))

    @cached_property
    def emphases(self) -> list[Emphasis]:
        if not self.first_real:
            return [Emphasis(self.roots)]
        is_imaginary = np.arange(len(self.z)) < self.first_real
        return [
            Emphasis(self.roots * np.where(is_imaginary, factor, 1)) for factor in tuning.IMAGINARY_FACTORS
        ]

    def to_upper_half_plane(self, values: Array) -> tuple[Array, Array]:
        return self.z[self.first_real :], values[self.first_real :]


@dataclass(frozen=True, eq=False)
class BosonNodes(Nodes):
    """The points z = −ν² of rising ν, in units in which the lowest positive ν is 1. Here u = log Ω.

    A mode adds −2Ω g gᵀ / (ν² + Ω²) to U(iν). That is a site with the energy Ω² and the couplings √(2Ω) g.
    """

    def position(self, energies: Array) -> Array:
        return 0.5 * np.log(energies)

    def energy(self, positions: Array) -> Array:
        return np.exp(2 * positions)

    def energy_derivatives(self, energies: Array) -> tuple[Array, Array]:
        return 2 * energies, 4 * energies

    @cached_property
    def trial_energies(self) -> Array:
        return self.energy(np.arange(np.log(0.03), 0.5 * np.log(-9 * self.z[-1].real), 0.25))

    @cached_property
    def emphases(self) -> list[Emphasis]:
        """As for `ImaginaryNodes`, with ν² in place of ω."""
        distances = np.maximum(-self.z.real, 1)
        return [Emphasis(self.roots * distances**power) for power in (0.25, 0.5, 0)]

    def to_upper_half_plane(self, values: Array) -> tuple[Array, Array]:
        """iν U(iν) is a Δ with half of each mode at ±Ω. An offset has to go first.

        The divided difference from the last node is such a U without it, whose residues are those of U over
        Ω² − z at that node.
        """
        z = self.z.real
        if self.offset:
            z, values = z[:-1], (values[:-1] - values[-1]) / (z[:-1] - z[-1])[:, None, None]
        points = 1j * np.sqrt(-z[z < 0])
        return points, points[:, None, None] * values[z < 0]

    def from_upper_half_plane(self, energies: Array, couplings: Array) -> tuple[Array, Array]:
        squares = np.maximum(energies**2, self.limits[0])
        if self.offset:
            couplings = couplings * np.sqrt(squares - self.z[-1].real)[:, None]
        return squares, couplings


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
    orthonormal = dtrtri(np.linalg.cholesky(gram), lower=True)[0]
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
