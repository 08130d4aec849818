"""Samples of Δ in the upper half plane, and the errors of a bath on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise


class Errors(NamedTuple):
    error: float  # the paper's J = ‖Δ − bath‖ / N_ω
    relative_error: float  # ‖Δ − bath‖ / ‖Δ − offset‖
    max_error: float  # the largest element of Δ − bath


class Misfit:
    """Bath − Δ, measured as a whole and part by part. The weights of a fit do not enter.

    `points` has the complex z, or the real ω of z = iω. Each point counts `counts` times, by default once.
    """

    def __init__(self, bath: Bath, points: Array, delta: Blockwise, counts: Array | None = None) -> None:
        self.bath = bath
        self.counts = counts
        self.varying = delta.minus(bath.offset)
        self.difference = bath.blockwise(points if np.iscomplexobj(points) else 1j * points, delta.pattern)
        self.difference.values -= delta.on(self.difference.pattern).values
        self.distance = norm(counted(self.difference, counts).values)
        self.scale = norm(counted(self.varying, counts).values)
        self.errors = Errors(
            error=self.distance / (len(points) if counts is None else float(counts.sum())),
            relative_error=self.distance / (self.scale or 1.0),
            max_error=float(np.abs(self.difference.values).max()),
        )

    @cached_property
    def powers(self) -> tuple[Array, Array]:
        """The squared norms of each element of the misfit and of the data, as two matrices."""
        return counted(self.difference, self.counts).power(), counted(self.varying, self.counts).power()

    def relative(self, orbitals: Array) -> float:
        """The relative error among some orbitals."""
        wrong, whole = (float(power[orbitals][:, orbitals].sum()) for power in self.powers)
        return float((wrong / (whole or 1.0)) ** 0.5)


@dataclass(frozen=True, eq=False)
class Samples:
    """Δ at the points `z`, of shape (points,). Each counts `counts` times in an error, by default once."""

    z: Array
    delta: Blockwise
    counts: Array | None = None

    @property
    def total_count(self) -> float:
        """N_ω in the paper's error."""
        return len(self.z) if self.counts is None else float(self.counts.sum())

    def misfit(self, bath: Bath) -> Misfit:
        return Misfit(bath, self.z, self.delta, self.counts)

    def norm(self, constant: Array | None = None) -> float:
        """‖Δ − constant‖."""
        return norm(counted(self.delta.minus(constant), self.counts).values)


@dataclass(frozen=True, eq=False)
class RealAxisSamples:
    """Δ(ω + iB) on the rising real frequencies `omega`. The `broadening` B is 0 if none is known."""

    omega: Array
    delta: Blockwise
    broadening: float

    @property
    def z(self) -> Array:
        return self.omega + 1j * self.broadening

    @cached_property
    def samples(self) -> Samples:
        """Each frequency counts with its spacing, and on average once."""
        spacing = np.gradient(self.omega)
        return Samples(self.z, self.delta, spacing / spacing.mean())

    def minus(self, constant: Array | None) -> "RealAxisSamples":
        return replace(self, delta=self.delta.minus(constant))


@dataclass(frozen=True, eq=False)
class Reference:
    """All the data that a bath is held against."""

    omega: Array
    delta: Blockwise  # at iω
    multiplicity: Array | None = None  # the Matsubara frequencies that each of `omega` stands for
    real_axis: RealAxisSamples | None = None  # at the broadening of the fit
    sharpest: RealAxisSamples | None = None  # the same at the data's own broadening
    axis: str = "imaginary"  # where the misfit counts: "imaginary", "real" or "both"

    @property
    def imaginary(self) -> Samples:
        return Samples(1j * self.omega, self.delta, self.multiplicity)

    @property
    def primary(self) -> Samples:
        """The samples to which the errors, a tolerance and the bound refer."""
        if self.axis == "imaginary" or self.real_axis is None:
            return self.imaginary
        return self.real_axis.samples

    def minus(self, constant: Array | None) -> "Reference":
        if constant is None:
            return self
        shifted = replace(self, delta=self.delta.minus(constant))
        if self.real_axis is None or self.sharpest is None:
            return shifted
        return replace(
            shifted, real_axis=self.real_axis.minus(constant), sharpest=self.sharpest.minus(constant)
        )


def counted(delta: Blockwise, counts: Array | None) -> Blockwise:
    """Δ scaled so that its plain norm counts each point `counts` times."""
    if counts is None:
        return delta
    return delta.like(delta.values * np.sqrt(counts)[:, None])


def best_constant(delta: Blockwise, weights: Array) -> Array:
    """The Hermitian matrix nearest to `delta` over all points."""
    mean = delta.matrix((weights / weights.sum()) @ delta.values)
    return 0.5 * (mean + mean.conj().T)
