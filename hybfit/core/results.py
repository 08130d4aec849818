"""What a fit returns."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from hybfit.core.arrays import Array, components, frozen, norm
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.orbitals import Spin
from hybfit.core.reading import Decision
from hybfit.remedies import Remedy, open_remedies, with_remedies
from hybfit.version import __version__

# Truncation and rounding may raise the error by this share of itself.
ALLOWED_LOSS = 1e-3
# Relative errors under this count as equal.
NEGLIGIBLE = 1e-10

BOUND_KEYS = ("lower_bound", "bound_nbath", "least_nbath")

Status = Literal["converged", "max-iterations", "tolerance-missed", "interrupted"]


@dataclass(frozen=True)
class Notice:
    """A warning: a fixed `code` for programs, and a `message` that ends with the `remedies`."""

    code: str
    message: str
    remedies: tuple[Remedy, ...] = field(default=(), repr=False, compare=False)

    @classmethod
    def of(cls, code: str, finding: str, *remedies: Remedy) -> "Notice":
        """With those of the remedies that are open to the caller."""
        return cls(code, with_remedies(finding, remedies), open_remedies(remedies))

    def as_stored(self) -> dict[str, str]:
        return {"code": self.code, "message": self.message}


@dataclass(frozen=True)
class BlockError:
    """One independent block: the names of its orbitals, its sites, and its own relative error."""

    orbitals: tuple[str, ...]
    nbath: int
    relative_error: float
    indices: tuple[int, ...] = field(repr=False)


@dataclass(frozen=True)
class Bound:
    """No bath of `nbath` sites has a lower `error`, and none under `least_nbath` meets the tolerance."""

    nbath: int
    error: float
    least_nbath: int | None


@dataclass(frozen=True, eq=False)
class Fit:
    """A bath, and how well it follows `delta` on the fitted frequencies `omega`.

    `symmetries` maps each symmetry of the data to whether the bath has kept it. `noise` is the relative
    error at which more sites stopped helping, if a fit to a tolerance met such a level.
    """

    bath: Bath
    error: float
    relative_error: float
    max_error: float
    status: Status
    warnings: tuple[Notice, ...]
    symmetries: dict[str, bool]
    noise: float | None
    settings: dict[str, Any] = field(repr=False)
    omega: Array = field(repr=False)
    stored: Blockwise = field(repr=False)
    blocks: tuple[BlockError, ...] = ()
    limited_by: str | None = None  # the options that keep the error above a missed tolerance
    bound: Bound | None = None
    reading: tuple[Decision, ...] = field(default=(), repr=False)

    @property
    def lower_bound(self) -> float | None:
        return None if self.bound is None else self.bound.error

    @property
    def least_nbath(self) -> int | None:
        return None if self.bound is None else self.bound.least_nbath

    @cached_property
    def delta(self) -> Array:
        return frozen(self.stored.dense())

    @property
    def spins(self) -> tuple[str | None, ...]:
        return self.bath.spins

    @property
    def misses_tolerance(self) -> bool:
        return bool(self.error_against_tolerance > self.settings.get("tol", np.inf))

    @property
    def error_against_tolerance(self) -> float:
        """That which a tolerance holds for."""
        errors = (
            [each.relative_error for each in self.blocks]
            if self.settings.get("per_block")
            else [self.relative_error]
        )
        return max(errors)


@dataclass(frozen=True, eq=False)
class Record:
    """A bath as it is stored, with a `report` in plain types of what is known of its fit."""

    bath: Bath
    report: dict[str, Any] = field(default_factory=dict)
    is_fresh: bool = False  # whether it comes from a fit, and not from a file

    def __post_init__(self) -> None:
        unknown: dict[str, Any] = dict.fromkeys([*Errors._fields, "status"]) | {
            "warnings": [],
            "symmetries": {},
            "noise": None,
        }
        object.__setattr__(self, "report", unknown | {"settings": {"hybfit": __version__}} | self.report)

    @classmethod
    def of(cls, fit: Fit) -> "Record":
        report = {
            name: getattr(fit, name)
            for name in (*Errors._fields, "status", "symmetries", "noise", "settings")
        }
        blocks = [
            {"orbitals": list(each.orbitals), "nbath": each.nbath, "relative_error": each.relative_error}
            for each in fit.blocks
        ]
        if fit.bound is not None:
            proven = zip(BOUND_KEYS, (fit.bound.error, fit.bound.nbath, fit.least_nbath), strict=True)
            report |= {name: value for name, value in proven if value is not None}
        report["warnings"] = [warning.as_stored() for warning in fit.warnings]
        report["blocks"] = blocks
        report["reading"] = [asdict(decision) for decision in fit.reading]
        return cls(fit.bath, report, is_fresh=True)

    def with_spins(self, spins: Sequence[Spin] | str | None) -> "Record":
        """`both` gives each spin a copy of the bath, to which the errors and blocks no longer apply."""
        bath = self.bath
        if spins is None:
            return self
        if not isinstance(spins, str) or spins != "both":
            return replace(self, bath=bath.with_orbital_basis(bath.orbital_basis.with_spins(spins)))
        offset = None if bath.offset is None else np.kron(np.eye(2), bath.offset)
        twice = Bath.on(
            bath.orbital_basis.doubled(),
            np.tile(bath.energies, 2),
            np.kron(np.eye(2), bath.couplings),
            offset,
        )
        return Record(twice, {"settings": self.report["settings"]})


class Errors(NamedTuple):
    error: float
    relative_error: float
    max_error: float


class Misfit:
    """Δ − bath on the frequencies `omega`, measured as a whole and part by part. Nothing is weighted."""

    def __init__(self, bath: Bath, omega: Array, delta: Blockwise) -> None:
        self.bath, self.varying = bath, delta.minus(bath.offset)
        self.difference = bath.blockwise(1j * omega, delta.pattern)
        self.difference.values -= delta.on(self.difference.pattern).values
        size, scale = norm(self.difference.values), norm(self.varying.values)
        # The first is the paper's J = ‖Δ − fit‖ / N_ω.
        self.errors = Errors(
            size / len(omega), size / (scale or 1.0), float(np.abs(self.difference.values).max())
        )

    @cached_property
    def powers(self) -> tuple[Array, Array]:
        """The squared norms of each element of the misfit, and of the data."""
        return self.difference.power(), self.varying.power()

    def relative(self, orbitals: Array) -> float:
        """The relative error among some orbitals."""
        wrong, whole = (float(each[orbitals][:, orbitals].sum()) for each in self.powers)
        return float((wrong / (whole or 1.0)) ** 0.5)

    def by_block(self, groups: list[Array]) -> tuple[BlockError, ...]:
        """For the orbitals in each of `groups`, joined wherever a site couples to several."""
        reach = np.abs(self.bath.couplings) ** 2
        least = 1e-16 * reach.sum(axis=1)
        owns = np.array([reach[:, group].sum(axis=1) > least for group in groups], float)
        found = []
        for members in components(owns @ owns.T > 0):
            orbitals = np.sort(np.concatenate([groups[each] for each in members]))
            names = tuple(self.bath.orbitals[each] for each in orbitals)
            sites = int(owns[members].any(axis=0).sum())
            found.append(BlockError(names, sites, self.relative(orbitals), tuple(orbitals.tolist())))
        return tuple(found)


def best_constant(misfit: Blockwise, weights: Array) -> Array:
    """The Hermitian matrix nearest to `misfit` over all frequencies."""
    mean = misfit.matrix((weights / weights.sum()) @ misfit.values)
    return 0.5 * (mean + mean.conj().T)


@dataclass(frozen=True)
class Minimum:
    error: float
    nbath: int
    count: int  # starts that ended here
    poles: tuple[float, ...]


@dataclass(frozen=True)
class Scan:
    """`max_pole_std` is the largest spread of one pole among the successes, mirror images kept apart."""

    npoles: int
    starts: int
    success_rate: float
    best_error: float
    max_pole_std: float
    minima: tuple[Minimum, ...]  # by rising error
