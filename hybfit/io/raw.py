"""What the user asked to be read, and what a reader hands back before any conversion."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from hybfit.caller import spell, spell_all
from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import IN_MEMORY, RealAxisData
from hybfit.core.orbitals import DOWN, UP, Spin
from hybfit.core.reading import Authority, Decision
from hybfit.core.results import Notice
from hybfit.diagnostics.quantity import reading_remedy
from hybfit.errors import InputError, Remedy
from hybfit.io.names import role, weiss_kind
from hybfit.options.reading import ReadOptions, one_or_more, parse_axes, parse_columns

# The points of a function: fermionic or bosonic Matsubara frequencies, imaginary times, or real frequencies.
Axis = Literal["matsubara", "bosonic", "tau", "real"]

# A message lists no more choices than this.
MOST_LISTED = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class Request(ReadOptions):
    """The user's options with their lists parsed, and the grid to which real-axis data are taken."""

    dataset: str | None = None
    block: tuple[str, ...] = ()
    columns: tuple[int, ...] = ()
    axes: tuple[str, ...] = ()
    grid: Array | None = None

    @classmethod
    def each_of(cls, options: ReadOptions, grid: Array | None) -> list[Self]:
        """One request for each dataset."""
        keywords = {name: getattr(options, name) for name in ReadOptions.names()}
        datasets = one_or_more(options.dataset) or (None,)
        return [cls(grid=grid).with_options(keywords | {"dataset": dataset}) for dataset in datasets]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.statistics == "boson" and self.kind not in (None, "delta"):
            raise InputError(
                "bosonic data are read as U(iν) on Matsubara frequencies only",
                Remedy.leave_out("kind"),
                Remedy.leave_out("statistics"),
                code="conflicting-options",
            )
        rivals = [option for option in ("axes", "layout", "map") if self.has(option)]
        if len(rivals) > 1:
            raise InputError(
                f"{spell(rivals[0])} and {spell(rivals[1])} both say what the columns are",
                Remedy.leave_out(rivals[0]),
                Remedy.leave_out(rivals[1]),
                code="conflicting-options",
            )

    def with_options(self, options: Mapping[str, Any]) -> Self:
        """With these options too, spelt as a user gives them."""
        parsers: dict[str, Callable[[Any], Any]] = {
            "block": one_or_more,
            "columns": parse_columns,
            "axes": parse_axes,
        }
        parsed = {name: parsers[name](value) if name in parsers else value for name, value in options.items()}
        return replace(self, **parsed)

    def has(self, option: str) -> bool:
        """Whether the user gave this option."""
        value = getattr(self, option)
        return value is not None and value is not False and not (isinstance(value, tuple) and not value)

    @property
    def states_layout(self) -> bool:
        """Whether an option says which element each value is, so that nothing is left to guess."""
        return self.has("axes") or self.has("layout") or self.has("map")

    @property
    def axis(self) -> Axis | None:
        """The axis that the options name. Only real frequencies have a broadening."""
        if self.statistics == "boson":
            return "bosonic"
        if self.kind == "tau":
            return "tau"
        if self.kind in ("real", "spectral") or (self.kind is None and self.eta is not None):
            return "real"
        return None

    @property
    def axis_of_signs(self) -> Axis:
        """For judging a layout: a spectral density is Hermitian and of one sign, just as Δ(τ) is."""
        return "tau" if self.kind == "spectral" else self.axis or "matsubara"

    @property
    def doubles_spins(self) -> bool:
        """Whether each orbital stands for two equal spins."""
        return isinstance(self.spins, str) and self.spins == "both"

    @property
    def signs(self) -> list[str]:
        """The options for signs that the user gave."""
        return [option for option in ("negate", "conjugate") if self.has(option)]

    def first_spin(self, usual: str = UP) -> str:
        """The spin that comes first in a file that does not say: the user's choice, or the `usual` one."""
        if self.spins is None or not len(self.spins):
            return usual
        first = self.spins.partition("-")[0] if isinstance(self.spins, str) else self.spins[0]
        return first if first in (UP, DOWN) else usual

    def refuse(self, family: str, *options: str) -> None:
        """An option that would have no effect is a misunderstanding, not something to pass over."""
        for option in options:
            if self.has(option):
                raise InputError(
                    f"{spell(option)} does not apply to {family}",
                    Remedy.leave_out(option),
                    code="conflicting-options",
                )

    def decision(self, what: str, value: Any, option: str, otherwise: Authority = "inferred") -> Decision:
        """A decision whose source is `option` if the user gave that."""
        return decision(what, value, "option" if self.has(option) else otherwise, option)


def decision(what: str, value: Any, source: Authority, option: str | None) -> Decision:
    """`option` is the keyword of the option that overrides the decision."""
    return Decision(what, value, source, None if option is None else spell(option))


@dataclass(frozen=True, eq=False)
class Raw:
    """A matrix function on the `points` of its `axis`. Times run from 0 to β.

    `blocks` has the name of each orbital's block. It gives the `names` that the file lacks, and those give
    the `spins` that the code's convention does not.
    """

    format: str
    points: Array
    values: Blockwise
    axis: Axis = "matsubara"
    dataset: str | None = None
    blocks: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    spins: tuple[Spin, ...] = ()
    space: str | None = None
    holds: str | None = None  # the `role` of the data, where the format fixes it
    stored_on: Axis | None = None  # where the reader itself has transformed the data
    conjugated: bool = False  # whether the code stores conj Δ
    in_pairs: bool = False  # whether Re and Im stand in columns whose order is only a convention
    warnings: tuple[Notice, ...] = ()
    files: tuple[str, ...] = ()  # others that were read with it
    reading: tuple[Decision, ...] = ()
    eta: float | None = None  # the broadening of real-axis data, where the file stores it
    level: Array | None = None  # h − μ, where the file stores it
    multiplicity: Array | None = None  # of sparse nodes, as in `Hybridization`
    transform_error: Array | None = None  # at each point, the norm of the error that a transform has left
    real_axis: RealAxisData | None = None  # the data as given, once they are on imaginary frequencies
    spins_source: Authority = "file"  # "inferred" where only a convention gives the order of the spins
    titles: tuple[str, ...] = ()  # the lines above a table, which may say what it holds


class SeveralCandidates(InputError):
    """A file that can be read in several ways. Each of the `choices` holds the options for one of them.

    The message lists them below the cause, as lines to paste.
    """

    def __init__(self, cause: str = "", choices: Sequence[Mapping[str, Any]] = ()) -> None:
        lines = [spell_all(choice) for choice in choices[:MOST_LISTED]]
        if len(choices) > MOST_LISTED:
            lines.append(f"… and {len(choices) - MOST_LISTED} more")
        super().__init__("\n  ".join([cause, *lines]), code="ambiguous-input")
        self.cause = cause
        self.choices = list(choices)
        self.remedies = tuple(Remedy.use(**choice) for choice in choices)
        # Otherwise the choices are layouts of one dataset.
        self.lists_datasets = any("dataset" in choice for choice in choices)


def spin_blocks(count: int, orbitals: int, first: str = UP) -> tuple[str, ...]:
    """The block of each orbital, for `count` blocks that are the spins if there are two."""
    names = [str(number) for number in range(count)]
    if count == 2:
        names = [UP, DOWN] if first == UP else [DOWN, UP]
    return tuple(name for name in names for _ in range(orbitals))


def sign_remedy(raw: Raw, note: str, *options: str) -> Remedy:
    """The advice to use these of "negate" and "conjugate", which data in memory get in words."""
    remedy = Remedy.use(note, **dict.fromkeys(options, True))
    return reading_remedy(remedy, in_memory=raw.format == IN_MEMORY)


def repeated_rows(subject: str) -> InputError:
    """The error for a point of any axis that has several values. `subject` is such as "ω = 1 appears"."""
    return InputError(
        f"{subject} twice with different values",
        Remedy.use("if one spin stands below the other", axes="spin,w"),
        Remedy.other("keep one set of rows, with each orbital in columns of its own"),
        code="invalid-data",
    )


def inverted(weiss: Blockwise) -> Blockwise:
    """G₀⁻¹, block by block."""
    try:
        with np.errstate(all="ignore"):
            blocks = [np.linalg.inv(block) for block in weiss.parts()]
        if all(np.isfinite(block).all() for block in blocks):
            return Blockwise.stacked(blocks, weiss.pattern.groups)
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        "G₀ is singular, so no Δ follows from it",
        Remedy.other("check which dataset, block and columns it is"),
        code="invalid-data",
    )


def only_candidate(paths: list[str], request: Request, others: Sequence[str] = ()) -> str:
    """The one of `paths` in an archive. The error for none lists the `others` that it has."""
    if len(paths) == 1:
        return paths[0]
    if paths:
        # The last iteration is the likeliest to be wanted.
        choices = [options_for(path, request) for path in sorted(paths, key=lambda path: "last" not in path)]
        raise SeveralCandidates(f"there are {len(choices)} candidates for Δ. Choose one:", choices)
    cause = "nothing in the file looks like Δ or G₀"
    if others:
        cause += f". It has {', '.join(others[:MOST_LISTED])}"
    raise InputError(cause, Remedy.use("to name one that is", dataset=..., kind=...), code="invalid-data")


def options_for(path: str, request: Request) -> dict[str, str]:
    """The options that read this candidate."""
    if role(path) == "weiss" and request.kind is None:
        return {"dataset": path, "kind": weiss_kind(path)}
    return {"dataset": path}


def gamma_warning(in_memory: bool) -> Notice:
    """For a positive spectrum on the real axis."""
    return Notice.of(
        "convention-assumed",
        "The positive values are taken as Γ = −Im Δ. If they are the spectral density Γ/π, the bath is π "
        "times too weak.",
        Remedy.use("for the spectral density", kind="spectral"),
        reading_remedy(Remedy.use("for Γ", negate=True), in_memory),
    )
