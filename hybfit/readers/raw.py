"""What the user asked to be read, and what a reader hands back before any conversion."""

import re
from dataclasses import dataclass

from hybfit.arrays import Array
from hybfit.errors import InputError
from hybfit.limits import real_number
from hybfit.readers.source import Path

_DELTA = re.compile(r"delta|hyb|^fiw", re.IGNORECASE)
_WEISS = re.compile(r"(?i:^g_?0|weiss)|[_.-]G0")
_GREEN = re.compile(r"(imp)?(g$|g[_.]|gf|giw|gimp|gloc|glat|gtau|green|sig|siw|self)", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    dataset: str | None = None
    omega: Path | None = None
    beta: float | None = None
    block: tuple[str, ...] = ()
    layout: str | None = None
    map: Path | None = None
    imag_first: bool = False
    conjugate: bool = False
    kind: str | None = None

    def __post_init__(self) -> None:
        if self.layout not in (None, "full", "diagonal", "upper"):
            raise InputError(f"--layout must be full, diagonal or upper, not {self.layout!r}")
        if self.kind not in (None, "delta", "weiss", "tau"):
            raise InputError(f"--kind must be delta, weiss or tau, not {self.kind!r}")
        if self.beta is not None:
            real_number("beta", self.beta, above=1e-30)
        if self.layout and self.map:
            raise InputError("--layout and --map both say what the columns are: give one")

    def refuse(self, family: str, *options: str) -> None:
        """An option that would have no effect is a misunderstanding, not something to pass over."""
        for option in options:
            if getattr(self, option):
                raise InputError(f"--{option.replace('_', '-')} does not apply to {family}")


@dataclass(frozen=True, eq=False)
class Raw:
    """Named blocks (points × n × n) on frequencies, or on τ from 0 to β."""

    format: str
    omega: Array
    blocks: list[tuple[str, Array]]
    dataset: str | None = None
    orbitals: tuple[str, ...] = ()
    in_time: bool = False
    conjugated: bool = False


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


def spin_names(count: int) -> list[str]:
    return ["up", "down"] if count == 2 else [str(index) for index in range(count)]
