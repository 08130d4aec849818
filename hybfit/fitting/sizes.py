"""The three ways to give the size of a bath: a number of poles, a number of sites, or a tolerance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.limits import LIMITS, check_limit
from hybfit.core.samples import Samples
from hybfit.errors import InputError, Remedy
from hybfit.fitting.assembly import Assembler
from hybfit.fitting.blocks import Block
from hybfit.fitting.options import Options
from hybfit.fitting.problem import Sites
from hybfit.fitting.search import sharing, unfinished
from hybfit.fitting.search.block import BlockFit, block_fits, fit_blocks
from hybfit.fitting.search.real_axis_tolerance import RealAxisTolerance
from hybfit.fitting.search.tolerance import NEAR_NOISE, Tolerance
from hybfit.fitting.sites import slope
from hybfit.fitting.watch import Solution, Watch, tick


@dataclass(frozen=True, eq=False)
class Found:
    """What a search returns."""

    solutions: list[Sites]  # one for each block
    noise: float | None = None  # the relative error at which more sites stopped helping, if they did


@dataclass(frozen=True, eq=False)
class Budget:
    """Blocks that share one size: all of them, or with `per_block` those of one family."""

    blocks: list[Block]
    fits: list[BlockFit]
    parts: list[Array] | None  # the blocks of orbitals that each get the size, or None for the whole

    def sites(self, size: float) -> int:
        """The sites that these blocks have together."""
        return int(size) if self.parts is None else int(size) * len(self.parts)

    def finished(self, solutions: list[Sites]) -> list[Sites]:
        return [fit.finished(sites) for fit, sites in zip(self.fits, solutions, strict=True)]


class SizeKind(ABC):
    """The searches of all blocks, for sizes of one kind."""

    option: ClassVar[str]  # the keyword that gives such a size
    has_free_sites: ClassVar[bool] = True  # whether each site has an energy of its own

    def __init__(self, blocks: list[Block], options: Options, assembler: Assembler) -> None:
        self.blocks = blocks
        self.options = options
        self.assembler = assembler
        self.target = assembler.target
        self.fits = block_fits(blocks, options, self.target.structure.ansatz)

    @abstractmethod
    def check(self, size: float) -> None:
        """Refuse a size that is too small to share, or has more unknowns than the data have numbers."""

    @abstractmethod
    def search(self, size: float) -> Found: ...

    @abstractmethod
    def best_so_far(self, watch: Watch, size: float) -> list[Solution]:
        """For each block, the best that an unfinished search has found."""

    @abstractmethod
    def allowed_sites(self, size: float, bath: Bath) -> int:
        """The number of sites for which a bound is proven."""

    def allowed_distance(self, size: float) -> float | None:
        """The ‖Δ − bath‖ that the size asks for, if it asks for any."""
        return None

    @property
    def budgets(self) -> list[Budget]:
        if not self.target.structure.per_block:
            return [Budget(self.blocks, self.fits, None)]
        families: dict[int, Budget] = {}
        for block, fit in zip(self.blocks, self.fits, strict=True):
            budget = families.setdefault(block.family, Budget([], [], block.parts))
            budget.blocks.append(block)
            budget.fits.append(fit)
        return list(families.values())

    @property
    def most_poles(self) -> int:
        """The poles that the data can fix in every block."""
        return min(min(block.problem.most_poles, block.problem.samples) for block in self.blocks)

    def _too_large(self, size: float, unit: str, most: int) -> InputError:
        return InputError(
            f"{spell(self.option, size)} asks for more {unit} than {self.blocks[0].problem.samples} "
            f"frequencies can fix: ask for at most {most}, or give more frequencies",
            code="invalid-option",
        )


class PoleCount(SizeKind):
    """So many poles for each block, with residues of any rank."""

    option = "npoles"
    has_free_sites = False

    def check(self, size: float) -> None:
        if size > self.most_poles:
            raise self._too_large(size, "poles", self.most_poles)

    def search(self, size: float) -> Found:
        tick(f"fitting {size} poles")
        return Found(fit_blocks(self.fits, [int(size)] * len(self.fits), "poles"))

    def best_so_far(self, watch: Watch, size: float) -> list[Solution]:
        return [unfinished.best_poles(watch, fit, int(size)) for fit in self.fits]

    def allowed_sites(self, size: float, bath: Bath) -> int:
        return int(size) * sum(map(len, self.assembler.groups))


class SiteCount(SizeKind):
    """At most so many sites, which the blocks share."""

    option = "nbath"

    def check(self, size: float) -> None:
        for budget in self.budgets:
            sharing.check_enough(budget.fits, budget.sites(size))
        check_limit("sites", sum(budget.sites(size) for budget in self.budgets))
        most = self.most_poles * self.target.bare.delta.size
        if size > most:
            raise self._too_large(size, "sites", most)

    def search(self, size: float) -> Found:
        tick(f"fitting {size} sites")
        solutions = []
        for budget in self.budgets:
            solutions += budget.finished(sharing.share(budget.fits, budget.sites(size)))
        return Found(solutions)

    def best_so_far(self, watch: Watch, size: float) -> list[Solution]:
        solutions = []
        for budget in self.budgets:
            solutions += unfinished.best_sites(watch, budget.fits, budget.sites(size), 0.0)
        return solutions

    def allowed_sites(self, size: float, bath: Bath) -> int:
        return sum(budget.sites(size) for budget in self.budgets)


class ErrorTolerance(SizeKind):
    """The fewest sites whose relative error is at most so much."""

    option = "tol"

    def check(self, size: float) -> None:
        if self.most_poles < 1:
            raise self._too_large(size, "sites", 0)

    def search(self, size: float) -> Found:
        tick()
        search = Tolerance if self.target.bare.axis == "imaginary" else RealAxisTolerance
        solutions, noise_levels = [], []
        for budget in self.budgets:
            found, noise = search(budget.fits, partial(self._relative_error, budget)).fewest(size)
            found = budget.finished(found)
            if self.options.offset:
                found = self._with_true_offset(budget, found, size)
            solutions += found
            if noise is not None:
                noise_levels.append(noise)
        return Found(solutions, max(noise_levels, default=None))

    def best_so_far(self, watch: Watch, size: float) -> list[Solution]:
        solutions = []
        for budget in self.budgets:
            solutions += unfinished.best_sites(watch, budget.fits, budget.sites(LIMITS["sites"]), size)
        return solutions

    def allowed_sites(self, size: float, bath: Bath) -> int:
        return bath.nbath

    def allowed_distance(self, size: float) -> float:
        samples = self.target.bare.primary
        return size * (_largest_scale(samples) if self.options.offset else samples.norm())

    def _relative_error(self, budget: Budget, solutions: list[Sites]) -> float:
        samples = self.target.bare.primary
        bath = replace(self.assembler, init=None).bath(budget.blocks, budget.finished(solutions))
        misfit = samples.misfit(bath)
        if budget.parts is not None:
            return max(map(misfit.relative, budget.parts))
        if bath.offset is None:
            return misfit.errors.relative_error
        return max(misfit.errors.relative_error, misfit.distance / _largest_scale(samples))

    def _with_true_offset(self, budget: Budget, solutions: list[Sites], tol: float) -> list[Sites]:
        """Where the size is free, a site more is a small price for an offset that no far pole has shifted."""
        pieces = [(block.problem, sites) for block, sites in zip(budget.blocks, solutions, strict=True)]
        if self.target.structure.ansatz or not any(slope.at_limit(*piece).any() for piece in pieces):
            return solutions
        error = self._relative_error(budget, solutions)
        allowed = tol if error <= tol else NEAR_NOISE * error
        for mend in (slope.paired, partial(slope.adjusted, maxiter=self.options.maxiter)):
            mended = [mend(*piece) for piece in pieces]
            if self._relative_error(budget, mended) <= allowed:
                return budget.finished(mended)
        return solutions


SIZE_KINDS: dict[str, type[SizeKind]] = {kind.option: kind for kind in (PoleCount, SiteCount, ErrorTolerance)}


def check_shared_poles(kind: type[SizeKind], options: Options) -> None:
    """Refuse what would part the poles that several blocks are to share."""
    if kind.has_free_sites:
        option, remedy = spell(kind.option), Remedy.use("instead", npoles=...)
    elif options.polish:
        option, remedy = spell("polish"), Remedy.leave_out("polish")
    else:
        return
    raise InputError(
        f"{option} gives every site its own energy, so the blocks cannot have {spell('shared_poles')}",
        remedy,
        Remedy.leave_out("shared_poles"),
        code="conflicting-options",
    )


def _largest_scale(samples: Samples) -> float:
    """The most that ‖Δ − offset‖ counts for. A far pole that inflates it must not meet a tolerance."""
    return 2 * samples.norm(samples.delta[-1:].hermitian_part().dense()[0])
