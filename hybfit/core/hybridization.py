"""The data of a fit: samples of Δ(iω), with what is known of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from hybfit.core.arrays import Array, direct_sum
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_stored
from hybfit.core.orbitals import Orbitals, Spin
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.errors import InputError

# Differences under this share of the largest element pass for rounding.
ROUNDING = 1e-5
# The kinds of data that are G₀ in some form, and so include h − μ.
WEISS_KINDS = ("weiss", "inverse-weiss")
# The format of data that come from no file.
IN_MEMORY = "arrays"


@dataclass(frozen=True, eq=False)
class Origin:
    """How data were read."""

    format: str = IN_MEMORY
    dataset: str | None = None
    kind: str | None = None
    # The options that could change their signs, in the order of their use, with whether each was given.
    # It is None for data in memory, which have no such options.
    changes: dict[str, bool] | None = None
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
    """A hybridization function Δ(iω), as `hybfit.read` returns it and `hybfit.fit` takes it.

    Whatever the file held, these are values on imaginary frequencies: sorted, and with negative frequencies
    folded onto positive ones by Δ(−iω) = Δ(iω)ᴴ.

    Attributes
    ----------
    omega : array of shape (frequencies,)
        The rising numbers ω ≥ 0 of the points iω.
    delta : complex array of shape (frequencies, orbitals, orbitals)
        The values Δ(iω).
    orbitals : tuple of str
        The name of each orbital.
    spins : tuple
        "up", "down" or None for each orbital.
    offset : bool
        Whether Δ came from G₀, and so includes h − μ.
    level : array of shape (orbitals, orbitals), or None
        The impurity's one-body matrix h − μ, where the file stores it beside Δ.
    format : str
        The family of the file, such as "TRIQS".
    dataset : str or None
        Where the data stand within an archive.
    reading : tuple
        Each decision about the input, with its `what`, `value`, `source` and the `option` that overrides it.
    warnings : tuple
        The warnings of reading, each with a `code` and a `message`. A fit passes them on.

    Examples
    --------
    >>> import numpy as np
    >>> import hybfit
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> omega = np.array([2.0, -0.5, 1.5])
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "delta.npz")
    ...     np.savez(path, omega=omega, delta=0.25 / (1j * omega))
    ...     data = hybfit.read(path)
    >>> data.omega.tolist(), data.delta.shape
    ([0.5, 1.5, 2.0], (3, 1, 1))
    >>> data.delta[0].imag.tolist()
    [[-0.5]]
    """

    # The fields that the docstring does not list are internal.
    omega: Array = field(repr=False)
    stored: Blockwise = field(repr=False)  # Δ, without the blocks that are zero
    rows: Array = field(repr=False)  # the place in `omega` of each frequency as it was given
    orbital_basis: Orbitals
    warnings: tuple[Notice, ...] = ()
    origin: Origin = field(default_factory=Origin)
    # The estimated norm of the error that a transform has left in Δ, at each frequency.
    transform_error: Array | None = field(default=None, repr=False)
    reading: tuple[Decision, ...] = field(default=(), repr=False)
    real_axis: RealAxisData | None = field(default=None, repr=False)  # if that is how the data were given
    level: Array | None = field(default=None, repr=False)
    # How many Matsubara frequencies each of `omega` stands for, where these are sparse nodes. Else None.
    multiplicity: Array | None = field(default=None, repr=False)

    @cached_property
    def delta(self) -> Array:
        """The values, of shape (frequencies, orbitals, orbitals)."""
        return self.stored.dense()

    @property
    def orbitals(self) -> tuple[str, ...]:
        """The name of each orbital."""
        return self.orbital_basis.names

    @property
    def spins(self) -> tuple[Spin, ...]:
        """The spin of each orbital: "up", "down" or None."""
        return self.orbital_basis.spins

    @property
    def offset(self) -> bool:
        """Whether Δ came from G₀, and so includes h − μ."""
        return self.origin.kind in WEISS_KINDS

    @property
    def format(self) -> str:
        """The family of the file."""
        return self.origin.format

    @property
    def dataset(self) -> str | None:
        """Where the data stand within an archive."""
        return self.origin.dataset

    @property
    def vanishes(self) -> bool:
        """Whether there is no bath at all: Δ is zero, or one Hermitian matrix at every frequency."""
        return is_constant(self.stored)

    def with_spins(self, spins: Sequence[Spin] | str | None) -> "Hybridization":
        """The data with the spins that the user states. "both" makes two equal spins of each orbital."""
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


def is_constant(values: Blockwise) -> bool:
    """Whether the function is exactly the same Hermitian matrix at every point."""
    if values[:1].imaginary_part().values.any():
        return False
    return bool((values.values == values.values[0]).all())


def _for_both_spins(values: Blockwise) -> Blockwise:
    check_stored(len(values), 2 * values.size, 2 * values.values.shape[1])
    groups = values.pattern.groups
    shifted = [group + values.size for group in groups]
    return Blockwise.stacked([*values.parts(), *values.parts()], [*groups, *shifted])


def as_blockwise(values: Array, name: str) -> Blockwise:
    """From one orbital, a diagonal, a matrix or a stack of spin blocks at each point."""
    if values.ndim > 4 or not values.size or (values.ndim > 2 and values.shape[-1] != values.shape[-2]):
        raise InputError(
            f"{name} has shape {values.shape}, but must hold a square matrix at each frequency: "
            "ω × n × n or ω × spin × n × n",
            code="invalid-data",
        )
    values = values.astype(complex, copy=False)
    if values.ndim == 4:
        return Blockwise.stacked(list(values.swapaxes(0, 1)))
    if values.ndim == 3:
        return Blockwise.compact(values)
    return Blockwise.from_diagonal(values.reshape(len(values), -1))
