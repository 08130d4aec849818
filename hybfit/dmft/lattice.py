"""The square lattice with t = 1, tiled by clusters. Site (x, y) of a cluster has the number x L_y + y."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybfit.arrays import Array
from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.limits import check_limit, real_number, whole_number

MOST_NK = 1024
# Bounds the matrix elements that are inverted at once.
BATCH = 2_000_000


@dataclass(frozen=True)
class Hubbard:
    """H = −Σ_⟨ij⟩ c†c − tp Σ_⟨⟨ij⟩⟩ c†c − mu Σ n + U Σ n↑n↓, with `nk` × `nk` points in the reduced zone.

    `mu` defaults to U/2, and `nk` to 32, or 128 for a single site.
    """

    cluster: tuple[int, int]
    U: float
    mu: float | None = None
    tp: float = 0.0
    nk: int | None = None

    def __post_init__(self) -> None:
        if len(self.cluster) != 2:
            raise InputError(f"--cluster must be two lengths, not {self.cluster!r}")
        object.__setattr__(self, "cluster", tuple(whole_number("cluster", each, 1) for each in self.cluster))
        check_limit("orbitals", self.size)
        mu = real_number("U", self.U) / 2 if self.mu is None else self.mu
        for name, value in (("U", self.U), ("mu", mu), ("tp", self.tp)):
            if abs(real_number(name, value)) > 1e4:
                raise InputError(f"--{name} {value:g}: the limit is 10,000 t")
            object.__setattr__(self, name, float(value))
        nk = whole_number("nk", (128 if self.size == 1 else 32) if self.nk is None else self.nk, 2)
        if nk > MOST_NK:
            raise InputError(f"--nk {nk}: the limit is {MOST_NK}")
        object.__setattr__(self, "nk", nk)

    @property
    def size(self) -> int:
        return self.cluster[0] * self.cluster[1]

    @property
    def boundary(self) -> int:
        """The number of sites that hop out of the cluster."""
        return self.size - max(self.cluster[0] - 2, 0) * max(self.cluster[1] - 2, 0)

    def sketch(self) -> Bath:
        """A bath with the structure of this cluster's: real, and coupled to several sites at once."""
        return Bath(np.ones(1), np.ones((1, self.size)))

    @cached_property
    def positions(self) -> Array:
        return np.argwhere(np.ones(self.cluster))

    def _hops(self) -> list[tuple[int, int, Array, float]]:
        """Each hop's two sites, the shift between their clusters, and its amplitude."""
        hops = []
        for site, position in enumerate(self.positions):
            for step in np.argwhere(np.ones((3, 3))) - 1:
                if step.any():
                    x, y = inside = (position + step) % self.cluster
                    amplitude = -self.tp if step.all() else -1.0
                    hops.append((site, x * self.cluster[1] + y, position + step - inside, amplitude))
        return hops

    @cached_property
    def hopping(self) -> Array:
        """h_C − μ, the part inside one cluster."""
        matrix = np.diag(np.full(self.size, self.mu)) * -1.0
        for site, other, shift, amplitude in self._hops():
            matrix[site, other] += 0 if shift.any() else amplitude
        return matrix

    def dispersion(self, momenta: Array) -> Array:
        """h(k) − μ; shape (len(momenta), N_c, N_c)."""
        matrices = np.tile(np.diag(np.full(self.size, self.mu)) * (-1 + 0j), (len(momenta), 1, 1))
        for site, other, shift, amplitude in self._hops():
            matrices[:, site, other] += amplitude * np.exp(1j * momenta @ shift)
        return matrices

    def hybridization(self, z: Array, self_energy: Array) -> Array:
        """Δ = z + μ − h_C − Σ − G_loc⁻¹, with G_loc = ⟨[z + μ − h(k) − Σ]⁻¹⟩ over the reduced zone."""
        assert self.nk is not None
        points = np.argwhere(np.ones((self.nk, self.nk)))
        # G(−k) = G(k)ᵀ, so half of the zone is enough. The centre of an odd grid is its own partner.
        half = points[: (len(points) + 1) // 2]
        weights = np.where(2 * np.arange(len(half)) + 1 == len(points), 0.5, 1.0) / len(points)
        momenta = np.pi * (2 * half + 1 - self.nk) / self.nk / self.cluster
        shifted = z[:, None, None] * np.eye(self.size) - self_energy
        local = np.zeros_like(shifted)
        step = max(BATCH // shifted.size, 1)
        for start in range(0, len(momenta), step):
            inverse = shifted - self.dispersion(momenta[start : start + step])[:, None]
            green = 1 / inverse if self.size == 1 else np.linalg.inv(inverse)
            local += np.tensordot(weights[start : start + step], green, 1)
        delta = shifted - self.hopping - np.linalg.inv(local + local.mT)
        return 0.5 * (delta + delta.mT)
