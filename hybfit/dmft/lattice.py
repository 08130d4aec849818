"""The square lattice or the chain with t = 1, tiled by clusters.

Site (x, y) of a cluster has the number x L_y + y.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit, real_number, whole_number
from hybfit.errors import InputError

# The axes along which each lattice extends; its default k points along each, for one site and for a cluster;
# and the most.
LATTICES = {"square": ((0, 1), 128, 32, 1024), "chain": ((1,), 2048, 512, 65_536)}
# Bounds the matrix elements that are inverted at once.
BATCH = 2_000_000


@dataclass(frozen=True)
class Hubbard:
    """H = −Σ_⟨ij⟩ c†c − tp Σ_⟨⟨ij⟩⟩ c†c − mu Σ n + U Σ n↑n↓, on the `lattice` "square" or "chain".

    `mu` defaults to U/2. `nk` is the number of points along each axis of the reduced zone.
    """

    cluster: tuple[int, int]
    U: float
    mu: float | None = None
    tp: float = 0.0
    nk: int | None = None
    lattice: str = "square"

    def __post_init__(self) -> None:
        if len(self.cluster) != 2:
            raise InputError(f"--cluster must be two lengths, not {self.cluster!r}")
        object.__setattr__(self, "cluster", tuple(whole_number("cluster", each, 1) for each in self.cluster))
        check_limit("orbitals", self.size)
        if self.lattice not in LATTICES:
            raise InputError(f"--lattice must be {' or '.join(LATTICES)}, not {self.lattice!r}")
        axes, for_site, for_cluster, most = LATTICES[self.lattice]
        if 0 not in axes and self.cluster[0] > 1:
            raise InputError(f"--lattice {self.lattice} takes clusters 1xL, such as 1x{self.size}")
        mu = real_number("U", self.U) / 2 if self.mu is None else self.mu
        for name, value in (("U", self.U), ("mu", mu), ("tp", self.tp)):
            if abs(real_number(name, value)) > 1e4:
                raise InputError(f"--{name} {value:g}: the limit is 10,000 t")
            object.__setattr__(self, name, float(value))
        nk = whole_number(
            "nk", (for_site if self.size == 1 else for_cluster) if self.nk is None else self.nk, 2
        )
        if nk > most:
            raise InputError(f"--nk {nk}: the limit is {most}")
        object.__setattr__(self, "nk", nk)

    @property
    def size(self) -> int:
        return self.cluster[0] * self.cluster[1]

    @property
    def boundary(self) -> int:
        """The number of sites that hop out of the cluster."""
        return len({site for site, _, shift, amplitude in self._hops if amplitude and shift.any()})

    @property
    def axes(self) -> tuple[int, ...]:
        return LATTICES[self.lattice][0]

    @property
    def path(self) -> dict[str, list[Any]]:
        """The names and momenta of the corners along which spectra are drawn."""
        if len(self.axes) == 1:
            return {"names": ["Γ", "X"], "momenta": [[0, 0], [0, np.pi]]}
        return {"names": ["Γ", "X", "M", "Γ"], "momenta": [[0, 0], [np.pi, 0], [np.pi, np.pi], [0, 0]]}

    def reflections(self) -> list[Array]:
        """The mirror images of the cluster that move any site, as permutations."""
        sites = np.arange(self.size).reshape(self.cluster)
        images = [sites[::-1], sites[:, ::-1]] + [sites.T] * (self.cluster[0] == self.cluster[1])
        return [each.ravel() for each in images if (each != sites).any()]

    def sketch(self) -> Bath:
        """A bath with the structure of this cluster's: real, and coupled to several sites at once."""
        return Bath(np.ones(1), np.ones((1, self.size)))

    @cached_property
    def positions(self) -> Array:
        return np.argwhere(np.ones(self.cluster))

    @cached_property
    def _hops(self) -> list[tuple[int, int, Array, float]]:
        """Each hop's two sites, the shift between their clusters, and its amplitude."""
        near = [sign * np.eye(2, dtype=int)[axis] for axis in self.axes for sign in (1, -1)]
        diagonal = [np.array([x, y]) for x in (1, -1) for y in (1, -1)]
        further = diagonal if len(self.axes) == 2 else [2 * step for step in near]
        hops = []
        for site, position in enumerate(self.positions):
            for step, amplitude in [(each, -1.0) for each in near] + [(each, -self.tp) for each in further]:
                x, y = inside = (position + step) % self.cluster
                hops.append((site, x * self.cluster[1] + y, position + step - inside, amplitude))
        return hops

    @cached_property
    def hopping(self) -> Array:
        """h_C − μ, the part inside one cluster."""
        matrix = np.diag(np.full(self.size, self.mu)) * -1.0
        for site, other, shift, amplitude in self._hops:
            matrix[site, other] += 0 if shift.any() else amplitude
        return matrix

    def dispersion(self, momenta: Array) -> Array:
        """h(k) − μ; shape (len(momenta), N_c, N_c)."""
        matrices = np.tile(np.diag(np.full(self.size, self.mu)) * (-1 + 0j), (len(momenta), 1, 1))
        for site, other, shift, amplitude in self._hops:
            matrices[:, site, other] += amplitude * np.exp(1j * momenta @ shift)
        return matrices

    def local_green(self, z: Array, self_energy: Array) -> Array:
        """G_loc = ⟨[z + μ − h(k) − Σ]⁻¹⟩ over the reduced zone."""
        assert self.nk is not None
        counts = np.array([self.nk if axis in self.axes else 1 for axis in (0, 1)])
        points = np.argwhere(np.ones(counts))
        # G(−k) = G(k)ᵀ, so half of the zone is enough. The centre of an odd grid is its own partner.
        half = points[: (len(points) + 1) // 2]
        weights = np.where(2 * np.arange(len(half)) + 1 == len(points), 0.5, 1.0) / len(points)
        momenta = np.pi * (2 * half + 1 - counts) / counts / self.cluster
        shifted = z[:, None, None] * np.eye(self.size) - self_energy
        local = np.zeros_like(shifted)
        step = max(BATCH // shifted.size, 1)
        for start in range(0, len(momenta), step):
            inverse = shifted - self.dispersion(momenta[start : start + step])[:, None]
            green = 1 / inverse if self.size == 1 else np.linalg.inv(inverse)
            local += np.tensordot(weights[start : start + step], green, 1)
        return local + local.mT

    def hybridization(self, z: Array, self_energy: Array) -> Array:
        """Δ = z + μ − h_C − Σ − G_loc⁻¹."""
        shifted = z[:, None, None] * np.eye(self.size) - self_energy
        delta = shifted - self.hopping - np.linalg.inv(self.local_green(z, self_energy))
        return 0.5 * (delta + delta.mT)
