"""Samples of Δ(iω), checked, sorted and folded onto ω ≥ 0."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hybfit.core.arrays import Array, direct_sum
from hybfit.core.blockwise import Blockwise
from hybfit.core.orbitals import Orbitals, Spin
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.errors import InputError

# Frequencies that differ by less than this share are one frequency.
SAME = 1e-9
# Differences under this share of the largest element pass for rounding.
ROUNDING = 1e-5
WEISS_KINDS = ("weiss", "inverse-weiss")


@dataclass(frozen=True, eq=False)
class Origin:
    """How data were read. `changes` are the options that could turn them, with whether each was given."""

    format: str = "arrays"
    dataset: str | None = None
    kind: str | None = None
    changes: dict[str, bool] | None = None  # None for arrays that no reader has seen
    files: tuple[str, ...] = ()  # those that the file itself names


@dataclass(frozen=True, eq=False)
class RealAxisData:
    """The retarded Δ(ω + iη), on rising real frequencies `omega`."""

    omega: Array
    values: Blockwise  # where the file has only the spectrum, Re Δ follows by Kramers-Kronig
    eta: float  # 0 for a spectrum that is not broadened, or not known to be
    only_spectrum: bool = False  # whether the file had no Re Δ, so that no constant is known


@dataclass(frozen=True, eq=False)
class Hybridization:
    """`omega` rises and has shape (frequencies,); `delta` has shape (frequencies, orbitals, orbitals).

    `rows` is the place in `omega` of each frequency as it was given. `transform_error` estimates the
    norm of the
    error that a transform from τ or from the real axis has left at each frequency.
    """

    omega: Array = field(repr=False)
    stored: Blockwise = field(repr=False)
    rows: Array = field(repr=False)
    orbital_basis: Orbitals
    warnings: tuple[Notice, ...] = ()
    origin: Origin = field(default_factory=Origin)
    transform_error: Array | None = field(default=None, repr=False)
    reading: tuple[Decision, ...] = field(default=(), repr=False)
    real_axis: RealAxisData | None = field(default=None, repr=False)  # if that is how the data were given
    level: Array | None = field(default=None, repr=False)  # h − μ, where the file stores it
    # How many Matsubara frequencies each of `omega` stands for, where these are sparse nodes. Else None.
    multiplicity: Array | None = field(default=None, repr=False)

    @cached_property
    def delta(self) -> Array:
        return self.stored.dense()

    @property
    def orbitals(self) -> tuple[str, ...]:
        return self.orbital_basis.names

    @property
    def spins(self) -> tuple[Spin, ...]:
        return self.orbital_basis.spins

    @property
    def offset(self) -> bool:
        """Whether Δ came from G₀, and so includes h − μ."""
        return self.origin.kind in WEISS_KINDS

    @property
    def format(self) -> str:
        return self.origin.format

    @property
    def dataset(self) -> str | None:
        return self.origin.dataset

    def with_spins(self, spins: Sequence[Spin] | str | None) -> "Hybridization":
        """`both` makes two equal spins of the orbitals."""
        if spins is None or not len(spins):
            return self
        if not isinstance(spins, str) or spins != "both":
            return replace(self, orbital_basis=self.orbital_basis.with_spins(spins))
        data = replace(self, stored=_for_both_spins(self.stored), orbital_basis=self.orbital_basis.doubled())
        if self.transform_error is not None:
            data = replace(data, transform_error=2**0.5 * self.transform_error)
        if self.real_axis is not None:
            doubled = replace(self.real_axis, values=_for_both_spins(self.real_axis.values))
            data = replace(data, real_axis=doubled)
        if self.level is not None:
            data = replace(data, level=direct_sum([self.level, self.level]))
        return data


def _for_both_spins(values: Blockwise) -> Blockwise:
    groups = values.pattern.groups
    shifted = [group + values.size for group in groups]
    return Blockwise.stacked([*values.parts(), *values.parts()], [*groups, *shifted])


def as_blockwise(values: Array, name: str) -> Blockwise:
    """From one orbital, a diagonal, a matrix or a stack of spin blocks at each point."""
    if values.ndim > 4 or not values.size or (values.ndim > 2 and values.shape[-1] != values.shape[-2]):
        raise InputError(
            f"{name} has shape {values.shape}, but must hold a square matrix at each frequency: "
            "ω × n × n or ω × spin × n × n"
        )
    values = values.astype(complex, copy=False)
    if values.ndim == 4:
        return Blockwise.stacked(list(values.swapaxes(0, 1)))
    return (
        Blockwise.compact(values)
        if values.ndim == 3
        else Blockwise.from_diagonal(values.reshape(len(values), -1))
    )


def folded(omega: Array, stored: Blockwise, orbital_basis: Orbitals) -> Hybridization:
    if omega[0] >= 0 and (omega[1:] > omega[:-1] * (1 + SAME)).all():
        return Hybridization(omega + 0.0, stored, np.arange(len(omega)), orbital_basis)
    order = np.lexsort((omega < 0, np.abs(omega)))
    negative, size = omega[order] < 0, np.abs(omega[order])
    delta = stored.values[order]
    delta[negative] = stored.like(delta[negative]).dagger().values
    new = np.append(True, size[1:] > size[:-1] * (1 + SAME))
    first, label = np.flatnonzero(new), np.cumsum(new) - 1
    gap = np.abs(delta - delta[first][label]).max(axis=1) / (np.abs(delta).max() or 1.0)
    gap[gap < ROUNDING] = 0
    repeated = (gap > 0) & (negative == negative[first][label])
    if repeated.any():
        raise InputError(
            f"ω = {omega[order][repeated][0]:g} appears twice with different values: "
            "keep one set of rows, with each orbital in columns of its own"
        )
    warnings = []
    if gap.any():
        message = (
            f"Δ(−iω) and Δ(iω)ᴴ differ by up to {gap.max():.2g} of the largest element, at "
            f"ω = {size[gap.argmax()]:g}. Their mean is used. If that is more than noise, check how the "
            "file was written, or keep only its positive frequencies."
        )
        warnings.append(Notice("not-hermitian", message))
    mean = stored.like(np.add.reduceat(delta, first) / np.bincount(label)[:, None])
    return Hybridization(size[first], mean, label[np.argsort(order)], orbital_basis, tuple(warnings))
