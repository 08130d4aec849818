"""What a fit and a scan return."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from hybfit.core.arrays import Array, components, frozen
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.orbitals import NAMBU, Spin
from hybfit.core.reading import Decision
from hybfit.core.replicas import nambu_signs
from hybfit.core.samples import Errors, Misfit, RealAxisSamples, Reference
from hybfit.core.self_energy import SelfEnergyCost
from hybfit.errors import Remedy, open_remedies, with_remedies
from hybfit.version import __version__

# Truncation and rounding may raise the error by this share of itself.
ALLOWED_LOSS = 1e-3
# Relative errors under this count as equal.
NEGLIGIBLE = 1e-10
# A start of a scan succeeds if it ends within this factor of the best error.
SUCCESS_FACTOR = 1.01

# An element of the level joins two blocks in Σ from this share of the largest coupling on.
JOINING_SHARE = 0.1

BOUND_KEYS = ("lower_bound", "bound_nbath", "least_nbath")
AXIS_KEYS = ("real_axis_error", "imaginary_axis_error", "valid_time")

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
    """One independent block: the names of its orbitals, its sites, and its own errors."""

    orbitals: tuple[str, ...]
    nbath: int
    relative_error: float
    indices: tuple[int, ...] = field(repr=False)
    self_energy_error: float | None = None


@dataclass(frozen=True)
class Bound:
    """No bath of `nbath` sites has a lower `error`, and none under `least_nbath` meets the tolerance."""

    nbath: int
    error: float
    least_nbath: int | None


@dataclass(frozen=True, eq=False)
class Fit:
    """A bath, and how well it follows the data. `hybfit.fit` returns one.

    Under ``axis="real"`` and ``axis="both"``, the errors and the bound refer to the real axis. No error
    includes the weights of the fit.

    Attributes
    ----------
    bath : Bath
        The energies, the couplings and any offset.
    error : float
        The paper's J = ‖Δ − bath‖ / N_ω, with the Frobenius norm over all frequencies and elements.
    relative_error : float
        ‖Δ − bath‖ / ‖Δ − offset‖.
    max_error : float
        The largest element of Δ − bath at any frequency.
    self_energy_error : float or None
        An estimate of the relative error of a solver's Σ, for the worst block. It is None if a block of
        several orbitals lacks the impurity's level, for bosons, and for an empty bath.
    imaginary_axis_error : float
        The relative error on the imaginary frequencies.
    real_axis_error : float or None
        For real-axis data, the relative error on ω + iB, in which each frequency counts with its spacing.
        It is None if no broadening B is known.
    valid_time : float or None
        For real-axis data, the first t at which Δ(t) of the bath is off by 5 % of Δ(0). If that never
        happens, it is the last t that the data can tell.
    status : {"converged", "max-iterations", "tolerance-missed", "interrupted"}
        How the search has ended.
    warnings : tuple
        Each has a `code`, a `message` and its `remedies`.
    symmetries : dict
        For each symmetry of the data, whether the bath has kept it.
    noise : float or None
        The relative error at which more sites stopped helping, if a fit to a tolerance met such a level.
    limited_by : str or None
        The options that keep the error above a missed tolerance.
    blocks : tuple
        For each independent block its `orbitals`, its `nbath`, and its own `relative_error` and
        `self_energy_error`.
    lower_bound : float or None
        With ``bound=True``, no bath of this size has a lower `error`.
    least_nbath : int or None
        With ``bound=True`` and a tolerance, no bath with fewer sites meets it.
    omega : array of shape (frequencies,)
        The imaginary frequencies of the fit.
    delta : array of shape (frequencies, orbitals, orbitals)
        The data at those frequencies. Like the bath, they include any level of the impurity.
    settings : dict
        The options of the fit.
    reading : tuple
        The decisions that were taken in reading the data.

    Examples
    --------
    >>> import numpy as np
    >>> import hybfit
    >>> omega = (2 * np.arange(200) + 1) * np.pi / 50
    >>> semicircle = 0.5j * (omega - np.sqrt(omega**2 + 1))
    >>> result = hybfit.fit(omega, semicircle, nbath=5)
    >>> result.status, result.bath.nbath, result.relative_error < 0.01
    ('converged', 5, True)
    >>> misfit = result.bath(1j * result.omega) - result.delta
    >>> bool(np.isclose(np.linalg.norm(misfit) / len(omega), result.error))
    True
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
    reference: Reference = field(repr=False)
    blocks: tuple[BlockError, ...] = ()
    limited_by: str | None = None
    bound: Bound | None = None
    reading: tuple[Decision, ...] = field(default=(), repr=False)
    level_set_aside: Array | None = field(default=None, repr=False)

    @property
    def omega(self) -> Array:
        return self.reference.omega

    @property
    def stored(self) -> Blockwise:
        """`delta` without the zeros between its blocks."""
        return self.reference.delta

    @cached_property
    def delta(self) -> Array:
        return frozen(self.stored.dense())

    @property
    def axis(self) -> str:
        return self.reference.axis

    @property
    def real_axis(self) -> RealAxisSamples | None:
        return self.reference.real_axis

    @property
    def self_energy_error(self) -> float | None:
        estimates = [block.self_energy_error for block in self.blocks]
        known = [estimate for estimate in estimates if estimate is not None]
        return max(known) if known and len(known) == len(estimates) else None

    @cached_property
    def imaginary_axis_error(self) -> float:
        if self.axis == "imaginary":
            return self.relative_error
        return self.reference.imaginary.misfit(self.bath).errors.relative_error

    @cached_property
    def real_axis_error(self) -> float | None:
        if self.axis != "imaginary":
            return self.relative_error
        if self.real_axis is None or not self.real_axis.broadening:
            return None
        return self.real_axis.samples.misfit(self.bath).errors.relative_error

    @cached_property
    def valid_time(self) -> float | None:
        if self.reference.sharpest is None:
            return None
        from hybfit.core.real_time import valid_time

        return valid_time(self.bath, self.reference.sharpest)

    @property
    def lower_bound(self) -> float | None:
        return None if self.bound is None else self.bound.error

    @property
    def least_nbath(self) -> int | None:
        return None if self.bound is None else self.bound.least_nbath

    @property
    def spins(self) -> tuple[str | None, ...]:
        return self.bath.spins

    @property
    def misses_tolerance(self) -> bool:
        return bool(self.error_against_tolerance > self.settings.get("tol", np.inf))

    @property
    def error_against_tolerance(self) -> float:
        """The error that a tolerance holds for: that of Σ, or that of Δ for the whole or the worst block."""
        if self.settings.get("cost") == "self-energy":
            return self.self_energy_error or 0.0
        if self.settings.get("per_block") and self.blocks:
            return max(block.relative_error for block in self.blocks)
        return self.relative_error

    def without_level(self) -> "Fit":
        """For a loop, whose impurity keeps the level. Only the estimate of Σ then knows it."""
        level = self.bath.offset
        return replace(
            self,
            bath=replace(self.bath, offset=None),
            reference=self.reference.minus(level),
            settings=self.settings | {"level": None},
            level_set_aside=level,
        )

    def with_bath(self, bath: Bath) -> "Fit":
        """This fit measured anew for another bath with the same blocks, such as a rounded one."""
        misfit: Misfit = self.reference.primary.misfit(bath)
        reference, whole = self.reference, bath
        if self.level_set_aside is not None:
            reference, whole = (
                reference.minus(-self.level_set_aside),
                replace(bath, offset=self.level_set_aside),
            )
        blocks = block_errors(reference, whole, misfit, [np.array(block.indices) for block in self.blocks])
        changed = replace(self, bath=bath, blocks=blocks, **misfit.errors._asdict())
        if changed.misses_tolerance and self.status != "interrupted":
            return replace(changed, status="tolerance-missed")
        return changed


def block_errors(
    reference: Reference, bath: Bath, misfit: Misfit, groups: list[Array], apart: bool = False
) -> tuple[BlockError, ...]:
    """For the orbitals in each of `groups`, joined wherever a site of the bath couples to several.

    Blocks that the level joins have one estimate of Σ, unless they are to be judged `apart`.
    """
    if not groups:
        return ()
    weights = np.abs(bath.couplings) ** 2
    is_coupled = weights > 1e-16 * weights.sum(axis=1, keepdims=True)
    has_site = np.array([is_coupled[:, group].any(axis=1) for group in groups], float)
    blocks = [
        np.sort(np.concatenate([groups[member] for member in members]))
        for members in components(has_site @ has_site.T > 0)
    ]
    estimates: dict[int, float] = {}
    for orbitals in blocks:
        can_be_estimated = bath.statistics == "fermion" and (bath.offset is not None or len(orbitals) == 1)
        if can_be_estimated and orbitals[0] not in estimates:
            others = np.concatenate(groups) if apart else orbitals
            cost, kept = self_energy_cost(reference, bath.offset, bath.space, orbitals, others)
            sites = is_coupled[:, kept].any(axis=1)
            with np.errstate(all="ignore"):
                estimate = cost.estimate(bath.energies[sites], bath.couplings[sites][:, kept])
            if np.isfinite(estimate):
                estimates |= dict.fromkeys(kept.tolist(), estimate)
    return tuple(
        BlockError(
            orbitals=tuple(bath.orbitals[orbital] for orbital in orbitals),
            nbath=int(is_coupled[:, orbitals].any(axis=1).sum()),
            relative_error=misfit.relative(orbitals),
            indices=tuple(orbitals.tolist()),
            self_energy_error=estimates.get(orbitals[0]),
        )
        for orbitals in blocks
    )


def joined_by_level(omega: Array, delta: Blockwise, level: Array) -> Array:
    """Which elements of the level are large enough to join two orbitals in Σ. `delta` lacks the level."""
    coupling = np.sqrt(omega[-1] * np.abs(delta.values[-1]).max())
    return np.asarray(np.abs(level) > JOINING_SHARE * coupling)


def self_energy_cost(
    reference: Reference, level: Array | None, space: str | None, orbitals: Array, apart: Array
) -> tuple[SelfEnergyCost, Array]:
    """The cost for a block of data that include the `level`, and the orbitals that it is taken on.

    Those are the block's own, and any that the level joins to them, such as the inner sites of a cluster.
    The orbitals in `apart` are never joined.
    """
    size = reference.delta.size
    if level is not None and len(orbitals) < size:
        is_open = ~np.isin(np.arange(size), np.setdiff1d(apart, orbitals))
        last = reference.delta[-1:].minus(level)
        linked = joined_by_level(reference.omega, last, level)
        parts = components(linked & is_open & is_open[:, None])
        orbitals = np.sort(np.concatenate([part for part in parts if np.isin(part, orbitals).any()]))
    delta = reference.delta.block(orbitals)
    if level is not None:
        level = level[orbitals[:, None], orbitals]
        delta = delta - level
    charge = np.diag(nambu_signs(size)[orbitals]) if space == NAMBU else None
    return SelfEnergyCost(reference.omega, delta, level, charge), orbitals


@dataclass(frozen=True, eq=False)
class Record:
    """A bath as it is stored, with a `report` in plain types of what is known of its fit."""

    bath: Bath
    report: dict[str, Any] = field(default_factory=dict)
    is_fresh: bool = False  # whether it comes from a fit, and not from a file

    def __post_init__(self) -> None:
        unknown: dict[str, Any] = dict.fromkeys([*Errors._fields, "self_energy_error", "status"])
        unknown |= {"warnings": [], "symmetries": {}, "noise": None, "settings": {"hybfit": __version__}}
        object.__setattr__(self, "report", unknown | self.report)

    @classmethod
    def of(cls, fit: Fit) -> "Record":
        names = (
            *Errors._fields,
            "self_energy_error",
            "status",
            "symmetries",
            "noise",
            "settings",
            *AXIS_KEYS,
        )
        report = {name: getattr(fit, name) for name in names}
        if fit.bound is not None:
            proven = zip(BOUND_KEYS, (fit.bound.error, fit.bound.nbath, fit.least_nbath), strict=True)
            report |= {name: value for name, value in proven if value is not None}
        report["warnings"] = [warning.as_stored() for warning in fit.warnings]
        report["blocks"] = [
            {
                "orbitals": list(block.orbitals),
                "nbath": block.nbath,
                "relative_error": block.relative_error,
                "self_energy_error": block.self_energy_error,
            }
            for block in fit.blocks
        ]
        report["reading"] = [asdict(decision) for decision in fit.reading]
        return cls(fit.bath, report, is_fresh=True)

    def with_spins(self, spins: Sequence[Spin] | str | None) -> "Record":
        """`both` gives each spin a copy of the bath, to which the errors and blocks no longer apply."""
        bath = self.bath
        if spins is None:
            return self
        if not isinstance(spins, str) or spins != "both":
            return replace(self, bath=bath.with_orbital_basis(bath.orbital_basis.with_spins(spins)))
        energies = np.tile(bath.energies, 2)
        couplings = np.kron(np.eye(2), bath.couplings)
        offset = None if bath.offset is None else np.kron(np.eye(2), bath.offset)
        doubled = Bath.on(bath.orbital_basis.doubled(), energies, couplings, offset)
        return Record(doubled, {"settings": self.report["settings"]})


@dataclass(frozen=True)
class Minimum:
    """A minimum of the error, at which `count` starts of a scan have ended."""

    error: float
    nbath: int
    count: int
    poles: tuple[float, ...]


@dataclass(frozen=True)
class Scan:
    """Where the random starts for one number of poles have ended. `hybfit.scan` returns it.

    Attributes
    ----------
    npoles : int
        The number of poles of each start.
    starts : int
        The number of starts that have finished.
    success_rate : float
        The share of the starts that ended within 1 % of the best error.
    best_error : float
        The lowest `error` of any start.
    max_pole_std : float
        The largest standard deviation of one pole among the successes, with mirror images kept apart.
    minima : tuple
        The distinct minima by rising error. Each has its `error`, its `nbath`, its `poles`, and the
        `count` of the starts that ended there.

    Examples
    --------
    >>> import numpy as np
    >>> import hybfit
    >>> omega = (2 * np.arange(200) + 1) * np.pi / 20
    >>> delta = 0.25 / (1j * omega + 1) + 0.16 / (1j * omega - 0.5)
    >>> result = hybfit.scan(omega, delta, npoles=2, starts=5)
    >>> np.round(result.minima[0].poles, 4).tolist()
    [-1.0, 0.5]
    """

    npoles: int
    starts: int
    success_rate: float
    best_error: float
    max_pole_std: float
    minima: tuple[Minimum, ...]
