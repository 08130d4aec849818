"""From data and options to a `Fit` of any size. Work is shared between the sizes asked of one `Fitter`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hybfit.caller import spell
from hybfit.conflicts import FIT_NEEDS
from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.hybridization import Hybridization
from hybfit.core.limits import LIMITS, check_limit
from hybfit.core.parallel import WorkerLost
from hybfit.core.replicas import Replicas
from hybfit.core.results import Bound, Fit, Notice, block_errors
from hybfit.core.samples import Samples
from hybfit.diagnostics.data import constant
from hybfit.errors import InputError, Remedy
from hybfit.fitting.assembly import Assembler
from hybfit.fitting.blocks import Block, Splitter
from hybfit.fitting.forms import Searches
from hybfit.fitting.options import Options
from hybfit.fitting.problem import Sites
from hybfit.fitting.result import build_result, empty_result, with_level
from hybfit.fitting.sizes import BlockFit, Budget, budgets
from hybfit.fitting.target import Target, prepare
from hybfit.fitting.tolerance import Pieces, Tolerance
from hybfit.fitting.watch import Watch, tick
from hybfit.options.declaration import without_effect

if TYPE_CHECKING:
    from concurrent.futures import Executor

# The constant in the data is needed to this share of Im Δ at the lowest frequency.
CONSTANT_RTOL = 1e-4
# Within these limits, the Jacobian of the cost on the self-energy takes at most a few GB.
MOST_SELF_ENERGY_ORBITALS = 24
MOST_SELF_ENERGY_WORK = 400_000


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
            init = options.init.for_orbitals(data.orbital_basis, spell("init"), data.statistics)
            # A bath without sites, such as that of an isolated atom, is no start.
            if not init.nbath:
                init = None
            options = replace(options, init=init)
        self.options = options
        self.size_option = size_option
        self.counts_poles = size_option == "npoles" or (size_option == "tol" and options.fewest == "poles")
        target = prepare(data, options)
        if options.cost == "self-energy" and options.offset and not target.vanishes:
            # The constant that suits a small bath best is not the level that the solver needs.
            true_constant = _true_constant(data, options, target)
            self.options = options = replace(options, offset=False)
            target = prepare(data, options, true_constant)
        no_effect = without_effect(options.user.given | {size_option: 1}, FIT_NEEDS)
        self.target = target = replace(target, warnings=(*target.warnings, *no_effect))
        self.watch = Watch(executor, on_step)
        self._size = 0.0

        # The orbitals of each independent block of the data, and the problems that they pose.
        self.groups: list[Array] = []
        self.blocks: list[Block] = []
        is_real = True
        if not target.vanishes:
            splitter = Splitter(target, options)
            self.groups, is_real = splitter.groups, splitter.is_real
            self._check_shared_poles()
            self.blocks = splitter.blocks(irreducible=not self.counts_poles)
        self.assembler = Assembler(target, self.groups, is_real, options.offset, init)
        # Related blocks have one problem, and share its searches.
        searches = {block.problem: Searches(block.problem, options) for block in self.blocks}
        self.fits = [
            BlockFit(block, searches[block.problem], options, self.counts_poles) for block in self.blocks
        ]
        self.budgets = budgets(self.fits, target.structure.per_block, lambda: target.evidence.noise)

    def fit(self, size: float) -> Fit:
        if self.target.vanishes:
            return empty_result(self.target, self.options, self._settings(size))
        self.check_count(size)
        self._size = size
        try:
            with self.watch.active():
                pieces, noise = self._search(size)
                fit = self._result(pieces, noise)
                return replace(fit, bound=self._bound(pieces)) if self.options.bound else fit
        except WorkerLost as lost:
            found = self.interrupted()
            if found is None:
                raise
            return replace(found, warnings=(*found.warnings, lost.notice))

    def _search(self, size: float) -> tuple[Pieces, float | None]:
        """The bath of each block, and the error at which larger ones stopped helping, if they did."""
        pieces, noise_levels = [], []
        for budget in self.budgets:
            if self.size_option == "tol":
                search = Tolerance(budget, partial(self._error_against_tolerance, budget))
                pieces += search.fewest(size)
                if search.noise is not None:
                    noise_levels.append(search.noise)
            else:
                tick(f"fitting {size} {'poles' if self.counts_poles else 'sites'}")
                pieces += budget.pieces(budget.fitted(budget.total(size)))
        return pieces, max(noise_levels, default=None)

    def _error_against_tolerance(self, budget: Budget, pieces: Pieces) -> float:
        samples = self.target.bare.primary
        bath = replace(self.assembler, init=None).bath(pieces)
        misfit = samples.misfit(bath)
        if self.options.cost == "self-energy":
            # With a size for each block, the bath lacks the sites of the other budgets.
            whole, apart = with_level(bath, self.target.level), budget.parts is not None
            blocks = block_errors(self.target.with_level, whole, misfit, self.groups, apart)
            own = [block for block in blocks if budget.has(block.indices[0])]
            return max(
                np.inf if block.self_energy_error is None else block.self_energy_error for block in own
            )
        if budget.parts is not None:
            return max(map(misfit.relative, budget.parts))
        if bath.offset is None:
            return misfit.errors.relative_error
        return max(misfit.errors.relative_error, misfit.distance / _largest_scale(samples))

    def _result(self, pieces: Pieces, noise: float | None = None) -> Fit:
        bath = self.assembler.bath(pieces)
        if not bath.nbath:
            raise self._empty_bath()
        target = replace(self.target, warnings=(*self.target.warnings, *self._idle_sites(bath)))
        return build_result(target, self.groups, bath, pieces, self._settings(self._size), noise)

    def _settings(self, size: float) -> dict[str, Any]:
        return {self.size_option: size} | self.options.settings

    def _bound(self, pieces: Pieces) -> Bound:
        from hybfit.fitting.bound import prove

        bath, size, samples = self.assembler.bath(pieces), self._size, self.target.bare.primary
        if self.size_option == "npoles":
            return prove(self.target.bare, bath, int(size) * sum(map(len, self.groups)), None)
        if self.size_option == "nbath":
            return prove(self.target.bare, bath, sum(budget.total(size) for budget in self.budgets), None)
        scale = _largest_scale(samples) if self.options.offset else samples.norm()
        return prove(self.target.bare, bath, bath.nbath, size * scale)

    # --- While a search runs, or once it is cut short -------------------------------------------------------

    def state(self) -> str:
        """The size being tried and the best error so far, in words. Any thread may ask."""
        if not self.blocks:
            return self.watch.task
        found = self._best_so_far()
        if not any(len(sites) for solutions in found for sites in solutions):
            return self.watch.task
        whole = Budget([fit for budget in self.budgets for fit in budget.fits])
        error = whole.cost([sites for solutions in found for sites in solutions]) ** 0.5
        return f"{self.watch.task}, best relative error so far {error:.2e}"

    def interrupted(self) -> Fit | None:
        """The best bath that the last call of `fit` had found, if it had one."""
        if not self.blocks:
            return None
        found = zip(self.budgets, self._best_so_far(), strict=True)
        pieces = [piece for budget, solutions in found for piece in budget.pieces(solutions)]
        if not any(len(sites) for _, sites in pieces):
            return None
        return replace(self._result(pieces), status="interrupted")

    def _best_so_far(self) -> list[list[Sites]]:
        if self.size_option == "tol":
            return [budget.best_so_far(self.watch, LIMITS["sites"], self._size) for budget in self.budgets]
        return [budget.best_so_far(self.watch, budget.total(self._size)) for budget in self.budgets]

    # --- For a scan, and for a writer that wants to refuse a bath before it is fitted -----------------------

    def width(self) -> float:
        """Twice the root mean square energy of the spectrum, for the block in which that is largest."""
        return max(fit.problem.frequency_unit * fit.searches.width() for fit in self.fits)

    def descender(self) -> "PoleDescent":
        if self.target.statistics == "boson":
            raise InputError(
                "a scan repeats the paper's fit, which is one of fermions", code="conflicting-options"
            )
        return PoleDescent(self.assembler, self.blocks, self.options)

    def sketch(self) -> Bath:
        """A bath with the structure of any fit: equal blocks alike, and complex if its couplings will be."""
        size, structure = self.target.bare.delta.size, self.target.structure
        family_of = {int(part[0]): block.family for block in self.blocks for part in block.parts}
        energies = np.array([1.0 + family_of.get(int(group[0]), 0) for group in self.groups])
        couplings = np.zeros((len(self.groups), size), complex)
        for site, group in enumerate(self.groups):
            couplings[site, group] = 1 if self.assembler.is_real else 1j
        bath = Bath.on(structure.orbital_basis, energies, couplings, None, self.target.statistics)
        if not structure.ansatz:
            return bath
        # The orbitals of a general replica differ in their couplings.
        replica_couplings = np.linspace(1, 2, size) if structure.ansatz == "general" else np.ones(size)
        return replace(bath, replicas=Replicas(np.eye(size)[None], np.ones((1, 1)), replica_couplings[None]))

    # --- What is refused, or warned of ----------------------------------------------------------------------

    def check_count(self, size: float) -> None:
        """Refuse a size that is too small to share, or has more unknowns than the data have numbers."""
        if not self.blocks:
            return
        problems = [block.problem for block in self.blocks]
        most = min(budget.most_poles for budget in self.budgets)
        if self.size_option == "nbath":
            most *= self.target.bare.delta.size
            for budget in self.budgets:
                _check_enough(budget, budget.total(size))
            check_limit("sites", sum(budget.total(size) for budget in self.budgets))
        if most < (1 if self.size_option == "tol" else size):
            raise InputError(
                f"{spell(self.size_option, size)} asks for more {'poles' if self.counts_poles else 'sites'} "
                f"than {problems[0].samples} frequencies can fix: ask for at most {most}, or give more "
                "frequencies",
                code="invalid-option",
            )
        if self.options.cost == "self-energy":
            self._check_self_energy_limit(size)
        if self.size_option != "npoles":
            return
        if size == 1 and any(
            problem.symmetry.mirror is not None and problem.nodes.has_zero for problem in problems
        ):
            raise InputError(
                f"{spell('symmetry', 'ph')} puts a single pole at 0, where the grid has a point",
                Remedy.use(npoles=2),
                code="conflicting-options",
            )
        if isinstance(self.options.init, np.ndarray) and len(self.options.init) != size:
            raise InputError(
                f"{spell('init')} has {len(self.options.init)} energies, but {spell('npoles')} is {size}",
                code="conflicting-options",
            )

    def _check_self_energy_limit(self, size: float) -> None:
        orbitals = max(map(len, self.groups))
        if self.size_option == "tol":
            sites = 2.0 * orbitals
        else:
            sites = size if self.options.per_block else size * orbitals / sum(map(len, self.groups))
        if orbitals > MOST_SELF_ENERGY_ORBITALS or sites * orbitals**3 > MOST_SELF_ENERGY_WORK:
            raise InputError(
                f"{spell('cost', 'self-energy')} with {sites:.0f} sites for a block of {orbitals} orbitals: "
                f"the limits are {MOST_SELF_ENERGY_ORBITALS} orbitals, and {MOST_SELF_ENERGY_WORK:,} for the "
                "sites times the cube of the orbitals",
                Remedy.leave_out("cost"),
                code="limit-exceeded",
            )

    def _check_shared_poles(self) -> None:
        """Refuse what would part the poles that several blocks are to share."""
        structure = self.target.structure
        if not structure.shared or (len(self.groups) == 1 and not structure.ansatz):
            return
        if not self.counts_poles:
            option, remedy = spell(self.size_option), Remedy.use("instead", npoles=...)
        elif self.options.polish:
            option, remedy = spell("polish"), Remedy.leave_out("polish")
        else:
            return
        raise InputError(
            f"{option} gives every site its own energy, so the blocks cannot have {spell('shared_poles')}",
            remedy,
            Remedy.leave_out("shared_poles"),
            code="conflicting-options",
        )

    def _empty_bath(self) -> InputError:
        if self.options.threshold is not None:
            return InputError(
                f"{spell('threshold', self.options.threshold)} drops every site",
                Remedy.decrease("threshold"),
                code="invalid-option",
            )
        return InputError(
            "no bath of this size follows the data at all, or fills a multiplet",
            Remedy.other("ask for more sites"),
            Remedy.other("check the data"),
            code="invalid-data",
        )

    def _idle_sites(self, bath: Bath) -> list[Notice]:
        """The warning for sites that are left over because equal blocks cannot share them."""
        budget, size = self.budgets[0], int(self._size)
        if self.size_option != "nbath" or budget.parts is not None or self.target.structure.ansatz:
            return []
        step = budget.least
        if not 0 < size - bath.nbath < step:
            return []
        finding = (
            f"{spell('nbath', size)} cannot be shared alike among {step} equal blocks or partners, so the "
            f"bath has only {bath.nbath} sites. With {spell('nbath', bath.nbath)} or "
            f"{spell('nbath', bath.nbath + step)} they stay equal with none left over."
        )
        return [Notice.of("idle-sites", finding, Remedy.use("for a better bath", nbath=bath.nbath + step))]


def _true_constant(data: Hybridization, options: Options, target: Target) -> Array:
    """Δ(i∞), from the series at high frequencies, or else from a fit of Δ with as many sites as it takes."""
    limit = constant(target.omega, target.bare.delta)
    if limit.doubt < CONSTANT_RTOL * norm(target.bare.delta[:1].imaginary_part().values):
        return target.structure.project_offset(limit.value)
    plain = replace(
        options,
        cost="delta",
        ansatz="free",
        init=None,
        local=False,
        starts=0,
        per_block=False,
        threshold=None,
    )
    fitter = Fitter(data, plain, "tol")
    offset = fitter.assembler.bath(fitter._search(CONSTANT_RTOL / 10)[0]).offset
    assert offset is not None
    return offset


def _check_enough(budget: Budget, total: int) -> None:
    """Refuse a number of sites with which no block can have a bath."""
    least, asked = budget.least, spell("nbath", total)
    if total >= least:
        return
    if budget.fits[0].search.form.unit > 1:
        raise InputError(
            f"{asked} is less than one replica, which has {least} sites",
            Remedy.increase("nbath", note=f"to at least {least}"),
            code="invalid-option",
        )
    raise InputError(
        f"{asked} cannot be shared alike among {least} equal blocks or partners",
        Remedy.increase("nbath", note=f"to at least {least} sites"),
        Remedy.use("to pick one block", block=...),
        code="invalid-option",
    )


def _largest_scale(samples: Samples) -> float:
    """The most that ‖Δ − offset‖ counts for. A far pole that inflates it must not meet a tolerance."""
    return 2 * samples.norm(samples.delta[-1:].hermitian_part().dense()[0])


@dataclass(frozen=True, eq=False)
class PoleDescent:
    """One descent of all blocks from the same poles, with no search. A worker can run it."""

    assembler: Assembler
    blocks: list[Block]
    options: Options

    def __call__(self, poles: Array) -> Bath:
        """The poles are in the user's units."""
        options, pieces = replace(self.options, init=poles), []
        for block in self.blocks:
            fit = BlockFit(block, Searches(block.problem, options), options, counts_poles=True)
            pieces += fit.pieces(fit.at(len(poles), "local"))
        return self.assembler.bath(pieces)
