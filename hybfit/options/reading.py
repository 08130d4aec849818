"""The options of `hybfit.read`, and of every command that reads data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from hybfit.caller import spell
from hybfit.core.bath import Statistics
from hybfit.core.orbitals import Spin
from hybfit.errors import InputError
from hybfit.options.declaration import OptionGroup, Path, option

Kind = Literal["delta", "weiss", "inverse-weiss", "tau", "real", "spectral"]
Layout = Literal["full", "diagonal", "upper"]

AXIS_NAMES = ("w", "spin", "row", "col", "orbital")


@dataclass(frozen=True, kw_only=True, eq=False)
class SpinOptions(OptionGroup):
    title = "Input"

    spins: str | Sequence[Spin] | None = option(
        None,
        "Which orbital has which spin, where the file does not say: up-down or down-up for two halves, or "
        "interleaved. With both, each orbital stands for two equal spins.",
        metavar="ORDER",
        accepts="str or list of str",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class ReadOptions(SpinOptions):
    title = "Input"

    kind: Kind | None = option(
        None,
        "What the data are: delta for Δ(iω), weiss for G₀(iω), inverse-weiss for G₀⁻¹(iω), tau for Δ(τ), "
        "real for the retarded Δ(ω), or spectral for its spectral density i(Δ − Δ†)/2π.",
        metavar="KIND",
    )
    statistics: Statistics | None = option(
        None,
        "With boson, the data are an interaction U(iν) on ν = 2πn/β. They are a fermion's unless the file "
        "says otherwise.",
        metavar="NAME",
    )
    binned: bool | None = option(
        None, "Whether Δ(τ) lies at the centres of equal bins, and not at steps that include both 0 and β."
    )
    dataset: str | Sequence[str] | None = option(
        None,
        "The dataset or group to read from an archive. Several are independent blocks, in that order.",
        metavar="PATH",
        accepts="str or list of str",
        repeatable=True,
    )
    omega: Path | None = option(
        None,
        "Where the frequencies are, if not with the data: a path within the archive, or a file.",
        metavar="SOURCE",
        accepts="path",
    )
    beta: float | None = option(
        None,
        "The inverse temperature. Data without an axis lie at (2n+1)π/β, or at even steps from τ = 0 to β.",
        metavar="B",
        above=1e-30,
    )
    eta: float | None = option(
        None, "The broadening η of real-axis data, which were taken at ω + iη.", metavar="E", least=0
    )
    block: str | int | Sequence[str | int] | None = option(
        None,
        "Keep only this block, spin or orbital, by its name or by a number from 0.",
        metavar="NAME",
        accepts="str, int or list of these",
        repeatable=True,
    )
    axes: str | Sequence[str] | None = option(
        None,
        "The indices of the stored values, slowest first, from w, spin, row, col and orbital (a diagonal). "
        "For example, w,col,row is a column-major matrix, and spin,w is one spin below the other. Up comes "
        "first, unless {spins} says otherwise.",
        metavar="NAMES",
        accepts="str or list of str",
    )
    layout: Layout | None = option(
        None,
        "What the columns of a text file hold: a full matrix, its diagonal, or its upper triangle.",
        metavar="LAYOUT",
    )
    map: Path | None = option(
        None,
        "A square table that gives each matrix element the number of its pair of columns, from 1. An element "
        "with 0 is zero.",
        metavar="FILE",
        accepts="path",
    )
    columns: str | Sequence[int] | None = option(
        None,
        "Take only these columns of a text file, in this order. They count from 1. The others may hold "
        "anything.",
        metavar="N,N,…",
        accepts="str or list of int",
    )
    imag_first: bool = option(False, "Each pair of columns is Im, Re, and not Re, Im.")
    conjugate: bool = option(False, "The file holds the complex conjugate of Δ.")
    negate: bool = option(False, "The file holds −Δ.")


def one_or_more(given: Any) -> tuple[str, ...]:
    """The names or numbers that the option `block` or `dataset` gives."""
    if given is None:
        return ()
    if isinstance(given, str) or not hasattr(given, "__iter__"):
        return (str(given),)
    return tuple(str(name) for name in given)


def parse_columns(given: Any) -> tuple[int, ...]:
    """The numbers, from 1, that the option `columns` gives."""
    if given is None:
        return ()
    try:
        numbers = tuple(int(word) for word in _listed(given))
    except ValueError:
        numbers = ()
    if not numbers or min(numbers) < 1:
        raise InputError(
            f"{spell('columns', given)}: expected column numbers from 1 on, such as 1,4,2",
            code="invalid-option",
        )
    return numbers


def parse_axes(given: Any) -> tuple[str, ...]:
    """The names that the option `axes` gives, slowest first."""
    if given is None:
        return ()
    names = tuple(word.lower() for word in _listed(given))
    fault = _fault_of_axes(names)
    if fault:
        raise InputError(f"{spell('axes', given)}: {fault}", code="invalid-option")
    return names


def _fault_of_axes(names: tuple[str, ...]) -> str | None:
    if not names or not set(names) <= set(AXIS_NAMES):
        return f"expected names from {', '.join(AXIS_NAMES)}, such as w,row,col"
    if names.count("w") != 1:
        return "w must be named once"
    if names.count("spin") > 2:
        return "spin may be named once, or twice for a matrix in spin"
    orbital_indices = sorted(name for name in names if name not in ("w", "spin"))
    if orbital_indices not in ([], ["orbital"], ["col", "row"]):
        return "name row and col once each for a matrix, or orbital once for a diagonal"
    return None


def _listed(given: Any) -> list[str]:
    """The items of a list, or of a string with commas."""
    if isinstance(given, str):
        return [word.strip() for word in given.split(",")]
    return [str(item) for item in given] if hasattr(given, "__iter__") else []
