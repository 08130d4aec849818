"""The bath: Δ_ab(z) = offset_ab + Σ_l V_la conj(V_lb) / (z − ε_l).

A bath of bosons has modes in place of sites, and U_ab(z) = offset_ab + Σ_l 2Ω_l g_la g_lb / (z² − Ω_l²).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from hybfit.core.arrays import Array, components, dagger, frozen, numeric, outer
from hybfit.core.blockwise import Blockwise, Pattern
from hybfit.core.limits import check_limit, check_stored
from hybfit.core.orbitals import NAMBU, Orbitals, Spin
from hybfit.core.replicas import Replicas
from hybfit.errors import InputError, Remedy

Statistics = Literal["fermion", "boson"]

# An offset that was printed with few digits may miss its adjoint by this share of its largest element.
HERMITIAN_RTOL = 1e-6
# A coupling under this share of its site's largest is rounding, and joins no blocks. The same holds for an
# element of the offset, beside the largest element or coupling.
UNCOUPLED_RTOL = 1e-11


class BathBlock(NamedTuple):
    """Orbitals and sites that no coupling and no element of the offset joins to any others."""

    orbitals: Array  # rising indices of columns of the couplings
    sites: Array  # rising indices of rows of the couplings


@dataclass(frozen=True, eq=False)
class Bath:
    """A discrete bath, with Δ_ab(z) = offset_ab + Σ_l V_la conj(V_lb) / (z − ε_l).

    Call it to get Δ(z). A bath cannot be changed, and its arrays are read-only copies. It may have no sites.

    Parameters
    ----------
    energies : real array of shape (sites,)
        The energy ε_l of each site.
    couplings : array of shape (sites, orbitals), or (sites,) for one orbital
        The coupling V_la of site l to orbital a. It is stored as a matrix, and as a real one if it can be.
    offset : Hermitian array of shape (orbitals, orbitals), optional
        A constant in Δ. It holds the impurity's levels h − μ, if they were given or Δ came from G₀.
    orbitals : tuple of str, optional
        The names of the orbitals. By default they are numbered from 0.
    spins : tuple, optional
        "up", "down" or None for each orbital. By default the names give the spins.
    space : {"orbital", "spin-orbital", "nambu"}, optional
        What an index of Δ stands for. By default it follows from the spins.
    replicas : optional
        The same bath as replicas of the impurity, Δ(z) = Σ_k D_k (z − Σ_i λ_ki O_i)⁻¹ D_k, if it was fitted
        with `ansatz` or read from such a file, and else None. Its `basis` has the O_i, of shape
        (matrices, orbitals, orbitals). Its `parameters` are the λ_ki, of shape (replicas, matrices), and its
        `couplings` the diagonals of the D_k, of shape (replicas, orbitals).
    statistics : {"fermion", "boson"}, optional
        For bosons, `energies` has the frequencies Ω_l > 0 of the modes, and `couplings` their real g_la. The
        bath is then the retarded interaction U_ab(iν) = offset_ab − Σ_l 2Ω_l g_la g_lb / (ν² + Ω_l²).

    Examples
    --------
    >>> import hybfit
    >>> bath = hybfit.Bath([-1.0, 1.0], [0.5, 0.5])
    >>> bath.nbath, bath.couplings.shape
    (2, (2, 1))
    >>> bath(1j).imag.tolist()
    [[-0.25]]
    """

    energies: Array
    couplings: Array
    offset: Array | None = None
    orbitals: tuple[str, ...] = ()
    spins: tuple[Spin, ...] = ()
    space: str | None = None
    replicas: Replicas | None = field(default=None, repr=False)
    statistics: Statistics = "fermion"

    def __post_init__(self) -> None:
        energies = numeric(self.energies, "energies", real=True)
        couplings = numeric(self.couplings, "couplings")
        offset = None if self.offset is None else numeric(self.offset, "offset")
        if couplings.shape == (0,):
            # An empty list does not say how many columns it has.
            couplings = np.zeros((0, len(self.orbitals) or (1 if offset is None else len(offset))))
        elif couplings.ndim == 1:
            couplings = couplings[:, None]
        _check_shapes(energies, couplings)
        size = couplings.shape[1]
        orbital_basis = Orbitals.of(size, self.orbitals, self.spins, self.space)
        if offset is not None:
            _check_offset(offset, size)
            object.__setattr__(self, "offset", frozen(_real_if_possible(offset)))
        object.__setattr__(self, "energies", frozen(energies))
        object.__setattr__(self, "couplings", frozen(_real_if_possible(couplings)))
        object.__setattr__(self, "orbitals", orbital_basis.names)
        object.__setattr__(self, "spins", orbital_basis.spins)
        object.__setattr__(self, "space", orbital_basis.space)
        if self.statistics not in get_args(Statistics):
            raise InputError(
                f"statistics must be fermion or boson, not {self.statistics!r}", code="invalid-option"
            )
        if self.statistics == "boson":
            _check_modes(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Copying and unpickling go through the constructor, since NumPy would make the arrays writeable."""
        return type(self), tuple(getattr(self, member.name) for member in fields(self))

    @property
    def nbath(self) -> int:
        """The number of sites, or of modes."""
        return len(self.energies)

    @property
    def poles(self) -> Array:
        """The distinct energies, rising, of shape (poles,)."""
        return np.array(sorted(set(self.energies.tolist())))

    @property
    def ranks(self) -> Array:
        """The number of sites at each pole, of shape (poles,)."""
        return (self.poles[:, None] == self.energies).sum(axis=1)

    @property
    def residues(self) -> Array:
        """The residue Σ V Vᴴ of the sites at each pole, of shape (poles, orbitals, orbitals)."""
        size, poles = len(self.orbitals), self.poles
        residues = np.zeros((len(poles), size, size), self.couplings.dtype)
        np.add.at(residues, np.searchsorted(poles, self.energies), outer(self.couplings))
        return residues

    @cached_property
    def blocks(self) -> tuple[BathBlock, ...]:
        """The independent blocks, each with its `orbitals` and its `sites` as arrays of indices.

        Two orbitals share a block if a site or the offset joins them. Blocks come in the order of their first
        orbital. A site that couples to nothing is in no block.

        Examples
        --------
        >>> import hybfit
        >>> bath = hybfit.Bath([-1.0, 0.0, 1.0], [[0.5, 0], [0, 0.3], [0.4, 0]])
        >>> [(block.orbitals.tolist(), block.sites.tolist()) for block in bath.blocks]
        [([0], [0, 2]), ([1], [1])]
        """
        coupled = self.is_coupled
        linked = coupled.T @ coupled
        if self.offset is not None:
            scale = max(np.abs(self.offset).max(), np.abs(self.couplings).max(initial=0))
            linked |= np.abs(self.offset) > UNCOUPLED_RTOL * scale
        return tuple(
            BathBlock(frozen(orbitals), frozen(np.flatnonzero(coupled[:, orbitals].any(axis=1))))
            for orbitals in components(linked | linked.T)
        )

    def __call__(self, z: ArrayLike) -> Array:
        """Evaluate Δ(z), or for bosons U(z), with the offset.

        Parameters
        ----------
        z : complex number or array
            Any points but the poles, such as ``1j * omega`` or ``omega + 0.1j``.

        Returns
        -------
        complex array of shape z.shape + (orbitals, orbitals)

        Examples
        --------
        >>> import hybfit
        >>> hybfit.Bath([0.0], [[1.0, 2.0]])([1j, 2j, 3j]).shape
        (3, 2, 2)
        """
        points, size = np.asarray(z, complex), len(self.orbitals)
        values = self._sum_over_poles(points.ravel(), self.poles, self.residues.reshape(-1, size**2))
        if self.offset is not None:
            values += self.offset.ravel()
        return values.reshape(*points.shape, size, size)

    def hamiltonian(self) -> Array:
        """The one-body matrix h of impurity and bath, with the impurity's n orbitals first.

        Its elements are h[a, b] = offset_ab, or 0 without an offset, h[a, n + l] = V_la and
        h[n + l, n + l] = ε_l. The impurity's block of (z − h)⁻¹ is then (z − Δ(z))⁻¹.

        Returns
        -------
        Hermitian array of shape (orbitals + sites, orbitals + sites)
            A new array, which is real if it can be.

        Examples
        --------
        >>> import hybfit
        >>> hybfit.Bath([-1.0, 1.0], [0.5, 0.4], offset=[[-2.0]]).hamiltonian().tolist()
        [[-2.0, 0.5, 0.4], [0.5, -1.0, 0.0], [0.4, 0.0, 1.0]]
        """
        self.require_fermions("a one-body matrix", "a mode couples to the density, and not to an electron")
        size = len(self.orbitals)
        impurity = np.zeros((size, size)) if self.offset is None else self.offset
        matrix = np.block([[impurity, self.couplings.T], [self.couplings.conj(), np.diag(self.energies)]])
        return _real_if_possible(matrix)

    # The members below are internal.

    @classmethod
    def on(
        cls,
        orbitals: Orbitals,
        energies: Array,
        couplings: Array,
        offset: Array | None = None,
        statistics: Statistics = "fermion",
    ) -> "Bath":
        """A bath with the names, spins and space of `orbitals`."""
        return cls(
            energies, couplings, offset, orbitals.names, orbitals.spins, orbitals.space, None, statistics
        )

    def require_fermions(self, subject: str, reason: str, *remedies: Remedy) -> None:
        if self.statistics == "boson":
            raise InputError(
                f"{subject} has no meaning for a bath of bosons: {reason}", *remedies, code="unsupported-bath"
            )

    @cached_property
    def orbital_basis(self) -> Orbitals:
        return Orbitals(self.orbitals, self.spins, str(self.space))

    @property
    def has_one_spin(self) -> bool:
        """Whether all orbitals are known to have the same spin."""
        return len(set(self.spins)) == 1 and self.spins[0] is not None

    @property
    def idle_energy(self) -> float:
        """The energy for a level that only fills a row. At zero it would make the ground state degenerate."""
        return float(max(np.abs(self.energies).max(initial=0), np.abs(self.couplings).max(initial=0)) or 1.0)

    @property
    def is_coupled(self) -> Array:
        """Whether each site couples to each orbital by more than rounding, of shape (sites, orbitals)."""
        strengths = np.abs(self.couplings)
        return strengths > UNCOUPLED_RTOL * strengths.max(axis=1, keepdims=True)

    def sites_by_group(self, groups: Sequence[Sequence[int]]) -> list[Array] | None:
        """The sites that couple to each group of orbitals, or None if a site couples to several groups."""
        belongs = np.array([self.is_coupled[:, list(group)].any(axis=1) for group in groups])
        if (np.count_nonzero(belongs, axis=0) > 1).any():
            return None
        return [np.flatnonzero(row) for row in belongs]

    def with_orbital_basis(self, orbital_basis: Orbitals) -> "Bath":
        return replace(
            self, orbitals=orbital_basis.names, spins=orbital_basis.spins, space=orbital_basis.space
        )

    def for_orbitals(
        self, orbital_basis: Orbitals, subject: str, statistics: Statistics = "fermion"
    ) -> "Bath":
        """The bath with its columns in the order of other data, where both say which spin is which.

        `subject` is what an error calls the bath, and `statistics` is that of the data.
        """
        if statistics != self.statistics:
            raise InputError(
                f"{subject} is a bath of {self.statistics}s, but the data were read as those of "
                f"{statistics}s",
                Remedy.use(statistics=self.statistics),
                code="invalid-data",
            )
        if len(orbital_basis) != len(self.orbitals):
            is_part = len(self.orbitals) < len(orbital_basis)
            raise InputError(
                f"{subject} couples to {len(self.orbitals)} orbitals, but Δ has {len(orbital_basis)}",
                *([Remedy.use("if the bath is for a part of the data", block=...)] if is_part else []),
                code="invalid-data",
            )
        own_pairs, data_pairs = self.orbital_basis.spin_pairs(), orbital_basis.spin_pairs()
        if own_pairs is None or data_pairs is None or own_pairs == data_pairs:
            return self
        order = np.ravel(own_pairs)[np.argsort(np.ravel(data_pairs))].tolist()
        offset = None if self.offset is None else self.offset[order][:, order]
        replicas = None if self.replicas is None else self.replicas.in_order(order)
        bath = Bath.on(orbital_basis, self.energies, self.couplings[:, order], offset, statistics)
        return replace(bath, replicas=replicas)

    def blockwise(self, z: Array, pattern: Pattern) -> Blockwise:
        """Δ(z) on the elements of `pattern`, and on any others that the bath reaches."""
        if not pattern.is_plain:
            coupled = (self.couplings != 0).astype(float)
            reached = coupled.T @ coupled > 0
            if self.offset is not None:
                reached |= self.offset != 0
            pattern = pattern.joined(reached)
        check_stored(len(z), pattern.size, len(pattern.rows))
        residues = self.couplings[:, pattern.rows] * self.couplings.conj()[:, pattern.columns]
        # Sites of one energy are summed first, so that they share a column of the kernel.
        order = np.argsort(self.energies, kind="stable")
        poles, first_sites = np.unique(self.energies[order], return_index=True)
        if self.nbath:
            residues = np.add.reduceat(residues[order], first_sites)
        values = self._sum_over_poles(z, poles, residues)
        if self.offset is not None:
            values += self.offset[pattern.rows, pattern.columns]
        return Blockwise(pattern, values)

    def _sum_over_poles(self, z: Array, poles: Array, residues: Array) -> Array:
        """The sum of each pole's kernel times its row of `residues`, of shape (points, elements)."""
        is_boson = self.statistics == "boson"
        distance = z[:, None] - poles
        if is_boson:
            distance *= (z[:, None] + poles) / (2 * poles)
        with np.errstate(all="ignore"):
            values = np.reciprocal(distance, out=distance) @ residues
        if not np.isfinite(values).all() and np.isfinite(z).all():
            pole = poles[np.abs((np.abs(z) if is_boson else z)[:, None] - poles).min(axis=0).argmin()]
            raise InputError(
                f"the bath has a pole at {'±' if is_boson else ''}{pole:g}, where {'U' if is_boson else 'Δ'} "
                "is infinite",
                Remedy.other("use a grid without that point"),
                code="invalid-data",
            )
        return np.asarray(values)


def _check_modes(bath: Bath) -> None:
    if (bath.energies <= 0).any():
        raise InputError(
            f"a bosonic mode needs a frequency above 0, not {bath.energies.min():g}", code="invalid-data"
        )
    if np.iscomplexobj(bath.couplings) or (bath.offset is not None and np.iscomplexobj(bath.offset)):
        raise InputError("the couplings and the offset of a bath of bosons must be real", code="invalid-data")
    if bath.replicas is not None or bath.space == NAMBU:
        raise InputError("a bath of bosons has neither replicas nor a Nambu space", code="invalid-data")


def _check_shapes(energies: Array, couplings: Array) -> None:
    if energies.ndim != 1 or couplings.ndim != 2 or len(couplings) != len(energies) or not couplings.shape[1]:
        raise InputError(
            f"a bath needs one row of couplings per energy, not {couplings.shape} and {energies.shape}",
            code="invalid-data",
        )
    check_limit("orbitals", couplings.shape[1])


def _check_offset(offset: Array, size: int) -> None:
    is_square = offset.shape == (size, size)
    if not is_square or np.abs(offset - dagger(offset)).max() > HERMITIAN_RTOL * np.abs(offset).max():
        raise InputError(f"the offset must be a Hermitian {size} × {size} matrix", code="invalid-data")


def _real_if_possible(array: Array) -> Array:
    """Adding 0.0 makes a copy, and turns negative zeros into plain ones."""
    return (array if array.imag.any() else array.real) + 0.0
