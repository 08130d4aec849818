"""What a transform hands back."""

from dataclasses import dataclass

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import RealAxisData
from hybfit.core.reading import Decision
from hybfit.core.results import Notice


@dataclass(frozen=True, eq=False)
class Transformed:
    """A function at the points i `omega`, with what the way there has left to say."""

    omega: Array
    values: Blockwise
    error: Array | None = None  # the estimated norm of the error at each frequency
    real_axis: RealAxisData | None = None
    warnings: tuple[Notice, ...] = ()
    reading: tuple[Decision, ...] = ()
