"""The options that `sweep` and `scan` have beyond those of a fit."""

from collections.abc import Iterable
from dataclasses import dataclass

from hybfit.options.declaration import OptionGroup, option
from hybfit.options.fitting import (
    AxisOptions,
    GridOptions,
    LevelOptions,
    SearchOptions,
    StructureOptions,
    SymmetryOptions,
    WeightOptions,
)

Sizes = Iterable[int] | int | str | None


@dataclass(frozen=True, kw_only=True, eq=False)
class SweepOptions(OptionGroup):
    title = "Sizes of the baths (give one)"

    npoles: Sizes = option(
        None, "The numbers of poles, such as 2,3,4 or 2:10.", metavar="SIZES", accepts="list of int, or str"
    )
    nbath: Sizes = option(
        None,
        "The numbers of sites, such as 4,8 or, in steps of 4, 4:24:4.",
        metavar="SIZES",
        accepts="list of int, or str",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanOptions(OptionGroup):
    title = "Scan"

    npoles: Sizes = option(
        None,
        "The number of poles, or several such as 2,3,4 or 2:10.",
        metavar="SIZES",
        accepts="int or list of int",
    )
    range: tuple[float, float] | str | None = option(
        None,
        "Draw the poles of each start from this interval. By default it is the width of the spectrum.",
        metavar="LO:HI",
        accepts="pair of float, or str",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanFitOptions(
    SearchOptions, StructureOptions, SymmetryOptions, LevelOptions, AxisOptions, WeightOptions, GridOptions
):
    """The options of a fit that a scan has too."""

    starts: int = option(
        200, "The number of random starts for each size.", metavar="N", least=1, limit="starts"
    )
