"""The bath: Δ_ab(z) = offset_ab + Σ_l V_la conj(V_lb) / (z − ε_l)."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hybfit.core.arrays import Array, dagger, frozen, numeric, outer
from hybfit.core.blockwise import Blockwise, Pattern
from hybfit.core.limits import check_limit, check_stored
from hybfit.core.orbitals import Orbitals, Spin
from hybfit.core.replicas import Replicas
from hybfit.errors import InputError


@dataclass(frozen=True, eq=False)
class Bath:
    """`energies` has shape (sites,), `couplings` (sites, orbitals), `offset` (orbitals, orbitals).

    The arrays are read-only copies. `orbitals` names the columns, and `spins` has "up", "down" or None for
    each, by default from the names. `space` is `orbital`, `spin-orbital` or `nambu`. `replicas` is the same
    bath in EDIpack's form, if it was fitted or read so.
    """

    energies: Array
    couplings: Array
    offset: Array | None = None
    orbitals: tuple[str, ...] = ()
    spins: tuple[Spin, ...] = ()
    space: str | None = None
    replicas: Replicas | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        energies, couplings = (
            numeric(self.energies, "energies", real=True),
            numeric(self.couplings, "couplings"),
        )
        if couplings.ndim == 1:
            couplings = couplings[:, None]
        if (
            energies.ndim != 1
            or couplings.ndim != 2
            or len(couplings) != len(energies)
            or not couplings.shape[1]
        ):
            raise InputError(
                "a bath needs one row of couplings per energy, "
                f"not shapes {couplings.shape} and {energies.shape}"
            )
        size = couplings.shape[1]
        check_limit("orbitals", size)
        orbital_basis = Orbitals.of(size, self.orbitals, self.spins, self.space)
        object.__setattr__(self, "energies", frozen(energies))
        object.__setattr__(self, "couplings", frozen(_plain(couplings)))
        object.__setattr__(self, "orbitals", orbital_basis.names)
        object.__setattr__(self, "spins", orbital_basis.spins)
        object.__setattr__(self, "space", orbital_basis.space)
        if self.offset is not None:
            offset = numeric(self.offset, "offset")
            if (
                offset.shape != (size, size)
                or np.abs(offset - dagger(offset)).max() > 1e-6 * np.abs(offset).max()
            ):
                raise InputError(f"the offset must be a Hermitian {size} × {size} matrix")
            object.__setattr__(self, "offset", frozen(_plain(offset)))

    @classmethod
    def on(cls, orbitals: Orbitals, energies: Array, couplings: Array, offset: Array | None = None) -> "Bath":
        return cls(energies, couplings, offset, orbitals.names, orbitals.spins, orbitals.space)

    def with_orbital_basis(self, orbital_basis: Orbitals) -> "Bath":
        return replace(
            self, orbitals=orbital_basis.names, spins=orbital_basis.spins, space=orbital_basis.space
        )

    def for_orbitals(self, orbital_basis: Orbitals, subject: str) -> "Bath":
        """With its columns in the order of other data, where both say which spin is which."""
        if len(orbital_basis) != len(self.orbitals):
            raise InputError(
                f"{subject} couples to {len(self.orbitals)} orbitals, but Δ has {len(orbital_basis)}"
            )
        own, theirs = self.orbital_basis.spin_pairs(), orbital_basis.spin_pairs()
        if own is None or theirs is None or own == theirs:
            return self
        order = np.ravel(own)[np.argsort(np.ravel(theirs))].tolist()
        offset = None if self.offset is None else self.offset[order][:, order]
        bath = Bath.on(orbital_basis, self.energies, self.couplings[:, order], offset)
        return replace(bath, replicas=self.replicas and self.replicas.in_order(order))

    @cached_property
    def orbital_basis(self) -> Orbitals:
        return Orbitals(self.orbitals, self.spins, str(self.space))

    @property
    def nbath(self) -> int:
        """The number of sites."""
        return len(self.energies)

    @property
    def poles(self) -> Array:
        """The distinct energies, rising."""
        return np.array(sorted(set(self.energies.tolist())))

    @property
    def ranks(self) -> Array:
        """The number of sites at each pole."""
        return (self.poles[:, None] == self.energies).sum(axis=1)

    @property
    def residues(self) -> Array:
        """X = Σ V Vᴴ at each pole; shape (poles, orbitals, orbitals)."""
        size, poles = self.couplings.shape[1], self.poles
        residues = np.zeros((len(poles), size, size), self.couplings.dtype)
        np.add.at(residues, np.searchsorted(poles, self.energies), outer(self.couplings))
        return residues

    def __call__(self, z: ArrayLike) -> Array:
        """Δ(z) at any complex z; shape z.shape + (orbitals, orbitals)."""
        points, size = np.asarray(z, complex), self.couplings.shape[1]
        values = self._sum(points.ravel(), self.poles, self.residues.reshape(-1, size**2))
        if self.offset is not None:
            values += self.offset.ravel()
        return values.reshape(*points.shape, size, size)

    def blockwise(self, z: Array, pattern: Pattern) -> Blockwise:
        """Δ(z) on the elements of `pattern`, and on any others that the bath reaches."""
        if not pattern.is_plain:
            coupled = (self.couplings != 0).astype(float)
            pattern = pattern.joined(
                (coupled.T @ coupled > 0) | (self.offset is not None and self.offset != 0)
            )
        check_stored(len(z), pattern.size, len(pattern.rows))
        residues = self.couplings[:, pattern.rows] * self.couplings.conj()[:, pattern.columns]
        # Sites of one energy share a column of the kernel.
        order = np.argsort(self.energies, kind="stable")
        poles, firsts = np.unique(self.energies[order], return_index=True)
        values = self._sum(z, poles, np.add.reduceat(residues[order], firsts) if self.nbath else residues)
        if self.offset is not None:
            values += self.offset[pattern.rows, pattern.columns]
        return Blockwise(pattern, values)

    @staticmethod
    def _sum(z: Array, poles: Array, residues: Array) -> Array:
        distance = z[:, None] - poles
        with np.errstate(all="ignore"):
            values = np.reciprocal(distance, out=distance) @ residues
        if not np.isfinite(values).all() and np.isfinite(z).all():
            pole = poles[np.abs(z[:, None] - poles).min(axis=0).argmin()]
            raise InputError(
                f"the bath has a pole at {pole:g}, where Δ is infinite: use a grid without that point"
            )
        return np.asarray(values)


def _plain(array: Array) -> Array:
    """Real if it can be, and with no negative zeros."""
    return (array if array.imag.any() else array.real) + 0.0
