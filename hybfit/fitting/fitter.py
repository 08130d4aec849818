"""From prepared data to a `Fit` of any size. Work is shared between the sizes asked of one `Fitter`."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from hybfit.arrays import Array, norm
from hybfit.bath import Bath
from hybfit.diagnostics.review import review
from hybfit.errors import InputError
from hybfit.fitting.assembly import assemble
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.model.symmetry import Symmetry
from hybfit.fitting.options import Options
from hybfit.fitting.prepare.blocks import find_blocks, split
from hybfit.fitting.prepare.target import prepare
from hybfit.fitting.search import sharing, tolerance
from hybfit.fitting.search.block import BlockFit
from hybfit.fitting.sites import slope
from hybfit.hybridization import Hybridization
from hybfit.results import Fit, Misfit, Status

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Fitter:
    def __init__(
        self,
        data: Hybridization,
        options: Options,
        executor: "Executor | None" = None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.options, self.target = options, prepare(data, options)
        size = data.stored.size
        if isinstance(options.init, Bath) and options.init.couplings.shape[1] != size:
            raise InputError(
                f"--init couples to {options.init.couplings.shape[1]} orbitals, but Δ has {size}"
            )
        self.blocks = split(
            self.target, real=options.real, offset=options.offset, shared=options.shared_poles
        )
        self.fits = [BlockFit(block, options, executor, tick) for block in self.blocks]

    def check_count(self, mode: str, count: float) -> None:
        """Refuse a size with more unknowns than the data have numbers."""
        problems = [block.problem for block in self.blocks]
        most = min(min(problem.most_poles, problem.samples) for problem in problems)
        if mode == "nbath":
            sharing.check_enough(self.fits, int(count))
            most *= self.target.delta.size
        if most < (1 if mode == "tol" else count):
            raise InputError(
                f"--{mode} {count} asks for more {'poles' if mode == 'npoles' else 'sites'} than "
                f"{problems[0].samples} frequencies can fix: ask for at most {most}, or give more frequencies"
            )

    @cached_property
    def groups(self) -> list[Array]:
        """The orbitals of each independent block of the data."""
        return find_blocks(self.target.varying[self.target.omega > 0], Symmetry())

    def sketch(self) -> Bath:
        """A bath with the structure of any fit: equal blocks alike, and complex if its couplings will be."""
        rows = [
            (index, np.abs(copy).sum(axis=1))
            for index, block in enumerate(self.blocks)
            for copy in block.copies
        ]
        if self.options.shared_poles:
            rows = [(0, np.isin(np.arange(self.target.delta.size), each) * 1.0) for each in self.groups]
        phase = 1 if all(block.problem.real for block in self.blocks) else 1j
        energies, couplings = map(np.array, zip(*rows, strict=True))
        return Bath.on(self.target.meaning, 1.0 + energies, phase * (couplings > 1e-9))

    def fit(self, mode: str, size: float) -> Fit:
        """`mode` is `npoles`, `nbath` or `tol`."""
        self.check_count(mode, size)
        noise = None
        if mode == "npoles":
            parts = [each.with_poles(int(size)) for each in self.fits]
        else:
            total = int(size)
            if mode == "tol":
                total, noise = tolerance.Tolerance(self.fits, self._relative_error).fewest(size)
            parts = self._finished(sharing.share(self.fits, total))
            if mode == "tol" and self.options.offset:
                parts = self._with_true_offset(parts, size)
        bath = assemble(self.target, self.options, self.blocks, parts)
        if not bath.nbath:
            if self.options.threshold is not None:
                raise InputError(f"--threshold {self.options.threshold:g} drops every site: lower it")
            raise InputError("no bath of this size follows the data at all: ask for more, or check the data")
        target = self.target
        misfit = Misfit(bath, target.omega, target.delta)
        errors = misfit.errors
        status: Status = "converged" if all(part.converged for part in parts) else "max-iterations"
        if mode == "tol" and errors.relative_error > size:
            status = "tolerance-missed"
        thin = self._thin_poles(parts) if mode == "npoles" and not self.options.polish else []
        warnings, symmetries = review(target.omega, target.delta, misfit, self.groups, target.doubt, thin)
        return Fit(
            bath, *errors, status, target.warnings + warnings, symmetries, noise,
            {mode: size} | self.options.settings, target.omega, target.delta, misfit.by_block(self.groups),
        )  # fmt: skip

    def _finished(self, parts: list[Sites]) -> list[Sites]:
        return [each.finished(sites) for each, sites in zip(self.fits, parts, strict=True)]

    def _with_true_offset(self, parts: list[Sites], tol: float) -> list[Sites]:
        """Where the size is free, a site more is a small price for an offset that no far pole has shifted."""
        pieces = [(block.problem, sites) for block, sites in zip(self.blocks, parts, strict=True)]
        if not any(slope.at_limit(*piece).any() for piece in pieces):
            return parts
        error = self._relative_error(parts)
        allowed = tol if error <= tol else tolerance.NEAR_NOISE * error
        for mend in (slope.paired, partial(slope.adjusted, maxiter=self.options.maxiter)):
            mended = [mend(*piece) for piece in pieces]
            if self._relative_error(mended) <= allowed:
                return self._finished(mended)
        return parts

    def _relative_error(self, parts: list[Sites]) -> float:
        omega, delta = self.target.omega, self.target.delta
        bath = assemble(self.target, self.options, self.blocks, self._finished(parts))
        errors = Misfit(bath, omega, delta).errors
        if bath.offset is None:
            return errors.relative_error
        # A far pole can inflate the offset, and so the norm of Δ − offset. That must not meet a tolerance.
        return max(
            errors.relative_error,
            errors.error * len(omega) / (2 * norm(delta.values - delta[-1:].hermitian_part().values)),
        )

    def _thin_poles(self, parts: list[Sites]) -> list[tuple[float, int, int]]:
        """The energy, rank and full rank of each residue that lacks directions of its block."""
        thin = []
        for block, sites in zip(self.blocks, parts, strict=True):
            energies, full = sites.energies.tolist(), block.problem.size
            ranks = {pole: energies.count(pole) for pole in energies}
            thin += [
                (pole * block.problem.frequency_unit, rank, full)
                for pole, rank in ranks.items()
                if rank < full
            ]
        return thin
