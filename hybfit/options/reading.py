"""The options of `hybfit.read`, and of every command that reads data."""

from collections.abc import Sequence
from dataclasses import dataclass

from hybfit.core.orbitals import Spin
from hybfit.options.declaration import OptionGroup, Path, option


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

    kind: str | None = option(
        None,
        "What the data are: delta for Δ(iω), weiss for G₀(iω), inverse-weiss for G₀⁻¹(iω), tau for Δ(τ), or "
        "real for the retarded Δ(ω).",
        metavar="KIND",
        choices=("delta", "weiss", "inverse-weiss", "tau", "real"),
    )
    dataset: str | None = option(None, "The dataset or group to read from an archive.", metavar="PATH")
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
    layout: str | None = option(
        None,
        "What the columns of a text file hold: a full matrix, its diagonal, or its upper triangle.",
        metavar="LAYOUT",
        choices=("full", "diagonal", "upper"),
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
        "Take only these columns of a text file, in this order. They count from 1.",
        metavar="N,N,…",
        accepts="str or list of int",
    )
    imag_first: bool = option(False, "Each pair of columns is Im, Re, and not Re, Im.")
    conjugate: bool = option(False, "The file holds the complex conjugate of Δ.")
    negate: bool = option(False, "The file holds −Δ.")
