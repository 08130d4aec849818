"""The Hubbard model on a lattice, with the cluster that DMFT cuts out of it.

From a self-energy it gives the local G by a sum over its bands, and from that Δ and the density.
"""

import re
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hybfit.caller import called_with, spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit, whole_number
from hybfit.errors import InputError, Remedy
from hybfit.options.declaration import documents
from hybfit.options.dmft import Lattice, ModelOptions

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
        return matrix + 0.0  # which turns −0.0 into 0.0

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


@documents(ModelOptions)
@dataclass(frozen=True, init=False)
class Hubbard:
    """H = −Σ_⟨ij⟩ c†c − t′ Σ_⟨⟨ij⟩⟩ c†c − μ Σ n + U Σ n↑n↓, on a lattice and with the cluster of DMFT.

    Parameters
    ----------
    {options}

    Examples
    --------
    >>> from hybfit.dmft import Hubbard
    >>> model = Hubbard((1, 2), U=8)
    >>> model.mu, model.hopping.tolist()
    (4.0, [[-4.0, -1.0], [-1.0, -4.0]])
    >>> Hubbard((1, 1), U=4, lattice="bethe").size
    1
    """

    cluster: tuple[int, int]
    U: float
    mu: float
    tp: float
    nk: int | None
    lattice: Lattice

    def __init__(
        self,
        cluster: str | tuple[int, int] | None,
        U: float,
        mu: float | None = ModelOptions.mu,
        tp: float = ModelOptions.tp,
        nk: int | None = ModelOptions.nk,
        lattice: Lattice = ModelOptions.lattice,
    ) -> None:
        options = ModelOptions(cluster=cluster, U=U, mu=mu, tp=tp, nk=nk, lattice=lattice)
        with called_with(options.given, ModelOptions.names()):
            lengths = _cluster_lengths(options)
            if lattice == "bethe":
                _check_bethe(options, lengths)
            else:
                nk = _checked_nk(options, lengths)
        complete = {"cluster": lengths, "U": float(U), "mu": float(U / 2 if mu is None else mu)}
        # A frozen class allows no plain assignment.
        vars(self).update(complete, tp=float(tp), nk=nk, lattice=lattice)

    @cached_property
    def bands(self) -> TiledLattice | BetheLattice:
        """The model without its interaction."""
        if self.lattice == "bethe":
            return BetheLattice(self.mu)
        assert self.nk is not None
        return TiledLattice(GEOMETRIES[self.lattice], self.cluster, self.mu, self.tp, self.nk)

    @property
    def size(self) -> int:
        """N_c, the number of sites in the cluster."""
        return self.cluster[0] * self.cluster[1]

    @property
    def hopping(self) -> Array:
        """h_C − μ, the one-body terms inside the cluster, of shape (N_c, N_c)."""
        return self.bands.hopping

    @property
    def positions(self) -> Array:
        """(x, y) for each site of the cluster, of shape (N_c, 2)."""
        return cluster_positions(self.cluster)

    @property
    def keywords(self) -> dict[str, Any]:
        """Its parameters, in the types that JSON has."""
        return asdict(self) | {"cluster": list(self.cluster)}

    def reflections(self) -> list[Array]:
        """The mirror images of the cluster that move any site, as permutations."""
        sites = np.arange(self.size).reshape(self.cluster)
        images = [sites[::-1], sites[:, ::-1]]
        if self.cluster[0] == self.cluster[1]:
            images.append(sites.T)
        return [image.ravel() for image in images if (image != sites).any()]

    def sketch(self) -> Bath:
        """A bath with the structure of this cluster's: real, and coupled to all sites at once."""
        return Bath(np.ones(1), np.ones((1, self.size)))

    def local_green(self, z: Array, self_energy: Array) -> Array:
        """G_loc = ⟨[z + μ − h(k) − Σ]⁻¹⟩. Σ and the result have the shape (len(z), N_c, N_c)."""
        return self.bands.local_green(z[:, None, None] * np.eye(self.size) - self_energy)

    def hybridization(self, z: Array, self_energy: Array) -> Array:
        """Δ = z + μ − h_C − Σ − G_loc⁻¹, in the same shape."""
        shifted = z[:, None, None] * np.eye(self.size) - self_energy
        delta = shifted - self.hopping - np.linalg.inv(self.bands.local_green(shifted))
        return 0.5 * (delta + delta.swapaxes(-1, -2))


def _cluster_lengths(options: ModelOptions) -> tuple[int, int]:
    cluster = options.cluster
    if cluster is None and options.lattice == "bethe":
        return 1, 1
    if cluster is None:
        raise InputError(
            f"the {options.lattice} lattice needs a cluster",
            Remedy.use("for a single site", cluster="1x1"),
            code="missing-option",
        )
    lengths: Any = cluster
    if isinstance(cluster, str):
        match = re.fullmatch(r"(\d{1,6})[xX×](\d{1,6})", cluster, re.ASCII)
        lengths = [int(length) for length in match.groups()] if match else []
    try:
        first, second = lengths
    except (TypeError, ValueError):
        raise InputError(
            f"{spell('cluster', cluster)}: expected two lengths, such as 2x2", code="invalid-option"
        ) from None
    first, second = whole_number("cluster", first, 1), whole_number("cluster", second, 1)
    check_limit("orbitals", first * second)
    return first, second


def _check_bethe(options: ModelOptions, cluster: tuple[int, int]) -> None:
    bethe = spell("lattice", "bethe")
    if cluster != (1, 1):
        raise InputError(
            f"{bethe} has infinitely many neighbours, for which a single site is exact",
            Remedy.use(cluster="1x1"),
            code="conflicting-options",
        )
    for option, reason in (("tp", "hops to nearest neighbours only"), ("nk", "has no k points")):
        if option in options.given:
            raise InputError(f"{bethe} {reason}", Remedy.leave_out(option), code="conflicting-options")


def _checked_nk(options: ModelOptions, cluster: tuple[int, int]) -> int:
    """The number of k points, once the lattice is known to take this cluster."""
    geometry = GEOMETRIES[options.lattice]
    size = cluster[0] * cluster[1]
    if 0 not in geometry.axes and cluster[0] > 1:
        raise InputError(
            f"{spell('lattice', options.lattice)} takes clusters 1xL",
            Remedy.use(cluster=f"1x{size}"),
            code="conflicting-options",
        )
    if options.nk is None:
        return 4 * geometry.default_nk if size == 1 else geometry.default_nk
    if options.nk > geometry.most_nk:
        raise InputError(f"{spell('nk', options.nk)}: the limit is {geometry.most_nk}", code="limit-exceeded")
    return int(options.nk)


# The lattice's density, n = 1 + (2/π) ∫₀^∞ Re tr G_loc(iω) dω / N_c, and the μ that gives a certain one.

# The nodes of Gauss's rule in θ, with ω = scale · tan θ. They crowd at 0, where a metal has its structure.
QUADRATURE_NODES = 20


def _quadrature(model: Hubbard) -> tuple[Array, Array]:
    """The frequencies and the weights of the integral."""
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    angles = np.pi / 4 * (nodes + 1)
    scale = 2 + abs(model.U) / 4
    return scale * np.tan(angles), scale * np.pi / 4 * weights / np.cos(angles) ** 2


def density_frequencies(model: Hubbard) -> Array:
    """The points iω at which the functions below need Σ."""
    omega, _ = _quadrature(model)
    return 1j * omega


def lattice_density(model: Hubbard, self_energy: Array) -> float:
    """The electrons of both spins on each site."""
    omega, weights = _quadrature(model)
    trace = np.einsum("nii->n", model.local_green(1j * omega, self_energy)).real
    return float(1 + 2 / np.pi * weights @ trace / model.size)


def at_density(model: Hubbard, self_energy: Array, density: float, tolerance: float) -> Hubbard:
    """The model with the nearest μ at which this Σ gives `density`. Within `tolerance` of that, μ stays."""
    from scipy.optimize import brentq

    def excess(mu: float) -> float:
        return lattice_density(replace(model, mu=mu), self_energy) - density

    first_excess = excess(model.mu)
    if abs(first_excess) <= tolerance:
        return model
    # Steps that double find an interval in which the excess changes its sign.
    near, step = model.mu, -4 * first_excess
    while excess(near + step) * first_excess > 0:
        near, step = near + step, 2 * step
    return replace(model, mu=float(brentq(excess, near, near + step, xtol=1e-7)))
