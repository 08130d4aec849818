"""What a fit returns."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from hybfit.arrays import Array, hermitian_part, norm
from hybfit.bath import Bath

Status = Literal["converged", "max-iterations", "tolerance-missed"]


@dataclass(frozen=True)
class Notice:
    """A warning: a fixed `code` for programs, and a `message` with the remedy."""

    code: str
    message: str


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
    delta: Array = field(repr=False)


class Errors(NamedTuple):
    error: float
    relative_error: float
    max_error: float


def measure(bath: Bath, omega: Array, delta: Array) -> Errors:
    """The three unweighted errors. The first is the paper's J = ‖Δ − fit‖ / N_ω."""
    misfit = bath(1j * omega)
    misfit -= delta
    size, scale = norm(misfit), norm(delta if bath.offset is None else delta - bath.offset)
    return Errors(size / len(omega), size / (scale or 1.0), float(np.abs(misfit).max()))


def best_constant(misfit: Array, weights: Array) -> Array:
    """The Hermitian matrix nearest to `misfit` over all frequencies."""
    return hermitian_part(np.tensordot(weights / weights.sum(), misfit, 1))
