"""The data of a fit: samples of Δ(iω), with what is known of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, direct_sum
from hybfit.core.bath import Statistics
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_stored
from hybfit.core.orbitals import Orbitals, Spin
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.errors import InputError, Remedy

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
    statistics : {"fermion", "boson"}
        For bosons, `omega` has the frequencies ν and `delta` the interaction U(iν).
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
    statistics: Statistics = "fermion"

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
        if self.statistics == "boson":
            raise InputError(
                f"{spell('spins', 'both')} is for fermions: a bosonic mode couples to both spins at once",
                Remedy.leave_out("spins"),
                code="conflicting-options",
            )
        return joined([self, self], self.orbital_basis.doubled())


def is_constant(values: Blockwise) -> bool:
    """Whether the function is exactly the same Hermitian matrix at every point."""
    if values[:1].imaginary_part().values.any():
        return False
    return bool((values.values == values.values[0]).all())


def joined(parts: Sequence[Hybridization], orbital_basis: Orbitals) -> Hybridization:
    """Data on the same frequencies as independent blocks. How they were read is that of the first."""
    data = replace(
        parts[0], stored=_side_by_side([part.stored for part in parts]), orbital_basis=orbital_basis
    )
    errors = [part.transform_error for part in parts if part.transform_error is not None]
    levels = [part.level for part in parts if part.level is not None]
    real_axes = [part.real_axis for part in parts if part.real_axis is not None]
    real_axis = None
    if len(real_axes) == len(parts):
        values = _side_by_side([each.values for each in real_axes])
        only_spectrum = all(each.only_spectrum for each in real_axes)
        real_axis = replace(real_axes[0], values=values, only_spectrum=only_spectrum)
    return replace(
        data,
        transform_error=np.linalg.norm(errors, axis=0) if errors else None,
        level=direct_sum(levels) if len(levels) == len(parts) else None,
        real_axis=real_axis,
    )


def _side_by_side(functions: list[Blockwise]) -> Blockwise:
    starts = np.cumsum([0, *(function.size for function in functions)])
    check_stored(len(functions[0]), starts[-1], sum(function.values.shape[1] for function in functions))
    blocks, groups = [], []
    for start, function in zip(starts, functions, strict=False):
        blocks += function.parts()
        groups += [start + group for group in function.pattern.groups]
    return Blockwise.stacked(blocks, groups)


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
