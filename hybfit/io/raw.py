"""What the user asked to be read, and what a reader hands back before any conversion."""

import re
from dataclasses import dataclass
from typing import Literal

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import real_number
from hybfit.core.orbitals import DOWN, UP, Spin
from hybfit.core.reading import Decision
from hybfit.core.results import Notice
from hybfit.errors import InputError
from hybfit.io.source import Path

Axis = Literal["matsubara", "tau", "real"]
KINDS = ("delta", "weiss", "inverse-weiss", "tau", "real")

_DELTA = re.compile(r"delta|hyb|Δ|^f(iw|tau)", re.IGNORECASE)
_WEISS = re.compile(r"(?i:^(imp|inv)?_?g_?0|weiss|^calg0|^gand)|[_.-]G0|(?i:^solver\.wss)")
_GREEN = re.compile(
    r"(imp|solver\.)?(g$|g[_.\d-]|gf|giw|gw\b|gimp|gloc|glat|gtau|gmats|green|grn|sig|siw|sgm|self)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Request:
    dataset: str | None = None
    omega: Path | None = None
    beta: float | None = None
    block: tuple[str, ...] = ()
    layout: str | None = None
    map: Path | None = None
    columns: tuple[int, ...] = ()
    imag_first: bool = False
    conjugate: bool = False
    negate: bool = False
    kind: str | None = None
    eta: float | None = None
    grid: Array | None = None

    def __post_init__(self) -> None:
        if self.layout not in (None, "full", "diagonal", "upper"):
            raise InputError(f"--layout must be full, diagonal or upper, not {self.layout!r}")
        if self.kind not in (None, *KINDS):
            raise InputError(f"--kind must be {', '.join(KINDS[:-1])} or {KINDS[-1]}, not {self.kind!r}")
        if self.beta is not None:
            real_number("beta", self.beta, above=1e-30)
        if self.eta is not None:
            real_number("eta", self.eta, least=0)
        if self.layout and self.map:
            raise InputError("--layout and --map both say what the columns are: give one")

    @property
    def axis(self) -> Axis | None:
        """The axis that the options name. Only real frequencies have a broadening."""
        if self.kind == "tau":
            return "tau"
        return "real" if self.kind == "real" or (self.kind is None and self.eta is not None) else None

    def refuse(self, family: str, *options: str) -> None:
        """An option that would have no effect is a misunderstanding, not something to pass over."""
        for option in options:
            if getattr(self, option):
                raise InputError(f"--{option.replace('_', '-')} does not apply to {family}")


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
    holds: str | None = None  # the `role`, where the format or a header tells it
    stored_on: Axis | None = None  # where the reader itself has transformed the data
    conjugated: bool = False
    in_pairs: bool = False  # whether Re and Im stand in columns whose order is only a convention
    warnings: tuple[Notice, ...] = ()
    files: tuple[str, ...] = ()  # others that were read with it
    reading: tuple[Decision, ...] = ()
    eta: float | None = None  # the broadening of real-axis data, where the file stores it
    level: Array | None = None  # h − μ, where the file stores it
    multiplicity: Array | None = None  # of sparse nodes, as in `Hybridization`


class SeveralCandidates(InputError):
    """A file with more than one thing that could be meant. `choices` are the options that pick each."""

    def __init__(self, message: str, choices: list[str] | None = None) -> None:
        super().__init__(message)
        self.choices = choices or []


def role(name: str) -> str | None:
    """`delta`, `weiss` or `green`, by the last part of a path that says so."""
    for part in reversed(name.split("/")):
        if re.match(_WEISS, part):
            return "weiss"
        if _DELTA.search(part) and not _GREEN.match(part):
            return "delta"
        if _WEISS.search(part):
            return "weiss"
        if _GREEN.match(part):
            return "green"
    return None


def spin_blocks(count: int, orbitals: int, first: str = UP) -> tuple[str, ...]:
    """The block of each orbital, for `count` blocks that are the spins if there are two."""
    names = [first, DOWN if first == UP else UP] if count == 2 else map(str, range(count))
    return tuple(name for name in names for _ in range(orbitals))
