"""From prepared data to a `Fit` of any size. Work is shared between the sizes asked of one `Fitter`."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hybfit.arrays import Array
from hybfit.bath import Bath
from hybfit.diagnostics.review import review
from hybfit.errors import InputError
from hybfit.fitting import budget
from hybfit.fitting.block_fit import BlockFit
from hybfit.fitting.blocks import is_symmetric, split
from hybfit.fitting.options import Options
from hybfit.fitting.sites import Sites
from hybfit.fitting.target import prepare
from hybfit.fitting.warm import align
from hybfit.hybridization import Hybridization
from hybfit.results import Fit, Status, best_constant, measure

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
        size = data.delta.shape[-1]
        if isinstance(options.init, Bath) and options.init.couplings.shape[1] != size:
            raise InputError(f"--init couples to {options.init.couplings.shape[1]} orbitals, but Δ has {size}")
        self.blocks = split(self.target, real=options.real, offset=options.offset, shared=options.shared_poles)
        self.fits = [BlockFit(block, options, executor, tick) for block in self.blocks]

    def check_count(self, mode: str, count: float) -> None:
        """Refuse a size with more unknowns than the data have numbers."""
        problems = [block.problem for block in self.blocks]
        most = min(min(problem.most_poles, problem.samples) for problem in problems)
        if mode == "nbath":
            budget.check_enough(self.fits, int(count))
            most *= self.target.delta.shape[-1]
        if most < (1 if mode == "tol" else count):
            raise InputError(
                f"--{mode} {count} asks for more {'poles' if mode == 'npoles' else 'sites'} than "
                f"{problems[0].samples} frequencies can fix: ask for at most {most}, or give more frequencies"
            )

    def fit(self, mode: str, size: float) -> Fit:
        """`mode` is `npoles`, `nbath` or `tol`."""
        self.check_count(mode, size)
        noise = None
        if mode == "npoles":
            parts = [each.with_poles(int(size)) for each in self.fits]
        else:
            total = int(size)
            if mode == "tol":
                verdict = budget.fewest(self.fits, size, self._relative_error)
                total, noise = verdict.total, verdict.noise
            parts = self._finished(budget.share(self.fits, total))
        bath = self.assemble(parts)
        if not bath.nbath:
            remedy = "ask for more sites" if self.options.threshold is None else "lower --threshold"
            raise InputError(f"no site is left that lowers the error: {remedy}, or check the data")
        target = self.target
        errors = measure(bath, target.omega, target.delta)
        status: Status = "converged" if all(part.converged for part in parts) else "max-iterations"
        if mode == "tol" and errors.relative_error > size:
            status = "tolerance-missed"
        thin = self._thin_poles(parts) if mode == "npoles" and not self.options.polish else []
        warnings, symmetries = review(target.omega, target.delta, bath, errors, thin)
        return Fit(
            bath, *errors, status, target.warnings + warnings, symmetries, noise,
            {mode: size} | self.options.settings, target.omega, target.delta,
        )  # fmt: skip

    def assemble(self, parts: list[Sites]) -> Bath:
        """One bath over all orbitals, in the gauge of `init` or else in a fixed one."""
        target, init = self.target, self.options.init
        pieces = [
            block.embed(sites, copy) for block, sites in zip(self.blocks, parts, strict=True) for copy in block.copies
        ]
        energies = np.concatenate([piece[0] for piece in pieces])
        couplings = _with_fixed_phases(np.concatenate([piece[1] for piece in pieces]))
        weights = (np.abs(couplings) ** 2).sum(axis=1)
        # Rounded, so that equal blocks and multiplets keep their order.
        order = np.lexsort((np.round(np.log(weights + 1e-300), 6), energies))
        if isinstance(init, Bath) and len(energies):
            source = np.repeat(np.arange(len(pieces)), [len(piece[0]) for piece in pieces])
            old = init.couplings if couplings.dtype.kind == "c" else init.couplings.real
            couplings, places = align(energies, couplings, source, init.energies, old)
            if (places >= 0).all():
                order = np.argsort(places)
        bath = Bath(energies[order], couplings[order], None, self.options.orbitals)
        if not self.options.offset:
            return bath
        offset = target.symmetry.project(best_constant(target.delta - bath(1j * target.omega), target.weights))
        if self.options.real or is_symmetric(target.delta[target.omega > 0]):
            offset = offset.real
        return Bath(bath.energies, bath.couplings, offset, bath.orbitals)

    def _finished(self, parts: list[Sites]) -> list[Sites]:
        return [each.finished(sites) for each, sites in zip(self.fits, parts, strict=True)]

    def _relative_error(self, parts: list[Sites]) -> float:
        return measure(self.assemble(self._finished(parts)), self.target.omega, self.target.delta).relative_error

    def _thin_poles(self, parts: list[Sites]) -> list[tuple[float, int, int]]:
        """The energy, rank and full rank of each residue that lacks directions of its block."""
        thin = []
        for block, sites in zip(self.blocks, parts, strict=True):
            energies, full = sites.energies.tolist(), block.problem.size
            ranks = {pole: energies.count(pole) for pole in energies}
            thin += [(pole * block.problem.frequency_unit, rank, full) for pole, rank in ranks.items() if rank < full]
        return thin


def _with_fixed_phases(couplings: Array) -> Array:
    """The first of each site's large couplings is made real and positive."""
    size = np.abs(couplings)
    site = np.arange(len(size))
    lead = (size >= 0.7 * size.max(axis=1, keepdims=True)).argmax(axis=1)
    couplings = couplings * np.sign(couplings[site, lead]).conj()[:, None]
    couplings[site, lead] = size[site, lead]
    return couplings
