"""The Hubbard model on a lattice, with the cluster that DMFT cuts out of it."""

import re
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hybfit.caller import called_with, spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit, whole_number
from hybfit.dmft.lattices import GEOMETRIES, BetheLattice, TiledLattice, cluster_positions
from hybfit.errors import InputError
from hybfit.options.declaration import documents
from hybfit.options.dmft import ModelOptions
from hybfit.remedies import Remedy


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
    lattice: str

    def __init__(
        self,
        cluster: str | tuple[int, int] | None,
        U: float,
        mu: float | None = ModelOptions.mu,
        tp: float = ModelOptions.tp,
        nk: int | None = ModelOptions.nk,
        lattice: str = ModelOptions.lattice,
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
