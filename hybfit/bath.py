"""The bath: Δ_ab(z) = offset_ab + Σ_l V_la conj(V_lb) / (z − ε_l)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hybfit.arrays import Array, dagger, frozen, numeric, outer
from hybfit.errors import InputError
from hybfit.limits import check_limit


@dataclass(frozen=True, eq=False)
class Bath:
    """`energies` has shape (sites,), `couplings` (sites, orbitals), `offset` (orbitals, orbitals).

    The arrays are read-only copies. `orbitals` names the columns.
    """

    energies: Array
    couplings: Array
    offset: Array | None = None
    orbitals: tuple[str, ...] = ()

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
        names = tuple(map(str, self.orbitals)) or tuple(map(str, range(size)))
        if len(names) != size:
            raise InputError(f"{len(names)} names for {size} orbitals")
        object.__setattr__(self, "energies", frozen(energies))
        object.__setattr__(self, "couplings", frozen(_plain(couplings)))
        object.__setattr__(self, "orbitals", names)
        if self.offset is not None:
            offset = numeric(self.offset, "offset")
            if (
                offset.shape != (size, size)
                or np.abs(offset - dagger(offset)).max() > 1e-6 * np.abs(offset).max()
            ):
                raise InputError(f"the offset must be a Hermitian {size} × {size} matrix")
            object.__setattr__(self, "offset", frozen(_plain(offset)))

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
        distance = points.reshape(-1, 1) - self.poles
        with np.errstate(all="ignore"):
            values = np.reciprocal(distance, out=distance) @ self.residues.reshape(-1, size**2)
        if not np.isfinite(values).all() and np.isfinite(points).all():
            pole = self.poles[np.abs(points.reshape(-1, 1) - self.poles).min(axis=0).argmin()]
            raise InputError(
                f"the bath has a pole at {pole:g}, where Δ is infinite: use a grid without that point"
            )
        if self.offset is not None:
            values += self.offset.ravel()
        return values.reshape(*points.shape, size, size)


def _plain(array: Array) -> Array:
    """Real if it can be, and with no negative zeros."""
    return (array if array.imag.any() else array.real) + 0.0
