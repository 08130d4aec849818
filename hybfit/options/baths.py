"""The options for reading and writing a bath: of `hybfit.read_bath`, `hybfit.write` and the commands."""

from dataclasses import dataclass
from typing import Literal, get_args

from numpy.typing import ArrayLike

from hybfit.caller import spell
from hybfit.errors import InputError, Remedy
from hybfit.options.declaration import OptionGroup, Path, option
from hybfit.options.reading import SpinOptions

BathFormat = Literal[
    "table",
    "latex",
    "json",
    "h5",
    "chain",
    "double-chain",
    "edipack-normal",
    "edipack-hybrid",
    "edipack-replica",
    "edipack-general",
    "fcidump",
    "h0",
]
EdMode = Literal["normal", "superc", "nonsu2"]

# These decimals hold all digits of the smallest number that hybfit takes.
MOST_DIGITS = 80


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredBathOptions(SpinOptions):
    title = "Input"

    ed_mode: EdMode | None = option(
        None,
        "The ED_MODE of an EDIpack file of replicas, which does not state it: normal, superc or nonsu2. By "
        "default it comes from EDIpack's input file beside it.",
        metavar="MODE",
    )
    norb: int | None = option(
        None,
        "So many of the first orbitals of a FCIDUMP are the impurity. By default it is those that interact, "
        "or else those that the sites couple to.",
        metavar="N",
        least=1,
        limit="orbitals",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class WriteOptions(OptionGroup):
    title = "Output"

    format: BathFormat | None = option(
        None,
        f"The format of the bath: {', '.join(get_args(BathFormat))}. By default the file's ending sets it.",
        metavar="FORMAT",
    )
    digits: int | None = option(
        None, "The decimals in a table. By default 4, or more where the error needs them.", metavar="N"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.digits is not None and self.digits > MOST_DIGITS:
            raise InputError(
                f"{spell('digits')} must lie between 0 and {MOST_DIGITS}, not {self.digits}",
                code="invalid-option",
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredLevelOptions(OptionGroup):
    """The level for a bath that exists already. A fit takes its own, and subtracts it from G₀."""

    title = "Impurity"

    level: Path | ArrayLike | None = option(
        None,
        "The impurity's one-body matrix h − μ: one number, one for each orbital, or a file with the matrix. "
        "The bath's offset becomes this level plus any constant that was fitted to Δ. It replaces a level "
        "that the offset has already.",
        metavar="X",
        accepts="float, path, or array of shape (orbitals,) or (orbitals, orbitals)",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class InteractionOptions(OptionGroup):
    title = "Impurity"

    U: float | None = option(
        None,
        "Put the Kanamori interaction on the impurity's orbitals into a FCIDUMP. This is the repulsion "
        "within an orbital, and that between two is U − 2J.",
        metavar="U",
    )
    J: float = option(
        0.0, "Hund's coupling in the interaction of {U}, with spin flip and pair hopping.", metavar="J"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.J and self.U is None:
            raise InputError(
                f"{spell('J')} is only a part of the interaction",
                Remedy.use("as well", U=...),
                Remedy.leave_out("J"),
                code="missing-option",
            )
