"""The lattices without the interaction: their bands, and the sum over them that gives the local G."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array

# The most matrix elements that are inverted at once, which bounds the memory.
BATCH = 2_000_000
# Below about this frequency over the number of k points, G shows that the points are discrete.
K_SPACING = 2.5
# The number of steps along the path of a spectrum.
PATH_STEPS = 120


class BandPath(NamedTuple):
    """The points at which a spectrum is computed."""

    momenta: Array  # shape (points, 2), or (points, 0) on a lattice that has none
    distance: Array  # along the path, shape (points,)
    corners: Array  # the distances of the points that have a label
    labels: tuple[str, ...]
    hamiltonians: Array  # h(k) − μ, shape (points, N_c, N_c)
    waves: Array  # exp(ik·r) on the cluster, shape (points, N_c)


class Geometry(NamedTuple):
    """What sets one periodic lattice apart from another."""

    axes: tuple[int, ...]  # along which it extends
    nearest: tuple[tuple[int, int], ...]  # the steps of the hopping t
    next_nearest: tuple[tuple[int, int], ...]  # the steps of t′
    path: tuple[tuple[str, float, float], ...]  # the name and the momentum of each corner, in units of π
    default_nk: int  # for a cluster. A single site has a larger zone, and gets four times as many
    most_nk: int


GEOMETRIES = {
    "square": Geometry(
        axes=(0, 1),
        nearest=((1, 0), (-1, 0), (0, 1), (0, -1)),
        next_nearest=((1, 1), (1, -1), (-1, 1), (-1, -1)),
        path=(("Γ", 0, 0), ("X", 1, 0), ("M", 1, 1), ("Γ", 0, 0)),
        default_nk=32,
        most_nk=1024,
    ),
    "chain": Geometry(
        axes=(1,),
        nearest=((0, 1), (0, -1)),
        next_nearest=((0, 2), (0, -2)),
        path=(("Γ", 0, 0), ("X", 0, 1)),
        default_nk=512,
        most_nk=65_536,
    ),
}


class Hop(NamedTuple):
    site: int
    target: int
    shift: Array  # from the cluster of the site to that of the target
    amplitude: float


def cluster_positions(cluster: tuple[int, int]) -> Array:
    """(x, y) for each site, in the order of their numbers x L_y + y."""
    return np.argwhere(np.ones(cluster))


@dataclass(frozen=True, eq=False)
class TiledLattice:
    """A periodic lattice with t = 1, tiled by clusters of N_c sites."""

    geometry: Geometry
    cluster: tuple[int, int]
    mu: float
    tp: float
    nk: int

    @property
    def size(self) -> int:
        return self.cluster[0] * self.cluster[1]

    @property
    def boundary(self) -> int:
        """The number of sites that hop out of the cluster."""
        return len({hop.site for hop in self._hops if hop.amplitude and hop.shift.any()})

    @property
    def resolution(self) -> float:
        """The lowest frequency at which the sum over k stands for the integral."""
        return K_SPACING / (self.nk * min(self.cluster[axis] for axis in self.geometry.axes))

    @cached_property
    def hopping(self) -> Array:
        """h_C − μ, the part of the one-body terms that stays inside a cluster."""
        matrix = -self.mu * np.eye(self.size)
        for hop in self._hops:
            if not hop.shift.any():
                matrix[hop.site, hop.target] += hop.amplitude
        return matrix + 0.0

    def dispersion(self, momenta: Array) -> Array:
        """h(k) − μ, of shape (len(momenta), N_c, N_c)."""
        matrices = np.tile(-self.mu * np.eye(self.size, dtype=complex), (len(momenta), 1, 1))
        for hop in self._hops:
            matrices[:, hop.site, hop.target] += hop.amplitude * np.exp(1j * momenta @ hop.shift)
        return matrices

    def local_green(self, shifted: Array) -> Array:
        """The mean of [shifted + μ − h(k)]⁻¹ over the reduced zone, for a stack of matrices z − Σ."""
        momenta, weights = self._half_zone()
        half = np.zeros_like(shifted)
        step = max(BATCH // shifted.size, 1)
        for start in range(0, len(momenta), step):
            batch = slice(start, start + step)
            inverse = shifted - self.dispersion(momenta[batch])[:, None]
            green = 1 / inverse if self.size == 1 else np.linalg.inv(inverse)
            half += np.tensordot(weights[batch], green, 1)
        # The other half of the zone has G(−k) = G(k)ᵀ.
        return half + half.swapaxes(-1, -2)

    def band_path(self) -> BandPath:
        labels = tuple(label for label, _, _ in self.geometry.path)
        corners = np.pi * np.array([(kx, ky) for _, kx, ky in self.geometry.path])
        steps_per_leg = PATH_STEPS // (len(corners) - 1)
        legs = np.arange(PATH_STEPS + 1) / steps_per_leg
        momenta = np.column_stack([np.interp(legs, range(len(corners)), values) for values in corners.T])
        distance = np.append(0, np.cumsum(np.linalg.norm(np.diff(momenta, axis=0), axis=1)))
        waves = np.exp(1j * momenta @ cluster_positions(self.cluster).T)
        return BandPath(momenta, distance, distance[::steps_per_leg], labels, self.dispersion(momenta), waves)

    def _half_zone(self) -> tuple[Array, Array]:
        """One of each pair of momenta ±k in the reduced zone, and their weights, which add up to 1/2."""
        counts = np.array([self.nk if axis in self.geometry.axes else 1 for axis in (0, 1)])
        points = np.argwhere(np.ones(counts))
        half = points[: (len(points) + 1) // 2]
        weights = np.ones(len(half)) / len(points)
        if len(points) % 2 == 1:
            # The centre of an odd grid is its own partner.
            weights[-1] /= 2
        return np.pi * (2 * half + 1 - counts) / counts / self.cluster, weights

    @cached_property
    def _hops(self) -> list[Hop]:
        amplitudes = dict.fromkeys(self.geometry.nearest, -1.0)
        amplitudes |= dict.fromkeys(self.geometry.next_nearest, -self.tp)
        hops = []
        for site, position in enumerate(cluster_positions(self.cluster)):
            for step, amplitude in amplitudes.items():
                folded = (position + step) % self.cluster
                target = folded[0] * self.cluster[1] + folded[1]
                hops.append(Hop(site, target, position + step - folded, amplitude))
        return hops


@dataclass(frozen=True, eq=False)
class BetheLattice:
    """One site of the Bethe lattice, whose density of states is a semicircle from −2t to 2t."""

    mu: float
    boundary = 1
    resolution = 0.0

    @property
    def hopping(self) -> Array:
        return np.array([[0.0 - self.mu]])

    def local_green(self, shifted: Array) -> Array:
        """The root of t² G² − ζ G + 1 that falls off as 1/ζ, with ζ = shifted + μ. Then Δ = t² G."""
        zeta = shifted + self.mu
        return np.asarray(2 / (zeta + np.sqrt(zeta - 2) * np.sqrt(zeta + 2)))

    def band_path(self) -> BandPath:
        """There are no momenta, so the path runs along the band energy ε."""
        energies = np.linspace(-2, 2, PATH_STEPS + 1)
        return BandPath(
            momenta=np.zeros((len(energies), 0)),
            distance=energies,
            corners=np.array([-2.0, 0.0, 2.0]),
            labels=("ε = −2t", "0", "2t"),
            hamiltonians=(energies - self.mu)[:, None, None],
            waves=np.ones((len(energies), 1)),
        )
