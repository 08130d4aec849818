"""From prepared data to a `Fit` of any size. Work is shared between the sizes asked of one `Fitter`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hybfit.advice import remedies
from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import LIMITS, check_limit
from hybfit.core.replicas import Replicas
from hybfit.core.results import Bound, Fit, Misfit
from hybfit.errors import InputError
from hybfit.fitting.assembly import Assembler
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.model.watch import Solution, Watch, tick
from hybfit.fitting.options import Options
from hybfit.fitting.prepare.blocks import Block, Splitter
from hybfit.fitting.prepare.target import prepare
from hybfit.fitting.result import build_result
from hybfit.fitting.search import sharing, unfinished
from hybfit.fitting.search.block import BlockFit, block_fits, fit_blocks
from hybfit.fitting.search.tolerance import NEAR_NOISE, Tolerance
from hybfit.fitting.sites import slope

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Fitter:
    """`mode` is `npoles`, `nbath` or `tol`."""

    def __init__(
        self,
        data: Hybridization,
        options: Options,
        mode: str,
        executor: "Executor | None" = None,
        on_step: Callable[[], None] | None = None,
    ) -> None:
        if isinstance(options.init, Bath):
            options = replace(options, init=options.init.for_orbitals(data.orbital_basis, "--init"))
        self.options, self.mode, self.target = options, mode, prepare(data, options)
        splitter = Splitter(self.target, options.offset)
        self.groups = splitter.groups
        self._check_combination()
        self.blocks = splitter.blocks(irreducible=mode != "npoles")
        self.fits = block_fits(self.blocks, options, self.target.structure.ansatz)
        self.watch, self._size = Watch(executor, on_step), 0.0
        init = options.init if isinstance(options.init, Bath) else None
        self.assembler = Assembler(self.target, self.groups, splitter.is_real, options.offset, init)

    def _check_combination(self) -> None:
        options, structure = self.options, self.target.structure
        if (
            structure.shared
            and (len(self.groups) > 1 or structure.ansatz)
            and (self.mode != "npoles" or options.polish)
        ):
            other = "--polish" if self.mode == "npoles" else f"--{self.mode}"
            raise InputError(
                f"{other} gives every site its own energy, so the blocks cannot have --shared-poles: "
                "leave one of them out, and size shared poles with --npoles"
            )

    def check_count(self, count: float) -> None:
        """Refuse a size that is too small to share, or has more unknowns than the data have numbers."""
        problems = [block.problem for block in self.blocks]
        most = min(min(problem.most_poles, problem.samples) for problem in problems)
        if self.mode == "nbath":
            for share in self._shares():
                sharing.check_enough(share.fits, int(count) * share.multiple)
            most *= self.target.delta.size
            check_limit("sites", sum(int(count) * share.multiple for share in self._shares()))
        if most < (1 if self.mode == "tol" else count):
            raise InputError(
                f"--{self.mode} {count} asks for more {'poles' if self.mode == 'npoles' else 'sites'} than "
                f"{problems[0].samples} frequencies can fix: ask for at most {most}, or give more frequencies"
            )

    def sketch(self) -> Bath:
        """A bath with the structure of any fit: equal blocks alike, and complex if its couplings will be."""
        size, structure = self.target.delta.size, self.target.structure
        kinds = {int(part[0]): block.family for block in self.blocks for part in block.parts}
        energies = np.array([1.0 + kinds.get(int(group[0]), 0) for group in self.groups])
        phase = 1 if self.assembler.is_real else 1j
        bath = Bath.on(
            structure.orbital_basis,
            energies,
            phase * np.array([np.isin(range(size), each) for each in self.groups]),
        )
        couplings = np.linspace(1, 1 + (structure.ansatz == "general"), size)[None]
        return (
            replace(bath, replicas=Replicas(np.eye(size)[None], np.ones((1, 1)), couplings))
            if structure.ansatz
            else bath
        )

    def fit(self, size: float) -> Fit:
        self.check_count(size)
        self._size = size
        with self.watch.active():
            parts, noise = self._search(size)
            bath = self.assembler.bath(self.blocks, parts)
            self._check_not_empty(bath)
            fit = self._reviewed(bath, parts, size, noise)
            return replace(fit, bound=self._proof(fit, size)) if self.options.bound else fit

    def state(self) -> str:
        """The size being tried and the best error so far, in words. Any thread may ask."""
        error = float(sharing.weights(self.fits) @ [each.cost for each in self._so_far()]) ** 0.5
        return self.watch.task + f", best relative error so far {error:.2e}" * (error < 1 - 1e-9)

    def interrupted(self) -> Fit | None:
        """The best bath that the last call of `fit` had found, if it had one."""
        parts = _finished(self.fits, [unfinished.as_sites(each) for each in self._so_far()])
        if not any(map(len, parts)):
            return None
        fit = self._reviewed(self.assembler.bath(self.blocks, parts), parts, self._size, None)
        return replace(fit, status="interrupted")

    def _so_far(self) -> list[Solution]:
        size, watch = self._size, self.watch
        if self.mode == "npoles":
            return [unfinished.best_poles(watch, each, int(size)) for each in self.fits]
        count, enough = (int(size), 0.0) if self.mode == "nbath" else (LIMITS["sites"], size)
        found = (
            unfinished.best_sites(watch, each.fits, count * each.multiple, enough) for each in self._shares()
        )
        return [solution for each in found for solution in each]

    def _proof(self, fit: Fit, size: float) -> Bound:
        from hybfit.fitting.bound.search import prove

        allowed = {
            "npoles": int(size) * sum(map(len, self.groups)),
            "nbath": sum(int(size) * share.multiple for share in self._shares()),
            "tol": fit.bath.nbath,
        }[self.mode]
        scale = _varying(self.target.delta) if self.options.offset else norm(self.target.delta.values)
        return prove(fit, allowed, size * scale if self.mode == "tol" else None)

    def _search(self, size: float) -> tuple[list[Sites], float | None]:
        """The sites of each block, and the error at which more of them stopped helping, if they did."""
        tick(
            None if self.mode == "tol" else f"fitting {size} {'poles' if self.mode == 'npoles' else 'sites'}"
        )
        if self.mode == "npoles":
            return fit_blocks(self.fits, [int(size)] * len(self.fits), "poles"), None
        parts, floors = [], []
        for share in self._shares():
            if self.mode == "nbath":
                parts += _finished(share.fits, sharing.share(share.fits, int(size) * share.multiple))
                continue
            error = partial(self._relative_error, share)
            found, floor = Tolerance(share.fits, error).fewest(size)
            found = _finished(share.fits, found)
            parts += self._with_true_offset(share, found, size) if self.options.offset else found
            floors += [] if floor is None else [floor]
        return parts, max(floors, default=None)

    def _shares(self) -> list["_Share"]:
        """The sets of blocks for each of which the size holds."""
        if not self.target.structure.per_block:
            return [_Share(self.blocks, self.fits, None)]
        families = [
            list(each)
            for _, each in groupby(zip(self.blocks, self.fits, strict=True), lambda pair: pair[0].family)
        ]
        return [
            _Share([block for block, _ in each], [fit for _, fit in each], each[0][0].parts)
            for each in families
        ]

    def _with_true_offset(self, share: "_Share", parts: list[Sites], tol: float) -> list[Sites]:
        """Where the size is free, a site more is a small price for an offset that no far pole has shifted."""
        pieces = [(block.problem, sites) for block, sites in zip(share.blocks, parts, strict=True)]
        if self.target.structure.ansatz or not any(slope.at_limit(*piece).any() for piece in pieces):
            return parts
        error = self._relative_error(share, parts)
        allowed = tol if error <= tol else NEAR_NOISE * error
        for mend in (slope.paired, partial(slope.adjusted, maxiter=self.options.maxiter)):
            mended = [mend(*piece) for piece in pieces]
            if self._relative_error(share, mended) <= allowed:
                return _finished(share.fits, mended)
        return parts

    def _relative_error(self, share: "_Share", parts: list[Sites]) -> float:
        omega, delta = self.target.omega, self.target.delta
        bath = replace(self.assembler, init=None).bath(share.blocks, _finished(share.fits, parts))
        misfit = Misfit(bath, omega, delta)
        if share.parts is not None:
            return max(map(misfit.relative, share.parts))
        if bath.offset is None:
            return misfit.errors.relative_error
        return max(misfit.errors.relative_error, misfit.errors.error * len(omega) / _varying(delta))

    def _check_not_empty(self, bath: Bath) -> None:
        if not bath.nbath and self.options.threshold is not None:
            raise InputError(f"--threshold {self.options.threshold:g} drops every site: lower it")
        if not bath.nbath:
            raise InputError(
                "no bath of this size follows the data at all, or fills a multiplet."
                + remedies("ask for more sites", "check the data")
            )

    def _reviewed(self, bath: Bath, parts: list[Sites], size: float, noise: float | None) -> Fit:
        pieces, settings = (
            list(zip(self.blocks, parts, strict=True)),
            {self.mode: size} | self.options.settings,
        )
        return build_result(self.target, self.groups, bath, pieces, settings, noise)


class _Share(NamedTuple):
    blocks: list[Block]
    fits: list[BlockFit]
    parts: list[Array] | None  # the blocks of orbitals that each get the size, or None for the whole

    @property
    def multiple(self) -> int:
        return 1 if self.parts is None else len(self.parts)


def _varying(delta: Blockwise) -> float:
    """The most that ‖Δ − offset‖ counts for. A far pole that inflates it must not meet a tolerance."""
    return 2 * norm(delta.values - delta[-1:].hermitian_part().values)


def _finished(fits: list[BlockFit], parts: list[Sites]) -> list[Sites]:
    return [each.finished(sites) for each, sites in zip(fits, parts, strict=True)]
