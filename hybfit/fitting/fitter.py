"""From data and options to a `Fit` of any size. Work is shared between the sizes asked of one `Fitter`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.hybridization import Hybridization
from hybfit.core.replicas import Replicas
from hybfit.core.results import Bound, Fit
from hybfit.errors import InputError, Remedy
from hybfit.fitting.assembly import Assembler
from hybfit.fitting.blocks import Block, Splitter
from hybfit.fitting.options import Options
from hybfit.fitting.problem import expand, truncate
from hybfit.fitting.result import build_result, empty_result
from hybfit.fitting.search import sharing, unfinished
from hybfit.fitting.search.block import settle_poles
from hybfit.fitting.sizes import SIZE_KINDS, Found, check_shared_poles
from hybfit.fitting.target import prepare
from hybfit.fitting.watch import Watch

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Fitter:
    """`size_option` says what the sizes are: "npoles", "nbath" or "tol"."""

    def __init__(
        self,
        data: Hybridization,
        options: Options,
        size_option: str,
        executor: "Executor | None" = None,
        on_step: Callable[[], None] | None = None,
    ) -> None:
        init = None
        if isinstance(options.init, Bath):
            init = options.init.for_orbitals(data.orbital_basis, spell("init"))
            # A bath without sites, such as that of an isolated atom, is no start.
            if not init.nbath:
                init = None
            options = replace(options, init=init)
        kind = SIZE_KINDS[size_option]
        self.options = options
        self.target = prepare(data, options)
        self.watch = Watch(executor, on_step)
        # The orbitals of each independent block of the data, and the problems that they pose.
        self.groups: list[Array] = []
        self.blocks: list[Block] = []
        is_real = True
        if not self.target.vanishes:
            splitter = Splitter(self.target, options.offset)
            self.groups = splitter.groups
            structure = self.target.structure
            if structure.shared and (len(self.groups) > 1 or structure.ansatz):
                check_shared_poles(kind, options)
            self.blocks = splitter.blocks(irreducible=kind.has_free_sites)
            is_real = splitter.is_real
        self.assembler = Assembler(self.target, self.groups, is_real, options.offset, init)
        self.kind = kind(self.blocks, options, self.assembler)
        self.fits = self.kind.fits
        self._size = 0.0

    def check_count(self, size: float) -> None:
        """Refuse a size that cannot be fitted."""
        if self.blocks:
            self.kind.check(size)

    def fit(self, size: float) -> Fit:
        if self.target.vanishes:
            return empty_result(self.target, self.options, self._settings(size))
        self.check_count(size)
        self._size = size
        with self.watch.active():
            found = self.kind.search(size)
            bath = self.assembler.bath(self.blocks, found.solutions)
            self._check_not_empty(bath)
            fit = self._result(bath, found, size)
            if self.options.bound:
                return replace(fit, bound=self._bound(bath, size))
            return fit

    def width(self) -> float:
        """Twice the root mean square energy of the spectrum, for the block in which that is largest."""
        return max(fit.problem.frequency_unit * fit.poles.width() for fit in self.fits)

    def descender(self) -> "PoleDescent":
        return PoleDescent(self.assembler, self.blocks, self.options)

    def sketch(self) -> Bath:
        """A bath with the structure of any fit: equal blocks alike, and complex if its couplings will be."""
        size, structure = self.target.bare.delta.size, self.target.structure
        family_of = {int(part[0]): block.family for block in self.blocks for part in block.parts}
        energies = np.array([1.0 + family_of.get(int(group[0]), 0) for group in self.groups])
        couplings = np.zeros((len(self.groups), size), complex)
        for site, group in enumerate(self.groups):
            couplings[site, group] = 1 if self.assembler.is_real else 1j
        bath = Bath.on(structure.orbital_basis, energies, couplings)
        if not structure.ansatz:
            return bath
        # The orbitals of a general replica differ in their couplings.
        replica_couplings = np.linspace(1, 2, size) if structure.ansatz == "general" else np.ones(size)
        return replace(bath, replicas=Replicas(np.eye(size)[None], np.ones((1, 1)), replica_couplings[None]))

    def state(self) -> str:
        """The size being tried and the best error so far, in words. Any thread may ask."""
        if not self.blocks:
            return self.watch.task
        costs = [solution.cost for solution in self.kind.best_so_far(self.watch, self._size)]
        error = float(sharing.weights(self.fits) @ costs) ** 0.5
        if error >= 1 - 1e-9:
            return self.watch.task
        return f"{self.watch.task}, best relative error so far {error:.2e}"

    def interrupted(self) -> Fit | None:
        """The best bath that the last call of `fit` had found, if it had one."""
        if not self.blocks:
            return None
        best = zip(self.fits, self.kind.best_so_far(self.watch, self._size), strict=True)
        solutions = [fit.finished(unfinished.as_sites(solution)) for fit, solution in best]
        if not any(map(len, solutions)):
            return None
        bath = self.assembler.bath(self.blocks, solutions)
        return replace(self._result(bath, Found(solutions), self._size), status="interrupted")

    def _settings(self, size: float) -> dict[str, Any]:
        return {self.kind.option: size} | self.options.settings

    def _result(self, bath: Bath, found: Found, size: float) -> Fit:
        pieces = list(zip(self.blocks, found.solutions, strict=True))
        return build_result(self.target, self.groups, bath, pieces, self._settings(size), found.noise)

    def _bound(self, bath: Bath, size: float) -> Bound:
        from hybfit.fitting.bound import prove

        sites = self.kind.allowed_sites(size, bath)
        return prove(self.target.bare, bath, sites, self.kind.allowed_distance(size))

    def _check_not_empty(self, bath: Bath) -> None:
        if bath.nbath:
            return
        if self.options.threshold is not None:
            raise InputError(
                f"{spell('threshold', self.options.threshold)} drops every site",
                Remedy.decrease("threshold"),
                code="invalid-option",
            )
        raise InputError(
            "no bath of this size follows the data at all, or fills a multiplet",
            Remedy.other("ask for more sites"),
            Remedy.other("check the data"),
            code="invalid-data",
        )


@dataclass(frozen=True, eq=False)
class PoleDescent:
    """One descent of all blocks from the same poles, with no search. A worker can run it."""

    assembler: Assembler
    blocks: list[Block]
    options: Options

    def __call__(self, poles: Array) -> Bath:
        """The poles are in the user's units."""
        solutions = []
        for block in self.blocks:
            start = poles / block.problem.frequency_unit
            found = settle_poles(block.problem, start, self.options.maxiter, self.options.solver)
            solutions.append(truncate(block.problem, expand(found), self.options.threshold))
        return self.assembler.bath(self.blocks, solutions)
